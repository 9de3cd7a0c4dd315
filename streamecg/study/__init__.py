"""Whole recordings: their results, epochs, corrections and report."""
