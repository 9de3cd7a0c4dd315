"""Finds the runs of streamecg whose outlets an XDF file holds, and the stream that each one read."""

import json
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from streamecg.core.signal import SignalInfo
from streamecg.io.files.recording import RecordedRun
from streamecg.io.files.xdf.streams import XdfStreams
from streamecg.io.stream_header import JUMP, JUMPS_KEY, JUMPS_PREFIX, ORIGIN_ID, StreamHeader

# Any of these outlets shows a run. LabRecorder's user may have left the others out.
_OUTLET = re.compile(r"(.+)-(clean|events|(?<!-fetal-)beats)")
# An event such as "settings: canceller = lms, step = auto".
_CHANGE_EVENT, _BETWEEN_CHANGES = "settings: ", re.compile(r", (?=\w+ = )")


class _Key(NamedTuple):
    """What the outlets of one run have in common."""

    prefix: str
    source: str
    source_id: str


def stream_names(streams: XdfStreams) -> dict[int, str]:
    """What ``--stream`` calls each stream. A second one of the same name is ``NAME#2``."""
    names: dict[int, str] = {}
    seen: list[str] = []
    for number, header in streams.headers.items():
        seen.append(name := header.info.name)
        names[number] = name + (f"#{seen.count(name)}" if seen.count(name) > 1 else "")
    return names


def jump_stamps(streams: XdfStreams, source: int) -> list[float]:
    """The stamps at which a recorded replay went back to its start or to another place.

    They are on the replay's own outlet for that, or among the events of a run on it.
    """
    own = streams.headers[source]
    if not (key := own.facts.get(JUMPS_KEY)):
        return []
    return [
        float(stamp)
        for number, header in streams.headers.items()
        if header.source_id == JUMPS_PREFIX + key
        or (
            header.is_ours
            and header.format == "string"
            and header.facts.get("source") == own.info.name
        )
        for stamps, rows in streams.samples(number)
        for stamp, row in zip(stamps, rows)
        if str(row[0]).startswith(f"{JUMP}: ")
    ]


def runs_by_source(streams: XdfStreams) -> dict[int, list[RecordedRun]]:
    """The runs on each stream that had any, by the stream's number."""
    outlets: dict[_Key, dict[int, str]] = defaultdict(dict)
    for number, header in streams.headers.items():
        named, facts = _OUTLET.fullmatch(header.info.name), header.facts
        if named and header.is_ours and not header.is_also and "source" in facts:
            outlets[_Key(named[1], facts["source"], facts.get("source_id", ""))][number] = named[2]
    found: dict[int, list[RecordedRun]] = defaultdict(list)
    for key, tracks in outlets.items():
        changes = _changes(streams, [number for number in tracks if tracks[number] == "events"])
        cleaned = [number for number in tracks if tracks[number] == "clean"]
        stated = [_settings_in(streams.headers[number]) for number in cleaned or tracks]
        # Two runs with no --name have outlets of one name, and only their channels tell them apart.
        telling = [name for name in ("channels", "lead") if name not in changes]
        latest = {repr([settings.get(name) for name in telling]): settings for settings in stated}
        for number in _sources(streams, key, outlets):
            source = streams.headers[number].info
            found[number] += [_run(key, source, settings, changes) for settings in latest.values()]
    return dict(sorted(found.items()))


def _run(
    key: _Key, source: SignalInfo, settings: dict[str, Any], changes: dict[str, str]
) -> RecordedRun:
    person = str(settings.get("person", "")).partition("=")[0]
    name = person or ("" if key.prefix == key.source else key.prefix)
    return RecordedRun(name, source, key.source_id, settings, changes)


def _settings_in(header: StreamHeader) -> dict[str, Any]:
    try:
        return dict(json.loads(header.facts.get("settings", "{}")))
    except (ValueError, TypeError, RecursionError):
        return {}


def _changes(streams: XdfStreams, events: Sequence[int]) -> dict[str, str]:
    """The last value of each setting that these streams of events say was changed."""
    texts = (
        str(row[0]) for number in events for _, rows in streams.samples(number) for row in rows
    )
    return dict(
        change.partition(" = ")[::2]
        for text in texts
        if text.startswith(_CHANGE_EVENT)
        for change in _BETWEEN_CHANGES.split(text.removeprefix(_CHANGE_EVENT))
    )


def _sources(streams: XdfStreams, key: _Key, every_run: Collection[_Key]) -> list[int]:
    """The streams that a run read. There are several if its source came back with another layout."""
    named = {
        number: header
        for number, header in streams.headers.items()
        if header.info.name == key.source and header.format != "string" and not header.is_also
    }
    if exact := _known_by(key.source_id, named, streams):
        return exact
    other_ids = {run.source_id for run in every_run if run.source == key.source} - {key.source_id}
    unstated = [number for number, header in named.items() if ORIGIN_ID not in header.facts]
    if same_id := [number for number in unstated if named[number].source_id == key.source_id]:
        claimed = {number for other in other_ids for number in _known_by(other, named, streams)}
        return [number for number in same_id if number not in claimed] or same_id
    # A source may have changed its id since the run found it. Its name counts only if that is unique.
    return unstated if len(named) == 1 and not other_ids else []


def _known_by(source_id: str, named: Mapping[int, StreamHeader], streams: XdfStreams) -> list[int]:
    """The streams that surely had this id in a run: by our recorder's word, or by their uid."""
    return [
        number
        for number, header in named.items()
        if source_id
        and source_id in (header.facts.get(ORIGIN_ID), streams.uids.get(number, "")[:8])
    ]
