"""Jobs that are done with a model: `demo`, `files`, `scan_states` and `seeds`.

They share nothing, and `files` must load without TensorFlow. So each is offered by the package itself.
"""
