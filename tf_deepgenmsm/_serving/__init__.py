"""`Sampler`, the one interface for encoding and generating; SavedModels; and clients of TF Serving.

This file imports nothing, so that a REST client loads without TensorFlow.
"""
