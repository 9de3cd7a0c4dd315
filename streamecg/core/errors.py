"""Errors whose message is meant for the user: it names the cause and the remedy."""


class StreamEcgError(Exception):
    """A source, file or device could not be used."""


class SettingsError(StreamEcgError, ValueError):
    """An option or argument is wrong."""


def require_range(name: str, value: float, low: float, high: float, unit: str = "") -> None:
    if not low <= value <= high:
        span = f"{low:g} to {high:g} {unit}".rstrip()
        raise SettingsError(f"{name} is {value:g}; use a value from {span}.")
