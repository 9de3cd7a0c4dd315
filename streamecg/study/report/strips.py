"""Chooses the ten seconds that the overview shows, in one pass and in constant memory."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from streamecg.core.output import Output
from streamecg.core.results import Beat
from streamecg.core.stage import Array
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.pipeline.pipeline import Pipeline

_STRIP_SECONDS, _SETTLING_SECONDS = 10.0, 20.0
# By this long after a strip, all its beats are known.
_LATEST_BEAT_SECONDS = 6.0


class Strip(NamedTuple):
    """One channel from the sample ``first`` on. A higher ``merit`` is better to look at."""

    merit: tuple[float, ...]
    channel: int
    first: int
    raw: Array
    clean: Array
    beats: list[Beat]


class StripChoice:
    """Keeps each lead's best strip: one that has its beats, is whole, and follows the settling."""

    def __init__(self, pipeline: Pipeline, length: int) -> None:
        plan, self._fs, self._length = pipeline.plan, pipeline.info.fs, length
        self._is_fetal, self._usual = pipeline.fetal_vitals is not None, plan.shown
        self._channels = list(
            dict.fromkeys([plan.shown, *(c for c in plan.leads if c in plan.channels)])
        )
        self._columns = [plan.channels.index(c) for c in self._channels]
        self._size = min(round(_STRIP_SECONDS * self._fs), length)
        self._raw, self._clean = RingBuffer(len(self._channels)), RingBuffer(len(self._channels))
        self._beats: list[Beat] = []
        self._counts: Counter[int] = Counter()
        self._best: dict[int, Strip] = {}
        self._next = 0

    def add(self, block: Array, out: Output) -> None:
        self._raw.append(block[:, self._channels])
        self._clean.append(out.clean[:, self._columns])
        beats = out.fetal_beats if self._is_fetal else out.labelled
        self._beats += beats
        self._counts.update(map(self._channel_of, beats))
        while self._next + self._size + _LATEST_BEAT_SECONDS * self._fs <= self._clean.end:
            self._weigh_next()

    def best(self) -> Strip:
        """Of the lead that gave the most beats."""
        while self._next + self._size <= self._clean.end:
            self._weigh_next()
        self._weigh(self._clean.end - self._size)
        return self._best[max(self._channels, key=self._counts.__getitem__)]

    def _channel_of(self, beat: Beat) -> int:
        return beat.lead if beat.lead in self._channels and not self._is_fetal else self._usual

    def _weigh_next(self) -> None:
        self._weigh(self._next)
        self._beats = [beat for beat in self._beats if beat.sample >= self._next]
        for buffer in (self._raw, self._clean):
            buffer.drop_before(self._next)
        self._next += self._size

    def _weigh(self, first: int) -> None:
        raw, clean = (kept.between(first, first + self._size) for kept in (self._raw, self._clean))
        within = [beat for beat in self._beats if first <= beat.sample < first + self._size]
        for column, channel in enumerate(self._channels):
            beats = [beat for beat in within if self._channel_of(beat) == channel]
            is_settled = first >= min(_SETTLING_SECONDS * self._fs, self._length - self._size)
            longest_pause = np.diff(
                [first, *(beat.sample for beat in beats), first + self._size]
            ).max()
            present = round(float(np.isfinite(raw[:, column]).mean()), 1)
            merit = (bool(beats), present, longest_pause < 2.5 * self._fs, is_settled)
            if channel not in self._best or merit > self._best[channel].merit:
                self._best[channel] = Strip(
                    merit, channel, first, raw[:, column].copy(), clean[:, column].copy(), beats
                )
