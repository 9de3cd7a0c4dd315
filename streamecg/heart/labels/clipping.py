"""Tells whether a complex was cut off at the amplifier's limit, which makes it look wide."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.heart.detection.detector import Detection

# In seconds: the complex on either side of its mark, and the signal before it that shows the range.
_REACH, _RANGE_SECONDS = 0.08, 1.0
# A true peak does not stay within this share of the range from its top for so long, and so many samples.
_AT_LIMIT, _FLAT_SECONDS, _FLAT_SAMPLES = 0.004, 0.014, 4
# No beat waits longer than this for its label.
_KEPT_SECONDS = 4.0


class Clipping:
    """Keeps the leads as they came, since any filter rounds off a flat top."""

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
