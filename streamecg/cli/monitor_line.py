"""Says which ``run`` command monitors a replayed recording of several people."""

import json
import os
import re
import shlex
import subprocess
from collections.abc import Mapping
from typing import Any, NamedTuple

from streamecg.io.files.recording import RecordedRun
from streamecg.io.files.xdf.runs import runs_by_source
from streamecg.io.files.xdf.streams import XdfStreams
from streamecg.io.stream_header import StreamHeader


class _Played(NamedTuple):
    """One person of a replay: what ``run`` calls their stream, and their channels if not all."""

    stream: str
    channels: tuple[str, ...]
    settings: dict[str, Any]


def how_to_monitor(streams: XdfStreams, played: Mapping[int, StreamHeader]) -> list[str]:
    """Returns the lines for the user. ``played`` has each outlet's header, by its stream's number."""
    runs = {number: own for number, own in runs_by_source(streams).items() if number in played}
    if not runs:
        return []
    from streamecg.study.own_settings import as_option

    names = [header.info.name for header in played.values()]
    called = {
        number: header.info.name if names.count(header.info.name) == 1 else header.source_id
        for number, header in played.items()
    }
    people = _people(runs, called)
    words, lines = _naming(people)
    first, *others = (person.settings for person in people.values())
    for name, value in first.items():
        is_shared = all(settings.get(name) == value for settings in others)
        if is_shared and name not in ("person", "channels", "lead"):
            words += as_option(name, value)
    markers = [called[n] for n in played if streams.headers[n].holds_markers]
    beside = [called[n] for n in played if streams.headers[n].is_also]
    for option, chosen in (("markers", markers), ("also", beside)):
        words += as_option(option, chosen) if chosen else []
    words = ["streamecg", "run", *words]
    command = subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
    return [*lines, f"To monitor it: {command}"]


def _people(runs: Mapping[int, list[RecordedRun]], called: Mapping[int, str]) -> dict[str, _Played]:
    """Each person under a name that ``--person`` takes, and that nobody else has."""
    from streamecg.study.own_settings import settings_of
    from streamecg.study.people import are_several, channels_of

    people: dict[str, _Played] = {}
    seen: list[RecordedRun] = []
    for number, own in runs.items():
        for run in own:
            if any(not are_several([run, earlier]) for earlier in seen):
                continue  # its source came back with another layout
            seen.append(run)
            name = re.sub("['=]", "_", run.name or run.source.name)
            if name.lower() in map(str.lower, people):
                name += f"_{len(seen)}"
            channels = channels_of(run, or_lead=len(own) > 1)
            people[name] = _Played(called[number], channels, settings_of(run))
    return people


def _naming(people: Mapping[str, _Played]) -> tuple[list[str], list[str]]:
    """Returns the words that name the people, and the lines of a settings file if they need one."""
    streams = {person.stream for person in people.values()}
    if not any(person.channels for person in people.values()):
        whats, words = {name: person.stream for name, person in people.items()}, []
    elif len(streams) == 1 and all(person.channels for person in people.values()):
        whats = {name: ",".join(person.channels) for name, person in people.items()}
        words = ["--stream", *streams]
    else:
        lines = ["Save these lines as people.toml:", "[person]"]
        for name, person in people.items():
            channels = f", channels = {_toml(person.channels)}" if person.channels else ""
            lines.append(f"{_toml(name)} = {{ stream = {_toml(person.stream)}{channels} }}")
        return ["--config", "people.toml"], lines
    for name, what in whats.items():
        words += ["--person", f"{name}={what}"]
    return words, []


def _toml(value: str | tuple[str, ...]) -> str:
    """TOML writes a text, or a list of them, as JSON does."""
    return json.dumps(value, ensure_ascii=False)
