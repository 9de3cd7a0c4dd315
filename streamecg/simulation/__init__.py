"""Signals with a known truth, and hardware that is not there."""
