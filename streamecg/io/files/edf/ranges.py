"""Chooses each channel's range, so that one artefact does not use up EDF's 16 bits."""

import numpy as np

from streamecg.core.stage import Array
from streamecg.io.files.clean_signal import CleanSignal

# Long enough to hold a beat.
_STRETCH_SECONDS = 2.0
# Room on each side, in usual swings of the signal. A swing then has about 2,000 levels.
_ROOM = 16
# Clipping is for a rare artefact: this share of stretches, or three of them in a short recording.
_MOST_CLIPPED, _FEW = 0.05, 3
# The steps between the codes of 16 bits, and a bound for whole numbers that the header has room for.
LEVELS, _LARGEST_WHOLE = 65535, 9e6


def choose_ranges(clean: CleanSignal) -> tuple[Array, Array, Array]:
    """Each channel's lowest and highest value to be kept, and its usual swing (NaN if flat)."""
    size = round(_STRETCH_SECONDS * clean.info.fs)
    extremes = [
        [extreme.reduceat(piece, range(0, len(piece), size)) for extreme in (np.fmin, np.fmax)]
        for piece in clean.spool.pieces(size)
    ]
    lows, highs = np.concatenate(extremes, axis=1)
    # Where the electrodes were off for most of the time, the beats show which size is the signal's.
    has_beat = np.isin(np.arange(len(lows)), clean.beats.times() * clean.info.fs // size)
    low, high, swing = np.array([_range(*pair, has_beat) for pair in zip(lows.T, highs.T)]).T
    for c in clean.kept:  # a rare pulse is just what a trigger channel is for
        if np.isfinite(lows[:, c]).any() and np.nanmin(lows[:, c]) < np.nanmax(highs[:, c]):
            low[c], high[c] = np.nanmin(lows[:, c]), np.nanmax(highs[:, c])
    return low, high, swing


def exact_starts(clean: CleanSignal) -> dict[int, int]:
    """The lowest value of each kept channel that has only whole numbers, few enough for 16 bits."""
    lows, highs = np.full(len(clean.kept), np.inf), np.full(len(clean.kept), -np.inf)
    is_whole = np.ones(len(clean.kept), bool)
    for piece in clean.spool.pieces() if clean.kept else ():
        values = piece[:, clean.kept]
        lows, highs = np.fmin(lows, np.fmin.reduce(values)), np.fmax(highs, np.fmax.reduce(values))
        is_whole &= ~(np.abs(values - np.rint(values)) > 0).any(axis=0)
    fits = is_whole & (highs - lows < LEVELS) & (np.abs(lows) < _LARGEST_WHOLE)
    return {channel: int(low) for channel, low, is_exact in zip(clean.kept, lows, fits) if is_exact}


def _range(lows: Array, highs: Array, has_beat: Array) -> tuple[float, float, float]:
    """One channel's lowest and highest value and usual swing, from the extremes of its stretches."""
    varies = highs > lows
    if not varies.any():
        level = (
            float(np.nan_to_num(np.fmin.reduce(lows))),
            float(np.nan_to_num(np.fmax.reduce(highs))),
        )
        return level[0] - 1, level[1] + 1, np.nan
    usual = varies & has_beat if (varies & has_beat).any() else varies
    swing = np.median((highs - lows)[usual])
    allowed = max(_MOST_CLIPPED * len(lows), min(_FEW, len(lows) // 3))
    needs_clipping = np.nanmax(highs) - np.nanmin(lows) > 4 * _ROOM * swing
    for share in (0.5, 0.25, 0.1, 0.02) if needs_clipping else ():
        low = np.quantile(lows[usual], share) - _ROOM * swing
        high = np.quantile(highs[usual], 1 - share) + _ROOM * swing
        if np.sum((lows < low) | (highs > high)) <= allowed:
            return max(low, np.nanmin(lows)), min(high, np.nanmax(highs)), swing
    return np.nanmin(lows), np.nanmax(highs), swing
