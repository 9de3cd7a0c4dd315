"""Errors whose message is meant for the user: it names the cause and the remedy."""


class StreamEcgError(Exception):
    """A source, file or device could not be used. The message names the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     streamecg.read("nowhere.edf")
    ... except streamecg.StreamEcgError as error:
    ...     print(error)
    There is no file nowhere.edf; check the name and the folder.
    """


class SettingsError(StreamEcgError, ValueError):
    """An option or an argument is wrong. It is both a ``StreamEcgError`` and a ``ValueError``.

    Examples
    --------
    >>> try:
    ...     streamecg.Settings(mode="quick")
    ... except streamecg.SettingsError as error:
    ...     print(error)
    mode is 'quick'; use live or precise.
    """


def require_range(name: str, value: float, low: float, high: float, unit: str = "") -> None:
    if not low <= value <= high:
        span = f"{low:g} to {high:g} {unit}".rstrip()
        raise SettingsError(f"{name} is {value:g}; use a value from {span}.")


def as_sentence(text: str) -> str:
    """An event's detail with a full stop, and with a capital unless it begins with a name like ``ch7``."""
    first, _, rest = text.partition(" ")
    return (
        f"{first.capitalize() if first.isalpha() and first.islower() else first} {rest}".strip()
        + "."
    )
