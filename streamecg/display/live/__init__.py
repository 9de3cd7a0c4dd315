"""The window of a live run."""
