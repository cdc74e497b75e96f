"""What knows nothing of molecules or Markov models: errors, wording, threads and tools for TensorFlow."""
