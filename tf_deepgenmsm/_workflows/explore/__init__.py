"""Adaptive sampling: rounds of short runs, each from starts that the runs so far suggest.

`job` starts and ends it, and `sampler` has the loop.
This file imports nothing, so that a worker loads its engine without TensorFlow.
"""
