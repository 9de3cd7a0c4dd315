"""Gathers a pipeline's input and output into messages for the window."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamecg.core.messages import Samples
from streamecg.core.results import Beat, Output
from streamecg.core.stage import Array
from streamecg.pipeline.pipeline import join


class ViewFeed:
    """``start`` is the index that views know the pipeline's first sample by, and ``channels`` are
    the columns of the input that they show."""

    def __init__(self, fs: float, channels: Sequence[int], start: int) -> None:
        self._channels, self._shift = channels, start / fs
        self._raw_index = self._clean_index = start
        self._raw: list[Array] = []
        self._outputs: list[Output] = []

    def add_input(self, samples: Array) -> None:
        self._raw.append(samples)

    def add_output(self, out: Output) -> None:
        self._outputs.append(out)

    def take(self) -> Samples | None:
        """All that was added since the last call, on the views' time axis."""
        if not self._raw:
            return None
        raw, out = np.concatenate(self._raw)[:, self._channels], join(self._outputs)
        self._raw, self._outputs = [], []
        spectra = {name: c._replace(times=c.times + self._shift) for name, c in out.spectra.items()}
        tracks = {
            name: replace(rows, times=rows.times + self._shift, beats=self._moved(rows.beats))
            for name, rows in out.tracks.items()
        }
        moved = Output(
            out.clean, self._moved(out.beats), self._moved(out.labelled), [], [], spectra, tracks
        )
        message = Samples(self._raw_index, raw, self._clean_index, moved)
        self._raw_index += len(raw)
        self._clean_index += len(out.clean)
        return message

    def _moved(self, beats: Sequence[Beat]) -> list[Beat]:
        return [beat._replace(time=beat.time + self._shift) for beat in beats]
