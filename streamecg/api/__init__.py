"""Public names that only scripts use. They check and convert what they are given, and compute nothing."""
