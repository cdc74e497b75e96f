"""Whole jobs, each behind one public function and its command.

This file imports nothing, so that `to_file` loads without TensorFlow.
"""
