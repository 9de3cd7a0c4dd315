"""Reviewing a whole recording: its analysis in the background, and corrections to its beats."""
