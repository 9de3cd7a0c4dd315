"""Gathers a pipeline's input and output into messages for the window."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamecg.core.output import Output, join
from streamecg.core.results import Beat
from streamecg.core.stage import Array
from streamecg.live.messages import Cancelling, Layout, Samples
from streamecg.measures.variability.method import IntervalSpectrum
from streamecg.pipeline.pipeline import Pipeline
from streamecg.pipeline.tracks import measure_tracks
from streamecg.settings import Settings

# The cancellers' weights are sent this often.
_WEIGHTS_SECONDS = 0.2


def layout_of(
    pipeline: Pipeline, asked: Settings, outlets: list[str], title: str, fresh_starts: int = 0
) -> Layout:
    """Describes a pipeline to the views. ``asked`` are its settings before ``auto`` was settled."""
    rates = {name: stage.column_rate for name, stage in pipeline.steps.spectra.stages.items()}
    return Layout(
        pipeline.info, pipeline.plan.table, asked.as_dict(), rates, outlets, title,
        tuple(measure_tracks(pipeline)), pipeline.settings.preset, pipeline.settings.canceller, fresh_starts,
    )  # fmt: skip


class ViewFeed:
    """Collects samples and results, and moves them to the views' time axis.

    ``start`` is the index that views know the pipeline's first sample by.
    """

    def __init__(self, pipeline: Pipeline, start: int) -> None:
        self._pipeline, self._shift = pipeline, start / pipeline.info.fs
        self._raw_index = self._clean_index = self._cancelling_index = self._weights_due = start
        self._raw: list[Array] = []
        self._outputs: list[Output] = []

    def add_input(self, samples: Array) -> None:
        self._raw.append(samples)

    def add_output(self, out: Output) -> None:
        self._outputs.append(out)

    def skip(self, count: int) -> None:
        """Leaves room for samples that the pipeline was never given."""
        self._raw_index += count
        self._clean_index += count
        self._cancelling_index += count
        self._shift += count / self._pipeline.info.fs

    def take(self) -> Samples | None:
        """All that was added since the last call, on the views' time axis."""
        if not self._raw:
            return None
        raw = np.concatenate(self._raw)[:, self._pipeline.plan.table.drawn]
        out, cancelling = join(self._outputs), self._cancelling()
        self._raw, self._outputs = [], []
        spectra = {name: c._replace(times=c.times + self._shift) for name, c in out.spectra.items()}
        tracks = {
            name: replace(rows, times=rows.times + self._shift, beats=self._moved(rows.beats))
            for name, rows in out.tracks.items()
            if len(rows)
        }
        beats = self._moved(out.beats)
        labelled = self._moved(out.labelled)
        table = [
            b._replace(row=b.row._replace(time=b.row.time + self._shift)) for b in out.beat_table
        ]
        moved = Output(out.clean, beats, labelled, spectra=spectra, tracks=tracks, beat_table=table)
        has_spectrum = out.intervals and "hrv" in self._pipeline.plan.measures
        spectrum = self._interval_spectrum() if has_spectrum else None
        message = Samples(self._raw_index, raw, self._clean_index, moved, spectrum, cancelling)
        self._raw_index += len(raw)
        self._clean_index += len(out.clean)
        return message

    def _cancelling(self) -> Cancelling | None:
        """The new samples around the cancellers, and their weights if those are due."""
        parts = [out.cancelling for out in self._outputs if out.cancelling.size]
        if not parts:
            return None
        with np.errstate(over="ignore"):
            message = Cancelling(self._cancelling_index, np.concatenate(parts, dtype=np.float32))
        self._cancelling_index += len(message.samples)
        if self._cancelling_index < self._weights_due:
            return message
        self._weights_due = self._cancelling_index + round(
            _WEIGHTS_SECONDS * self._pipeline.info.fs
        )
        return message._replace(weights=self._pipeline.steps.cleaner.cancellers.weights)

    def _moved(self, items: Sequence[Beat]) -> list[Beat]:
        return [item._replace(time=item.time + self._shift) for item in items]

    def _interval_spectrum(self) -> IntervalSpectrum:
        """The spectrum of the intervals in the sliding window."""
        from streamecg.measures.variability.indices import measure

        steps = self._pipeline.steps
        assert steps.heart
        return measure(steps.heart.window.held, self._pipeline.plan.variability).spectrum(
            steps.time_base
        )
