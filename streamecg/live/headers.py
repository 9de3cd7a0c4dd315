"""The names, layouts and metadata of a pipeline's outlets."""

import json
from dataclasses import replace

from streamecg.core.metadata import OWN_PREFIX, StreamHeader
from streamecg.core.signal import SignalInfo
from streamecg.core.version import VERSION
from streamecg.pipeline.pipeline import Pipeline

_BEATS = SignalInfo(0, ("rr", "hr", "quality", "rmssd"), ("s", "bpm", "", "ms"), kind="Beats")
_EVENTS = SignalInfo(0, ("event",), kind="Markers")


def outlet_headers(source: StreamHeader, pipeline: Pipeline) -> dict[str, StreamHeader]:
    """By suffix: clean, events, beats, fetal-beats and each spectrum's name."""
    headers = {}

    def add(suffix: str, info: SignalInfo, format: str, delay: float) -> None:
        name = f"{source.info.name}-{suffix}"
        facts = {
            "version": VERSION,
            "source": source.info.name,
            "speed": f"{source.speed:g}",
            "delay": f"{delay:.4f}",
            "settings": json.dumps(pipeline.settings.as_dict()),
        }
        headers[suffix] = StreamHeader(replace(info, name=name), format, OWN_PREFIX + name, facts)

    wide = source.format in ("double64", "int32", "int64")
    add("clean", pipeline.clean_info, "double64" if wide else "float32", pipeline.delay)
    add("events", _EVENTS, "string", 2.0)
    if pipeline.heart:
        add("beats", _BEATS, "float32", 2.0)
    if pipeline.fetus:
        add("fetal-beats", _BEATS, "float32", pipeline.delay + 4.0)
    for name, stage in pipeline.spectra.stages.items():
        labels = tuple(f"{frequency:.5g}" for frequency in stage.freqs)
        info = SignalInfo(stage.column_rate, labels, kind="Spectrum")
        add(name, info, "float32", pipeline.delay + stage.delay)
    return headers
