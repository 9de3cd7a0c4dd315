"""The one-page report of ``process --plot``."""
