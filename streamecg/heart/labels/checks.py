"""Checks a beat's label against what the network cannot see.

The network compares a beat with the lead's recent ones, so whatever comes first, or lasts, looks
normal to it. And a complex that was cut off at the amplifier's limit looks wide to it.
"""

import math

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.heart.detection.detector import Detection
from streamecg.heart.labels.features import NAMES
from streamecg.heart.labels.segments import Cut

_WIDTH, _SLOW, _LIKE_LAST, _NORMAL_SHARE = map(
    NAMES.index, ("width", "slow", "like_last", "normal_share")
)
# The normal beat is known once the network has called this many of this quality N.
_KNOWN_AFTER, _CLEAR_QUALITY = 6, 0.7
# Two complexes differ if they correlate less than the first, and clearly so under the second.
_SAME_SHAPE, _OTHER_SHAPE = 0.9, 0.8
# `like_last` at that first correlation.
_REPEATED = math.log(1.02 - _SAME_SHAPE)
# A breadth is the sum of the two features of width, which are logarithms. Few ventricular
# complexes are under the first, and the second parts one from the same person's normal complex.
_NARROW, _BROADER = 2.85, 0.25
# Values of `slow`: a wide complex, and a wave with no steep part at all.
_WIDE, _ROUNDED = 0.55, 0.8
# In seconds: the intervals of 150 and of 110 a minute.
_TACHYCARDIA, _FAST = 0.4, 0.55
# A wide tachycardia is suspected for this many beats after its rate was last seen.
_SUSPECT_BEATS = 30
# The waves of fibrillation pass for beats of less than this quality.
_FIBRILLATION_QUALITY = 0.85
# Under this quality, a normal beat must be known, and at least this share of the beats like it.
_POOR_QUALITY, _LEAST_SHARE = 0.5, 0.5
# A beat's weight in the running mean of `slow`.
_WEIGHT = 0.25


class NormalBeatCheck:
    """Rules out the label N for a beat of one lead that only seems normal beside its neighbours."""

    def __init__(self) -> None:
        self._clear_beats, self._narrowest, self._has_varied = 0, math.inf, False
        self._slow, self._beats, self._last_tachycardia = math.nan, 0, -math.inf

    def allows(self, cut: Cut, features: Array, is_called_normal: bool) -> bool:
        """Tells whether a beat may be labelled N. It must be given each beat, in order."""
        slow, quality = float(features[_SLOW]), cut.beat.quality
        self._slow = slow if math.isnan(self._slow) else self._slow + _WEIGHT * (slow - self._slow)
        self._beats += 1
        is_known = self._clear_beats >= _KNOWN_AFTER
        self._clear_beats += is_called_normal and quality >= _CLEAR_QUALITY
        if not is_known and self._is_odd(cut, features):
            return False
        if quality < _POOR_QUALITY and not (is_known and features[_NORMAL_SHARE] > _LEAST_SHARE):
            return False
        return not self._may_be_ventricular_rhythm(cut, max(slow, self._slow), is_known)

    def _is_odd(self, cut: Cut, features: Array) -> bool:
        """Tells whether one of the first beats is too odd to be normal.

        Such a beat is not narrow, and is unlike those before it, wider than one of them, or
        followed by the first of another shape. One that repeats the last must be wide.
        """
        breadth = float(features[_WIDTH] + features[_SLOW])
        self._narrowest = min(self._narrowest, breadth)
        self._has_varied |= cut.beat.template_correlation < _SAME_SHAPE
        is_repeated = features[_LIKE_LAST] < _REPEATED and self._beats > 1
        if breadth < _NARROW or (is_repeated and features[_SLOW] < _WIDE):
            return False
        if self._has_varied:
            return (
                cut.beat.template_correlation < _OTHER_SHAPE or breadth > self._narrowest + _BROADER
            )
        return cut.next_correlation < _SAME_SHAPE

    def _may_be_ventricular_rhythm(self, cut: Cut, slow: float, is_known: bool) -> bool:
        """Tells whether the beat may be part of a wide tachycardia, or a wave of flutter or fibrillation."""
        intervals = [interval for interval in (cut.before, cut.after) if not math.isnan(interval)]
        if slow < _WIDE:
            return False
        if intervals and sum(intervals) / len(intervals) < _TACHYCARDIA:
            self._last_tachycardia = self._beats
            return True
        shortest = min(intervals, default=0.0)
        if cut.beat.quality < _FIBRILLATION_QUALITY and (shortest < _FAST or slow > _ROUNDED):
            return True
        # The search often misses every other such wave, and then the rate seems half of what it is.
        is_suspect = not is_known or self._beats - self._last_tachycardia < _SUSPECT_BEATS
        return is_suspect and slow > _ROUNDED and shortest < 2 * _TACHYCARDIA


# A beat is the mirror image of the normal one under this concordance, which also weighs their sizes.
_MIRRORED = -0.85
# For this many beats after a flip, the network may still take either shape for the odd one.
_BEATS_TO_RELEARN = 40


class MirrorCheck:
    """Tells a lead that was turned over from a run of ventricular beats.

    Swapped electrodes mirror all waves of the normal beat, and the beats still come on time.
    """

    def __init__(self) -> None:
        self._normal: Array | None = None
        self._since_flip = _BEATS_TO_RELEARN

    def checked(self, label: str, segment: Array | None, is_early: bool) -> str:
        """Returns Q for the first mirrored beat, N for its like after it, and any other's own label."""
        self._since_flip += 1
        if segment is None:
            return label
        own, normal = segment - segment.mean(), self._normal
        if label in ("N", "S") or normal is None:
            self._normal = own if label == "N" else normal
            return label
        if is_early:
            return label
        concordance = 2 * own @ normal / (own @ own + normal @ normal)
        if self._since_flip < _BEATS_TO_RELEARN and abs(concordance) > -_MIRRORED:
            return "N"
        if concordance < _MIRRORED:
            self._since_flip = 0
            return "Q"
        return label


# In seconds: the complex on either side of its mark, and the signal before it that shows the range.
_REACH, _RANGE_SECONDS = 0.08, 1.0
# A true peak does not stay within this share of the range from its top for so long, and so many samples.
_AT_LIMIT, _FLAT_SECONDS, _FLAT_SAMPLES = 0.004, 0.014, 4
# No beat waits longer than this for its label.
_KEPT_SECONDS = 4.0


class ClippingCheck:
    """Tells whether a complex was cut off at the amplifier's limit.

    It keeps the leads as they came, since any filter rounds off a flat top.
    """

    def __init__(self, fs: float, leads: int) -> None:
        self._fs, self._raw = fs, RingBuffer(leads)

    def add(self, raw: Array) -> None:
        self._raw.append(raw)

    def forget(self, labelled_until: int) -> None:
        self._raw.drop_before(labelled_until - round(_KEPT_SECONDS * self._fs))

    def cuts_off(self, beat: Detection) -> bool:
        mark, reach = round(beat.position), round(_REACH * self._fs)
        first = max(mark - round(_RANGE_SECONDS * self._fs), self._raw.start)
        lead = self._raw.between(first, min(mark + reach, self._raw.end))[:, beat.lead]
        lead = lead[np.isfinite(lead)]
        if not len(lead):
            return False
        qrs, margin = lead[-2 * reach :], _AT_LIMIT * np.ptp(lead)
        at_limit = max(np.sum(qrs >= lead.max() - margin), np.sum(qrs <= lead.min() + margin))
        return bool(at_limit >= max(_FLAT_SECONDS * self._fs, _FLAT_SAMPLES))
