"""The names, layouts and metadata under which a run publishes its tracks."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from streamecg.core.signal import SignalInfo
from streamecg.core.tracks import Content, Track
from streamecg.core.version import VERSION
from streamecg.io.sinks.base import SOURCE, Stream
from streamecg.io.stream_header import ORIGIN_ID, OWN_PREFIX, StreamHeader
from streamecg.live.pulses import PULSES
from streamecg.pipeline.pipeline import Pipeline
from streamecg.pipeline.tracks import tracks_of

_TOO_WIDE_FOR_FLOAT32 = ("double64", "int32", "int64")


class Origin(NamedTuple):
    """Whose signal it is. ``id`` tells the source from other streams of its name, if it ``shares_name``."""

    header: StreamHeader
    host: str
    id: str
    shares_name: bool

    @property
    def title(self) -> str:
        name = self.header.info.name
        return f"{name} (id {self.id})" if self.shares_name else name


def streams_of(
    pipeline: Pipeline, origin: Origin, prefix: str, offsets: Sequence[float] = ()
) -> dict[str, Stream]:
    """A run's streams by track: each of the pipeline's as ``PREFIX-TRACK``, and the input under its own name.

    With ``offsets``, there are pulses too.
    """
    source, streams = origin.header, {}
    facts = {
        "version": VERSION,
        "models": json.dumps(pipeline.models),
        "source": source.info.name,
        "source_id": origin.id,
        "source_host": origin.host,
        "speed": f"{source.replay_speed:g}",
        "settings": json.dumps(pipeline.settings.as_dict()),
    }
    if offsets:
        facts["offsets"] = ",".join(map(str, offsets))
    for track in [*tracks_of(pipeline).values(), *([PULSES] if offsets else [])]:
        name = f"{prefix}-{track.name}"
        info = SignalInfo(track.rate, track.fields, track.units, name, track.content.value)
        format = "string" if track.content is Content.EVENTS else "float32"
        timing = {"delay": f"{track.delay:.4f}", "span": "{:g},{:g}".format(*track.span)}
        header = StreamHeader(info, format, OWN_PREFIX + name, facts | timing)
        if track.content is Content.SIGNAL:
            header = _as_cleaned(header, source, pipeline)
        streams[track.name] = Stream(track, header, prefix)
    raw = Track(SOURCE, source.info.labels, source.info.units, pipeline.info.fs, 0, Content.SIGNAL)
    return streams | {
        SOURCE: Stream(raw, replace(source, facts={**source.facts, ORIGIN_ID: origin.id}))
    }


def _as_cleaned(header: StreamHeader, source: StreamHeader, pipeline: Pipeline) -> StreamHeader:
    """Completes the header of the cleaned signal.

    With all of the source's channels, it has its format and metadata too, and can stand in for it.
    """
    facts = {**header.facts, "channel_table": json.dumps(pipeline.plan.table.as_rows())}
    header = replace(header, info=replace(pipeline.clean_info, name=header.info.name), facts=facts)
    if pipeline.settings.others == "keep":
        return replace(header, format=source.format, metadata=source.metadata)
    return replace(header, format="double64") if source.format in _TOO_WIDE_FOR_FLOAT32 else header
