"""Equilibrium from the weights of biased runs, and rates from plain runs by detailed balance."""
