"""Finds a channel that plainly holds an ECG although nothing says so, such as an amplifier's AUX input."""

from collections.abc import Sequence

import numpy as np

from streamecg.core.results import Event
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array, mark_missing
from streamecg.dsp.ring_buffer import RingBuffer

# A look takes these seconds of signal. The first few follow each other, and later ones come more seldom.
_SECONDS, _FIRST_LOOKS, _LATER_SECONDS = 5.0, 4, 60.0
# Samples are averaged down to about this rate. A slope is taken over these seconds, of a mean over as many,
# which takes out hum.
_RATE, _SLOPE_SECONDS = 200, 0.02
# Complexes stand this far over the usual slope. Only so many of the sharpest channels are looked at further.
_SHARPNESS, _CANDIDATES = 6.0, 4
# A complex has this share of the steepest slope, lasts for this long on each side, and is followed by a rest.
_COMPLEX_SHARE, _HALF_COMPLEX, _REST_SECONDS = 0.5, 0.06, 0.25
# A heart has this many complexes in a look, whose intervals are within this share of their median, and
# whose shapes correlate this well with their mean.
_FEWEST_COMPLEXES, _UNEVENNESS, _LIKENESS = 4, 0.3, 0.85
# A trigger or a counter keeps its slope for over this share of the time.
_DIGITAL_SHARE = 0.8


def heart_rate_of(slope: Array, rate: float) -> float:
    """The rate in bpm of complexes that are alike and come evenly, or NaN."""
    size, half = np.abs(slope), round(_HALF_COMPLEX * rate)
    high = np.flatnonzero(size > _COMPLEX_SHARE * np.quantile(size, 0.995))
    groups = np.split(high, np.flatnonzero(np.diff(high) > _REST_SECONDS * rate) + 1)
    if any(np.ptp(group) > 3 * half for group in groups):
        return np.nan
    # By the steepest slope of one sign, since a complex rises and falls about equally fast.
    peaks = np.array([group[np.argmax(slope[group])] for group in groups])
    peaks = peaks[(peaks >= half) & (peaks < len(slope) - half)]
    if len(peaks) < _FEWEST_COMPLEXES:
        return np.nan
    intervals, shapes = np.diff(peaks), slope[peaks[:, None] + np.arange(-half, half)]
    likeness = np.median(np.corrcoef(shapes.mean(axis=0), shapes)[0, 1:])
    is_even = np.mean(np.abs(intervals / np.median(intervals) - 1) < _UNEVENNESS) > 0.6
    fills_the_look = np.ptp(peaks) + 3 * np.median(intervals) > len(slope)
    return (
        60 * rate / intervals.mean()
        if is_even and fills_the_look and likeness > _LIKENESS
        else np.nan
    )


class ChannelHint:
    """Watches the input's ``columns``, and gives one event once two looks in a row find a heart in one.

    The event's words stay in ``text``.
    """

    def __init__(self, info: SignalInfo, columns: Sequence[int]) -> None:
        self._fs, self._columns, self._labels = info.fs, [*columns], info.labels
        self._stride = max(round(info.fs / _RATE), 1)
        self._length = round(_SECONDS * info.fs / self._stride) * self._stride
        self._look_start = self._seen = self._looks = 0
        self._rest, self._slow = RingBuffer(len(columns)), RingBuffer(len(columns))
        self._last_found: int | None = None
        self.text = ""

    def process(self, raw: Array) -> list[Event]:
        """Takes the next block of the input."""
        first, self._seen = self._seen, self._seen + len(raw)
        while not self.text and self._look_start < self._seen:
            end = self._look_start + self._length
            self._rest.append(
                mark_missing(raw[max(self._look_start - first, 0) : end - first, self._columns])
            )
            whole = self._rest.take(len(self._rest.rows) // self._stride * self._stride)
            self._slow.append(whole.reshape(-1, self._stride, len(self._columns)).mean(axis=1))
            if end > self._seen:
                break
            self._look(self._slow.take(len(self._slow.rows)))
            self._looks += 1
            is_soon = self._looks < _FIRST_LOOKS or self._last_found is not None
            self._look_start = end + (0 if is_soon else round(_LATER_SECONDS * self._fs))
            if self.text:
                return [Event(end / self._fs, "hint", self.text)]
        return []

    def _look(self, samples: Array) -> None:
        rate = self._fs / self._stride
        lag = max(round(_SLOPE_SECONDS * rate), 1)
        sums = np.cumsum(np.nan_to_num(samples - samples[0]), axis=0)
        slopes = sums[2 * lag :] - 2 * sums[lag:-lag] + sums[: -2 * lag]
        usual, steep = np.quantile(np.abs(slopes), (0.5, 0.99), axis=0)
        is_digital = np.mean(np.diff(samples, 2, axis=0) == 0, axis=0) > _DIGITAL_SHARE
        sharpness = np.where(is_digital, 0.0, steep / (usual + 1e-300))
        found, self._last_found = self._last_found, None
        for place in np.argsort(-sharpness)[:_CANDIDATES]:
            if sharpness[place] > _SHARPNESS and (bpm := heart_rate_of(slopes[:, place], rate)) > 0:
                if found == place:
                    self._tell(self._columns[place], bpm)
                    return
                self._last_found = int(place) if self._last_found is None else self._last_found

    def _tell(self, column: int, bpm: float) -> None:
        label = self._labels[column]
        word = str(column) if self._labels.count(label) > 1 or "," in label else label
        word = f'"{word}"' if " " in word else word
        self.text = (
            f"{label} seems to hold an ECG, at {bpm:.0f} bpm; for its beats, give --lead {word}"
        )
