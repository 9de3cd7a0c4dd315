"""Python's warnings, for people who run a command and do not read its source."""

import warnings


def say_warnings_plainly() -> None:
    """Makes this process print a warning's text with no file, line or class."""
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
