"""Mihandoost and Amirani's features: a GARCH fit to each region of a beat's cyclic spectrum."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streamecg.core.stage import Array
from streamecg.heart.labels.garch import fit_each
from streamecg.heart.labels.segments import LENGTH, LONG_LENGTH, RATE, Cut
from streamecg.spectra.cyclic import cyclic_spectral_density

_PARAMETERS = ("mean", "omega", "alpha", "beta")


@dataclass(frozen=True)
class Chain:
    """A choice of segment and regions. Stored models refer to its features by ``names``.

    The regions lie between ``cycle_edges`` and between ``frequency_edges``, in Hz. ``window`` is
    the samples of each short transform.
    """

    prefix: str
    is_long: bool
    window: int
    cycle_edges: tuple[float, ...]
    frequency_edges: tuple[float, ...]

    @cached_property
    def names(self) -> list[str]:
        count = (len(self.cycle_edges) - 1) * (len(self.frequency_edges) - 1)
        return [f"{self.prefix}{r}_{name}" for r in range(count) for name in _PARAMETERS]

    @cached_property
    def _regions(self) -> tuple[Array, Array]:
        """The regions' flat indices into the plane, one region after another, and where each region
        starts.
        """
        empty = np.zeros(LONG_LENGTH if self.is_long else LENGTH)
        _, freqs, cycles = cyclic_spectral_density(empty, RATE, window=self.window)
        f, alpha = np.meshgrid(freqs, cycles, indexing="ij")
        parts = [
            np.flatnonzero((alpha >= low) & (alpha < high) & (f >= bottom) & (f < top))
            for low, high in itertools.pairwise(self.cycle_edges)
            for bottom, top in itertools.pairwise(self.frequency_edges)
        ]
        return np.concatenate(parts), np.cumsum([0, *map(len, parts)])

    def features(self, cut: Cut) -> Array:
        """Returns a beat's cyclic features, which are the same for any unit and either polarity."""
        segment = _levelled(cut.long_segment) if self.is_long else cut.segment
        assert segment is not None
        plane = cyclic_spectral_density(
            segment / (segment.std() + 1e-300), RATE, window=self.window
        ).values
        indices, edges = self._regions
        fits = np.empty((len(edges) - 1, len(_PARAMETERS)))
        fit_each(np.abs(plane.ravel()[indices]), edges, 12, 1e-4, fits)
        fits[:, :2] = np.log(fits[:, :2] + 1e-16)
        return fits.ravel()


def _levelled(segment: Array) -> Array:
    """Returns the segment without its baseline, which also stands in for missing samples."""
    known = np.isfinite(segment)
    return np.where(known, segment - np.median(segment[known]), 0.0)


# The first is kept for the models that were trained with it.
CHAINS = (
    Chain("region", False, 16, (0, 11, 22, 39, 56, 84), (0, 17, 46)),
    Chain("beat", False, 32, (0, 4, 8, 12, 17, 22, 30, 39, 56), (0, 8, 17, 28, 46)),
    Chain("long", True, 64, (0, 0.4, 1, 1.7, 2.4, 3.1, 3.8, 4.5, 6), (0, 4, 8, 14, 46)),
    Chain("slow", True, 96, (0, 0.4, 1, 1.7, 2.4, 3.1, 4.5), (0, 2.5, 4.5, 7, 10, 15, 46)),
)
