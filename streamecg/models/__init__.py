"""Trained weights, as plain arrays."""
