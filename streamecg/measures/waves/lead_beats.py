"""The mean beat of each of the twelve leads, with its ST level, and the heart's electrical axis."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array

STANDARD_LEADS = ("I", "II", "III", "AVR", "AVL", "AVF", "V1", "V2", "V3", "V4", "V5", "V6")
# In seconds, for a human heart: the ST level is the mean over the second figure, this long after the complex.
# The level at rest is the mean over as long just before the complex.
_ST_SECONDS, _LEVEL_SECONDS = 0.06, 0.02
_FEWEST_BEATS = 3
# In mV: an ST level whose standard error is larger is withheld.
_MOST_ERROR = 0.03
# An axis is withheld unless the complexes' net area is this share of their whole area.
_LEAST_NET_SHARE = 0.15
# So it is if the limb leads contradict each other by this share of their size.
_MOST_MISMATCH = 0.15


def standard_leads(labels: Sequence[str]) -> list[int]:
    """The channels of the twelve leads in their usual order, or none unless each is there once."""
    names = [re.sub(r"(?i)e[ck]g|lead|[\W_]", "", label).upper() for label in labels]
    is_whole = all(names.count(lead) == 1 for lead in STANDARD_LEADS)
    return [names.index(lead) for lead in STANDARD_LEADS] if is_whole else []


class LeadBeats(NamedTuple):
    """Each lead's median beat as (samples, leads), and its ST level. Both are in mV over the level at rest."""

    beats: Array
    st: Array


def lead_beats(
    signal: Array, fs: float, peaks: Array, offsets: Array, complex_: tuple[float, float], scale: float = 1.0
) -> LeadBeats | None:  # fmt: skip
    """Averages the raw ``signal`` at these ``offsets`` from its normal beats, whose ``peaks`` are samples.

    ``complex_`` is the start and the end of the QRS complex in seconds from the peak, or NaN. The baseline
    is the line through each beat's level at rest, since a filter would bend the ST segment.
    """
    half = max(round(_LEVEL_SECONDS / scale * fs / 2), 1)
    onset = complex_[0] if math.isfinite(complex_[0]) else -0.06 / scale
    rests = peaks + round(onset * fs) - half
    is_inside = (np.minimum(rests - half, peaks + offsets[0]) >= 0) & (
        peaks + offsets[-1] < len(signal)
    )
    peaks, rests = peaks[is_inside], rests[is_inside]
    if len(peaks) <= _FEWEST_BEATS:
        return None
    levels = signal[rests[:, None] + np.arange(-half, half)].mean(axis=1)
    places = peaks[:-1, None] + offsets  # the last beat has no rest after it
    baseline = np.stack([np.interp(places, rests, level) for level in levels.T], axis=-1)
    pieces = np.ma.masked_invalid(signal[places] - baseline)
    beats, st = np.ma.median(pieces, axis=0).filled(np.nan), np.full(signal.shape[1], np.nan)
    if math.isfinite(complex_[1]):
        at = round((complex_[1] + _ST_SECONDS / scale) * fs) - offsets[0]
        each = pieces[:, at - half : at + half].mean(axis=1)
        middle, count = np.ma.median(each, axis=0), each.count(axis=0)
        error = 1.86 * np.ma.median(abs(each - middle), axis=0) / np.sqrt(count.clip(1))
        is_sure = (error.filled(np.inf) < _MOST_ERROR) & (count >= _FEWEST_BEATS)
        st = np.where(is_sure, middle.filled(np.nan), np.nan)
    return LeadBeats(beats, st)


def frontal_axis(lead_i: Array, lead_ii: Array, lead_iii: Array) -> float:
    """The direction of the mean QRS vector in degrees, from the limb leads' complexes; 0 is to the left.

    It is NaN if the complexes are about as positive as negative in every direction. It is also NaN
    if lead III is not II minus I, as when a file gives each lead a wrong gain.
    """
    if not np.linalg.norm(lead_ii - lead_i - lead_iii) < _MOST_MISMATCH * np.linalg.norm(
        [lead_i, lead_ii]
    ):
        return math.nan
    left, down = lead_i, (2 * lead_ii - lead_i) / math.sqrt(3)
    net, whole = math.hypot(left.sum(), down.sum()), np.hypot(left, down).sum()
    return (
        math.degrees(math.atan2(down.sum(), left.sum()))
        if net > _LEAST_NET_SHARE * whole
        else math.nan
    )
