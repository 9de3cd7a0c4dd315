"""Computes spectra for the seconds that a window shows, from the signal that it holds."""

from concurrent.futures import Executor, Future
from typing import Any, NamedTuple

import numpy as np

from streamecg.core.results import Columns
from streamecg.core.stage import Array
from streamecg.display.common.shown import Picture, Store
from streamecg.settings import Settings
from streamecg.spectra import SPECTRA

# The longest windows reach this far from a column's own time.
REACH_SECONDS = 6.0
# A spectrum is computed this far beyond each end of what is seen, so that scrolling seldom waits.
_SPARE_SECONDS = 6.0


class Lead(NamedTuple):
    """One ``column`` of a raw and a cleaned signal, of which ``length`` samples can be used.

    Unless it ``is_whole``, more samples will come, and the columns that need them are left out.
    """

    raw: Store
    clean: Store
    column: int
    fs: float
    length: int
    is_whole: bool


class _Span(NamedTuple):
    """What a picture is made from: the options and the column, and the samples ``first`` to ``end``."""

    choices: tuple[Any, ...]
    first: int
    end: int
    is_last: bool

    def covers(self, other: "_Span") -> bool:
        is_inside = self.first <= other.first and other.end <= self.end
        return self.choices == other.choices and is_inside and self.is_last >= other.is_last


class SpanSpectra:
    """Keeps a picture of each spectrum, and computes it again when the view or its options change.

    With a ``worker``, that is done there, and a caller never waits.
    """

    def __init__(self, worker: Executor | None = None) -> None:
        self._worker = worker
        self._ready: dict[str, tuple[_Span, Picture]] = {}
        self._coming: dict[str, tuple[_Span, Future[Picture]]] = {}

    def picture(
        self, name: str, settings: Settings, lead: Lead, start: float, end: float
    ) -> Picture | None:
        """Returns a picture of these seconds.

        Until the worker has made it, that is the last one with the same options, or None.
        """
        choices = SPECTRA[name].arguments(settings), settings.species, lead.column

        def span(margin: float) -> _Span:
            last = min(round((end + margin) * lead.fs), lead.length)
            first = max(round((start - margin) * lead.fs), 0)
            return _Span(choices, first, last, lead.is_whole and last == lead.length)

        if name in self._coming and self._coming[name][1].done():
            made_from, future = self._coming.pop(name)
            self._ready[name] = made_from, future.result()
        needed = span(REACH_SECONDS)
        is_ready = name in self._ready and self._ready[name][0].covers(needed)
        if not is_ready and name not in self._coming and needed.first < needed.end:
            self._start(name, settings, lead, span(REACH_SECONDS + _SPARE_SECONDS))
        held = self._ready.get(name)
        return held[1] if held and held[0].choices == choices else None

    def _start(self, name: str, settings: Settings, lead: Lead, span: _Span) -> None:
        """Copies the samples, which only the window's own thread may read, and has them transformed."""
        column = slice(lead.column, lead.column + 1)
        samples = np.hstack([s.read(span.first, span.end, column) for s in (lead.raw, lead.clean)])
        job = name, settings, lead.fs, samples, span
        if self._worker:
            self._coming[name] = span, self._worker.submit(_compute, *job)
        else:
            self._ready[name] = span, _compute(*job)


def _compute(name: str, settings: Settings, fs: float, samples: Array, span: _Span) -> Picture:
    """Returns the picture of a span's raw and cleaned ``samples``."""
    stage = SPECTRA[name].build(fs, settings)
    # Columns lie where those of the whole signal would, so that they stay put as the view scrolls.
    first_column = int(np.ceil(span.first / fs * stage.column_rate))
    skipped = max(round(first_column / stage.column_rate * fs) - span.first, 0)
    values = stage.process(samples[skipped:, -stage.channels :])
    if span.is_last:
        values = np.concatenate((values, stage.flush()))
    picture = Picture(Columns(values, np.empty(0), stage.freqs), stage.column_rate, len(values) + 1)
    picture.ring.write(first_column, values)
    return picture
