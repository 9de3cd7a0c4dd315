"""Everything that a pipeline gives out, as tracks."""

from collections.abc import Iterator, Mapping

import numpy as np

from streamecg.core.output import Output
from streamecg.core.tracks import Content, Rows, Track, beat_rows, beat_track
from streamecg.measures.base import LABEL_DELAY
from streamecg.pipeline.pipeline import Pipeline
from streamecg.settings import Settings

CLEAN, BEATS = "clean", "beats"
EVENTS = Track("events", ("event",), delay=LABEL_DELAY, content=Content.EVENTS)


def beats_track(settings: Settings) -> Track:
    return beat_track(BEATS, LABEL_DELAY, settings.hrv_window)


def measure_tracks(pipeline: Pipeline) -> list[Track]:
    """The measures' tracks, in true seconds."""
    steps = pipeline.steps
    return [steps.time_base.track(measure.track) for measure in steps.measures.values()]


def tracks_of(pipeline: Pipeline) -> dict[str, Track]:
    """Every track, by name."""
    info, delay = pipeline.clean_info, pipeline.delay
    tracks = [Track(CLEAN, info.labels, info.units, info.fs, delay, Content.SIGNAL), EVENTS]
    tracks += [beats_track(pipeline.settings)] if pipeline.steps.heart else []
    tracks += measure_tracks(pipeline)
    for name, stage in pipeline.steps.spectra.stages.items():
        labels = tuple(f"{frequency:.5g}" for frequency in stage.freqs)
        span = -stage.delay, stage.delay
        tracks.append(
            Track(
                name,
                labels,
                (),
                stage.column_rate,
                pipeline.steps.cleaner.delay + stage.delay,
                Content.SPECTRUM,
                span,
            )
        )
    return {track.name: track for track in tracks}


def rows_of(out: Output, tracks: Mapping[str, Track]) -> Iterator[Rows]:
    """The new rows of each track but the cleaned signal, which does not wait for the rest."""
    if out.beats:
        yield beat_rows(tracks[BEATS], out.beats)
    texts = [(beat.time, beat.label) for beat in out.labelled if beat.label]
    texts += [(event.time, str(event)) for event in out.events]
    if texts:
        times, values = zip(*texts)
        yield Rows(EVENTS, np.array(times), np.array(values, object)[:, None])
    yield from filter(len, out.tracks.values())
    for name, (columns, centres, _) in out.spectra.items():
        if len(centres):
            yield Rows(
                tracks[name], centres, np.abs(columns) if columns.dtype.kind == "c" else columns
            )
