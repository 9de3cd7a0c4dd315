"""Beats that someone has checked, which take the place of those that the detector finds."""

from dataclasses import dataclass

import numpy as np

from streamecg.core.stage import Array

LABELS = "NSVFQ"
# The quality of a beat that keeps its label, but is too doubtful for variability.
DOUBTFUL_QUALITY = 0.45
# `joined` is false after a gap, and `trusted` for a beat that variability must leave out.
# `corrected` sets a person's work apart from the model's.
BEAT = np.dtype(
    [("time", "f8"), ("label", "U1"), ("joined", "?"), ("trusted", "?"), ("corrected", "?")]
)


@dataclass(frozen=True)
class GivenBeats:
    """``beats`` are ``BEAT`` rows in order of time. ``excluded`` are (start, end) in seconds."""

    beats: Array
    excluded: tuple[tuple[float, float], ...] = ()

    def kept(self, first: int = 0, end: int | None = None) -> Array:
        """Of these rows, those outside the excluded stretches. No interval spans one of those."""
        beats = self.beats[first:end].copy()
        is_kept = np.ones(len(beats), bool)
        for span in self.excluded:
            low, high = np.searchsorted(beats["time"], span)
            is_kept[low:high] = False
            beats["joined"][high : high + 1] &= not 0 < high < len(beats)
        return beats[is_kept]
