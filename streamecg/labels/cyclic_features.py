"""Mihandoost and Amirani's features: a GARCH fit to each region of a beat's cyclic spectrum."""

import itertools
from functools import cache

import numpy as np

from streamecg.core.stage import Array
from streamecg.labels.garch import fit_each
from streamecg.spectra.cyclic import cyclic_spectral_density

RATE, LENGTH, BEFORE = 180, 128, 54
_WINDOW = 16
# Five bands of cycle frequency, each cut at this spectral frequency, in Hz.
_CYCLE_EDGES = (0, 11, 22, 39, 56, 84)
_SPLIT = 17
REGIONS = 2 * (len(_CYCLE_EDGES) - 1)
NAMES = [f"region{r}_{name}" for r in range(REGIONS) for name in ("mean", "omega", "alpha", "beta")]


@cache
def _regions() -> tuple[Array, Array]:
    """Flat indices into the plane, region after region, and where each region starts."""
    _, freqs, cycles = cyclic_spectral_density(np.zeros(LENGTH), RATE, window=_WINDOW)
    f, alpha = np.meshgrid(freqs, cycles, indexing="ij")
    parts = [
        np.flatnonzero((alpha >= low) & (alpha < high) & side)
        for low, high in itertools.pairwise(_CYCLE_EDGES)
        for side in (f < _SPLIT, (f >= _SPLIT) & (f < 46))
    ]
    return np.concatenate(parts), np.cumsum([0, *map(len, parts)])


def cyclic_features(segment: Array) -> Array:
    """From one detrended beat; the same for any unit and either polarity."""
    plane = cyclic_spectral_density(segment / (segment.std() + 1e-300), RATE, window=_WINDOW).values
    indices, edges = _regions()
    fits = np.empty((REGIONS, 4))
    fit_each(np.abs(plane.ravel()[indices]), edges, 12, 1e-4, fits)
    fits[:, :2] = np.log(fits[:, :2] + 1e-16)
    return fits.ravel()
