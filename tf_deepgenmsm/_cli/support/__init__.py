"""What the commands share: arguments, and checks before TensorFlow loads."""
