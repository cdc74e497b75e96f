"""What the benchmarks share: arguments and results, systems with known answers, and peers."""
