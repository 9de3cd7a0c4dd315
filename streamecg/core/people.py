"""The people of a run or a file, as ``--person NAME=WHAT`` and settings files name them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from streamecg.core.errors import SettingsError

MOST_PEOPLE = 64
_FORMS = ("channels", "stream", "device")
_EXAMPLE = "as in anna=ECG1"


class Person(NamedTuple):
    """One person, and where their signal is.

    ``what`` is the short form, which means channels or a source, depending on the command. A settings
    file can instead state ``channels``, and the ``stream`` or ``device`` that they belong to.
    """

    name: str
    what: str = ""
    channels: tuple[str, ...] = ()
    stream: str = ""
    device: str = ""

    @property
    def setting(self) -> str:
        """The ``person`` setting of their own pipeline: the name, and any channels."""
        return f"{self.name}={','.join(self.channels)}" if self.channels else self.name

    def with_channels(self) -> "Person":
        """The same person, with the short form taken for channels."""
        return self._replace(what="", channels=_listed(self.what)) if self.what else self


def _listed(channels: Any) -> tuple[str, ...]:
    parts = channels if isinstance(channels, list | tuple) else str(channels).split(",")
    return tuple(name for part in parts if (name := str(part).strip()))


def _checked_name(name: str) -> str:
    # liblsl cannot search for a name with an apostrophe, so no receiver would find its outlets.
    if not name.strip() or not name.isprintable() or set(name) & set("'="):
        raise SettingsError(
            f"A person is called {name!r}; give a name with no apostrophe, such as anna or P07."
        )
    return name.strip()


def person_of(setting: str) -> Person:
    """The person of one pipeline, from their ``person`` setting. It has no name if that is empty."""
    name, _, channels = setting.partition("=")
    return Person(_checked_name(name), channels=_listed(channels)) if setting else Person("")


def _parsed(name: str, value: Any) -> Person:
    if not isinstance(value, Mapping):
        if isinstance(value, bool | float) or not (parts := _listed(value)):
            raise SettingsError(f"The person {name} has no signal; write NAME=WHAT, {_EXAMPLE}.")
        what = value.strip() if isinstance(value, str) else ",".join(parts)
        return Person(_checked_name(name), what)
    if not value or set(value) - set(_FORMS) or {"stream", "device"} <= set(value):
        raise SettingsError(
            f"The person {name} has {', '.join(value) or 'nothing'}; give channels, a stream or a device, "
            "or channels with one of the other two."
        )
    stream, device = (str(value.get(form, "")).strip() for form in _FORMS[1:])
    return Person(_checked_name(name), "", _listed(value.get("channels", ())), stream, device)


def parse_people(
    given: str | Sequence[str] | Mapping[str, Any], *, allows_names: bool = False
) -> tuple[Person, ...]:
    """Reads people from texts ``NAME=WHAT``, or from a settings file's table of them.

    If it ``allows_names``, a text may be a name alone, which chooses one of a recording's people.
    """
    if isinstance(given, Mapping):
        people = tuple(_parsed(*pair) for pair in given.items())
    else:
        texts = given if isinstance(given, list | tuple) else [given] if given != "" else []
        people = tuple(
            _parsed(name, what) if sign or not allows_names else Person(_checked_name(name))
            for name, sign, what in (str(text).partition("=") for text in texts)
        )
    # Names become those of files, in which some systems ignore case.
    for name, count in Counter(person.name.lower() for person in people).items():
        if count > 1:
            raise SettingsError(
                f"The name {name} is given to {count} people; give each their own, and list one "
                "person's channels with commas, as in anna=I,II."
            )
    if len(people) > MOST_PEOPLE:
        raise SettingsError(
            f"{len(people)} people are named; split them into runs of {MOST_PEOPLE}."
        )
    return people
