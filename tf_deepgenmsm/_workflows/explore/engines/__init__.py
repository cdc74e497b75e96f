"""What runs on a worker: OpenMM, or a user's function. `systems` sets OpenMM up from the user's files."""
