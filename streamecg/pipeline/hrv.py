"""Variability of intervals from any source."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamecg.core.errors import SettingsError
from streamecg.core.species import TIME_SCALES
from streamecg.measures.variability.indices import measure
from streamecg.measures.variability.window import Intervals
from streamecg.pipeline.plan import variability_method
from streamecg.settings import Settings
from streamecg.timing.time_base import TimeBase


def hrv(
    intervals: ArrayLike,
    used: ArrayLike | None = None,
    *,
    species: str = "human",
    lf: Any = "auto",
    hf: Any = "auto",
    dfa: Any = (4, 16),
    detrend: Any = "off",
    fill: Any = "off",
    segment: Any = "auto",
) -> dict[str, float]:
    """Heart-rate variability of intervals from any source.

    Parameters
    ----------
    intervals : array, (intervals,)
        Successive intervals, in seconds. A NaN is a gap.
    used : array of bool, or None
        Which intervals lie between normal beats. By default all do.
    species : str
        It scales the bands to that heart.
    lf, hf : (float, float)
        The bands, in Hz.
    dfa : (int, int)
        The intervals in the smallest and the largest box of ``dfa1``.
    detrend : float or str
        The λ of smoothness priors, or ``"off"``.
    fill : bool or str
        Whether to interpolate over unused intervals.
    segment : float or str
        The exact length of Welch's segments, in seconds.

    Returns
    -------
    dict of float
        The fields of the ``hrv`` track: ``hr`` in bpm, ``rmssd`` and ``sdnn`` in ms, ``lf`` and ``hf``
        in ms², and others. A field is NaN if there are too few intervals for it.

    Examples
    --------
    >>> measures = streamecg.hrv([0.80, 0.82] * 20)
    >>> print(f"{measures['rmssd']:.0f} ms", measures["lf"])
    20 ms nan
    """
    rr = np.array(intervals, float)
    chosen = np.ones(rr.shape, bool) if used is None else np.array(used, bool)
    if rr.ndim != 1 or chosen.shape != rr.shape:
        raise SettingsError(
            "Give the intervals as one sequence, and used as another of the same length."
        )
    settings = Settings(
        species=species, lf=lf, hf=hf, dfa=dfa, detrend=detrend, fill=fill, segment=segment
    )
    is_known = np.isfinite(rr)
    if is_known.any() and (rr[is_known].min() <= 0 or np.median(rr[is_known]) > 10):
        raise SettingsError(
            "Intervals must be positive, and in seconds; divide milliseconds by 1000."
        )
    rr[~is_known] = np.median(rr[is_known]) if is_known.any() else 1.0
    time_base = TimeBase(TIME_SCALES[settings.species])
    series = Intervals(np.cumsum(rr), rr, chosen & is_known).in_stage_time(time_base)
    return measure(series, variability_method(settings)).fields(time_base)
