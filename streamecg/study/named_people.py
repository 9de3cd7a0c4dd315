"""Finds the people of ``--person`` in a file, and refuses what cannot be right."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from streamecg.core.channels import find_channels
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.people import Person
from streamecg.core.species import TIME_SCALES
from streamecg.io.files.checks import NoSuchStream, SeveralSignals
from streamecg.io.files.intervals.reading import read_intervals
from streamecg.io.files.reading import open_recording
from streamecg.io.files.recording import ReadOptions, RecordedRun
from streamecg.pipeline.channel_table import check_people, own_channels
from streamecg.settings import Settings
from streamecg.study.people import Selection, fitting_runs, recorded_people, recorded_runs

# No stream has this name, so a reader that is asked for it lists those that the file has.
_NO_STREAM = "\0"


def select_in_each(
    paths: Iterable[Path],
    people: Sequence[Person],
    reading: ReadOptions,
    settings: Settings,
    *,
    intervals: bool = False,
) -> dict[Path, list[Selection] | StreamEcgError]:
    """Returns each file's selections, or why it cannot be read. There are none without ``people``.

    Raises if the people do not fit a file, so that this is known before any result is written.
    """
    found: dict[Path, list[Selection] | StreamEcgError] = {}
    for path in paths if people else ():
        try:
            find = _in_intervals if intervals else select
            found[path] = find(path, people, reading, settings)
        except _Misfit:
            raise
        except StreamEcgError as error:
            found[path] = error
        except OSError as error:
            found[path] = StreamEcgError(f"{path}: {error.strerror}. Check its permissions.")
    return found


class _Misfit(SettingsError):
    """A file can be read, but the people who were named are not in it as they were named."""


def select(
    path: Path, people: Sequence[Person], reading: ReadOptions, settings: Settings
) -> list[Selection]:
    """Finds each person's stream and channels in a file of signals."""
    file = _File(path, reading)
    found = [selection for person in people for selection in file.find(person)]
    by_stream = defaultdict(list)
    for selection in found:
        # A file with one signal has it under a name or under none.
        stream = selection.stream or file.usual_stream
        by_stream[stream if file.has_several_streams() else ""].append(selection)
    for sharing in by_stream.values():
        file.check(sharing, settings)
    return found


def _streams_of(read: Callable[[ReadOptions], object], reading: ReadOptions) -> list[str]:
    try:
        read(replace(reading, stream=_NO_STREAM))
    except NoSuchStream as error:
        return error.streams
    return []


