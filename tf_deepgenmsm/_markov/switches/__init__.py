"""Switches found by counting: the wells of single coordinates, which jump together, and what is coupled."""
