"""Synthetic signals with known truth, and noise models."""
