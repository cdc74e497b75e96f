"""The two `keras.Model`s, and their parts.

This file imports nothing, so that `metadata` loads without TensorFlow.
"""
