"""Takes the mother's ECG out of abdominal leads, with her own detected beats as the reference."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from streamecg.cleaning.adaptive_filter import Rule, Tuning
from streamecg.cleaning.canceller import Canceller
from streamecg.core.stage import Array, as_block, mark_missing
from streamecg.dsp.alignment import TINY, lateness
from streamecg.dsp.ring_buffer import RingBuffer

# In seconds around her R peak: the complex that is fitted, and the whole beat that is subtracted.
_QRS, _BEFORE, _AFTER = 0.07, 0.25, 0.5
_LOOK_AHEAD = 0.6
# The beats that her template is made from.
_MEMORY = 25
# In seconds: the furthest that a complex is moved, and the age at which a beat is too old to learn.
_LARGEST_SHIFT, _OLDEST = 0.01, 4
# At most this share of an interval belongs to the beat that ends it.
_LEAD_IN = 0.35
# The fit's ridge, which keeps weak shapes from taking up a fetal beat.
_RIDGE = 0.003


class MaternalCanceller:
    """Subtracts the mean of her recent beats, fitted to each new one.

    Her heart's axis turns as she breathes, so each lead's complex is fitted from the templates
    of several leads. ``process`` also takes her beats, as (position, samples needed).
    """

    needs_beats = True

    def __init__(self, fs: float, channels: int) -> None:
        self.fs, self.channels = fs, channels
        self._qrs, self._before, self._after, self._lag = (
            round(seconds * fs) for seconds in (_QRS, _BEFORE, _AFTER, _LOOK_AHEAD)
        )
        self.delay = self._lag / fs
        offsets = np.arange(-self._before, self._after)
        self._inner = np.clip((self._qrs - np.abs(offsets)) / (0.015 * fs), 0, 1)[:, None]
        self._complex = slice(self._before - self._qrs, self._before + self._qrs + 1)
        self._edges = np.clip(
            np.minimum(offsets - offsets[0], offsets[-1] - offsets) / (0.05 * fs), 0, 1
        )
        self.reset()

    def reset(self) -> None:
        self._input, self._mother = RingBuffer(self.channels), RingBuffer(self.channels)
        self._waiting: deque[tuple[float, int]] = deque()
        self._unlearnt: deque[float] = deque()
        self._beats: deque[Array] = deque(maxlen=_MEMORY)
        self._previous = -math.inf

    def process(self, samples: Array, beats: Sequence[tuple[float, int]] = ()) -> Array:
        block = mark_missing(as_block(samples, self.channels))
        self._input.append(block)
        now = self._input.end
        self._mother.append(np.zeros((now + self._after + 2 - self._mother.end, self.channels)))
        self._waiting.extend(beats)
        while self._waiting:
            position, known_at = self._waiting[0]
            due = max(known_at, int(position) + 2 * self._qrs)
            if due > now:
                break
            self._waiting.popleft()
            self._subtract(position, due)
        first = self._mother.start
        mother = self._mother.take(max(now - self._lag - first, 0))
        out = self._input.between(first, first + len(mother)) - mother
        self._input.drop_before(now - round(5 * self.fs))
        return out

    def flush(self) -> Array:
        return self.process(np.full((self._lag, self.channels), np.nan))

    def _cut(self, position: float) -> Array:
        """The whole beat, interpolated so that its peak falls on a sample."""
        whole, part = int(position), position % 1
        rows = self._input.between(whole - self._before, whole + self._after + 1)
        return (1 - part) * rows[:-1] + part * rows[1:]

    def _template(self, due: int) -> Array | None:
        """The trimmed mean of the beats that were complete at ``due``; None before the first."""
        while self._unlearnt and self._unlearnt[0] + self._after + 2 <= due:
            position = self._unlearnt.popleft()
            if due - position < _OLDEST * self.fs:
                beat = self._cut(position)
                self._beats.append(beat - beat[self._complex.start])
        if not self._beats:
            return None
        # The middle half of the values: fetal beats and bursts of noise fall outside it.
        ranked = np.sort(self._beats, axis=0)
        known = np.isfinite(ranked).sum(axis=0)
        rank = np.arange(len(ranked))[:, None, None]
        middle = (rank >= known // 4) & (rank < known - known // 4)
        return np.where(middle, ranked, 0).sum(axis=0) / np.maximum(middle.sum(axis=0), 1)

    def _subtract(self, position: float, due: int) -> None:
        """Adds her beat to what will be subtracted from the samples not yet given out."""
        template = self._template(due)
        first = int(position) - self._before
        seen = self._input.between(first + self._complex.start, first + self._complex.stop)
        if template is None:  # her first beat has only itself to go by
            estimate = np.zeros((len(self._inner), self.channels))
            estimate[self._complex] = np.nan_to_num(
                seen - np.linspace(seen[0], seen[-1], len(seen))
            )
        else:
            template -= np.linspace(template[0], template[-1], len(template))
            template -= position % 1 * np.gradient(template, axis=0)
            estimate = template * self._edges[:, None]
            change, late = self._fit(template[self._complex], seen)
            estimate[self._complex] += self._inner[self._complex] * change
            position += late
        # A quick rhythm leaves the early part of the template to the previous beat's T wave.
        takeover = self._before - min(_LEAD_IN * (position - self._previous), self._before)
        fade = np.clip((np.arange(len(estimate)) - takeover) / (0.03 * self.fs), 0, 1)[:, None]
        skip = max(due - self._lag - first, -first, 0)
        if skip < len(estimate):
            target = self._mother.between(first + skip, first + len(estimate))
            target += (fade * estimate)[skip:] - fade[skip:] * target
        self._previous = position
        self._unlearnt.append(position)

    def _fit(self, template: Array, seen: Array) -> tuple[Array, float]:
        """Returns what to add to the template to match this complex, and how late the complex is."""
        line = np.linalg.qr(np.vander(np.linspace(-1, 1, len(seen)), 2))[0]

        def detrended(x: Array) -> Array:
            return x - line @ (line.T @ x)

        residual = seen - template
        residual = detrended(np.where(np.isfinite(residual).all(axis=0), residual, 0))
        late, _ = lateness(residual.ravel(), detrended(np.gradient(template, axis=0)).ravel())
        late = float(np.clip(late, -_LARGEST_SHIFT * self.fs, _LARGEST_SHIFT * self.fs))
        index = np.arange(len(seen))
        moved = np.column_stack([np.interp(index - late, index, lead) for lead in template.T])
        residual -= detrended(moved - template)
        shapes, sizes, _ = np.linalg.svd(detrended(moved), full_matrices=False)
        shapes = shapes[:, :3] * sizes[:3] / (sizes[0] + TINY)
        basis = detrended(np.hstack((shapes, 0.004 * self.fs * np.gradient(shapes[:, :2], axis=0))))
        gains = np.linalg.solve(
            basis.T @ basis + _RIDGE * np.eye(basis.shape[1]), basis.T @ residual
        )
        return moved - template + basis @ gains, late


class FetusCanceller:
    """Jani and Islam's direction: chest leads cleaned with abdominal references.

    The mother is first taken out of the references, or the canceller would remove her too.
    Its input is laid out like ``Canceller``'s.
    """

    needs_beats = True

    def __init__(self, fs: float, channels: int, references: int, rule: Rule = Rule()) -> None:  # noqa: B008
        self.channels, self.references = channels, references
        self._maternal = MaternalCanceller(fs, references)
        # Her own complexes are the noise here, and only a long memory averages them out.
        self.canceller = Canceller(fs, channels, references, rule, Tuning(memory=60.0))
        self.delay = self._maternal.delay
        self.reset()

    def reset(self) -> None:
        self._maternal.reset()
        self.canceller.reset()
        self._chest = RingBuffer(self.channels)
        # The newest samples, before the canceller and after it.
        self.cancelling = RingBuffer(2 * self.channels)

    def process(self, samples: Array, beats: Sequence[tuple[float, int]] = ()) -> Array:
        block = as_block(samples, self.channels + self._maternal.channels)
        self.cancelling.drop_before(self.cancelling.end)
        self._chest.append(block[:, : self.channels])
        return self._cancel(self._maternal.process(block[:, self.channels :], beats))

    def flush(self) -> Array:
        return self._cancel(self._maternal.flush())

    def _cancel(self, fetus: Array) -> Array:
        chest = self._chest.take(len(fetus))
        out = self.canceller.process(np.hstack((chest, fetus)))
        self.cancelling.append(np.hstack((chest, out)))
        return out