class _File:
    """A file in which people are sought. Each of its streams is opened once.

    ``usual_stream`` is the one that is read if a person names none.
    """

    def __init__(self, path: Path, reading: ReadOptions) -> None:
        self._path, self._runs = path, recorded_runs(path)
        self._open = cache(
            lambda stream: open_recording(path, Selection(stream=stream).reading(reading))
        )
        self._streams = cache(lambda: _streams_of(lambda how: open_recording(path, how), reading))
        try:
            self.usual_stream, self._has_default = self._open("").stream or reading.stream, True
        except SeveralSignals:
            self.usual_stream, self._has_default = "", False

    def find(self, person: Person) -> list[Selection]:
        if person.device or not (person.what or person.channels or person.stream):
            return self._recorded(person.name)
        if person.what and self._has_default:
            as_channels = person.with_channels()
            try:
                own_channels(self._open("").info, as_channels)
                person = as_channels
            except SettingsError as error:
                if not self._stream_called(person.what):
                    names = ", ".join(self._streams()) if self.has_several_streams() else ""
                    streams = f" Or name one of its streams: {names}." if names else ""
                    raise _Misfit(f"{self._path}: {error}{streams}") from None
        wanted = person.what or person.stream
        stream = self._stream_called(wanted) if wanted else ""
        if not stream and (wanted or not self._has_default):
            problem = f"no stream {wanted!r}" if wanted else "several streams"
            advice = (
                f"give {person.name} one of {', '.join(self._streams())}, or choose one with "
                "--stream and give them its channels"
                if self._streams()
                else f"give {person.name} channels alone"
            )
            raise _Misfit(f"{self._path} has {problem}; {advice}.")
        places = fitting_runs(self._open(stream).runs, person.channels)
        run = places[0] if len(places) == 1 else None
        return [Selection(person.name, stream, person.name, run, person.channels, is_given=True)]

    def has_several_streams(self) -> bool:
        return len(self._streams()) > 1

    def check(self, sharing: Sequence[Selection], settings: Settings) -> None:
        """Raises unless the people of one stream have channels of their own, which suit the settings."""
        recording = self._open(sharing[0].stream)
        info, named = recording.info, [*settings.channels, *settings.lead]
        given = [Person(one.name, channels=one.channels) for one in sharing if one.is_given]
        try:
            check_people(info, given, settings)
            for person in given:
                own = own_channels(info, person)
                if foreign := [c for c in find_channels(info, named, "channels") if c not in own]:
                    raise SettingsError(
                        f"{info.labels[foreign[0]]} is not one of {person.name}'s channels; leave it "
                        "out of --channels and --lead."
                    )
            for recorded in (one for one in sharing if not one.is_given):
                _check_recorded(recorded, recording.runs, given, named)
        except SettingsError as error:
            raise _Misfit(f"{self._path}: {error}") from None

    def _stream_called(self, text: str) -> str:
        """The stream with this name, or that a run knew by this id. It is empty if there is none."""
        if text in self._streams():
            return text
        ids = {run.source_id: stream for stream, runs in self._runs.items() for run in runs}
        return ids.get(text, "")

    def _recorded(self, name: str) -> list[Selection]:
        """The selections of the person who was recorded under this name."""
        if self._has_default:
            everyone = recorded_people({"": self._open("").runs}, [""])
        else:
            everyone = recorded_people(self._runs, [*self._runs])
        if found := [
            one for one in everyone if name.lower() in (one.name.lower(), one.title.lower())
        ]:
            return found
        known = ", ".join(one.title for one in everyone if one.run is not None)
        advice = f"choose one of {known}, or " if known else ""
        raise _Misfit(
            f"{self._path} was recorded with nobody called {name}; {advice}give their channels or "
            f"stream, as in {name}=ECG1."
        )


def _check_recorded(
    recorded: Selection, runs: Sequence[RecordedRun], given: Sequence[Person], named: Sequence[str]
) -> None:
    """Raises if a recorded person's signal is given to another, or lacks the ``named`` channels."""
    for person in given:
        if recorded.run in fitting_runs(runs, person.channels):
            raise SettingsError(
                f"The signal of {recorded.name} is given to {person.name} too; give each channel to "
                "one person."
            )
    if recorded.run not in fitting_runs(runs, named):
        raise SettingsError(
            f"{recorded.name} was not recorded on {','.join(named)}; leave out --channels and --lead."
        )


def _in_intervals(
    path: Path, people: Sequence[Person], reading: ReadOptions, settings: Settings
) -> list[Selection]:
    """Finds each person's series in a file of intervals."""
    scale = TIME_SCALES[settings.species]
    series = _streams_of(lambda how: read_intervals(path, how, scale), reading)
    owners: dict[str, str] = {}
    for person in people:
        if (wanted := person.what or person.stream or person.name) not in series or person.channels:
            advice = f"choose from {', '.join(series)}" if series else "leave out --person"
            raise _Misfit(f"{path} has no series {wanted!r} for {person.name}; {advice}.")
        if owners.setdefault(wanted, person.name) != person.name:
            raise _Misfit(
                f"{path}: {wanted} is given to both {owners[wanted]} and {person.name}; give each "
                "series to one person."
            )
    return [Selection(name, one, name, is_given=True) for one, name in owners.items()]
