"""The window of ``streamecg view``."""
