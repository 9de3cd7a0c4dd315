"""A reader who computes the spectra from docs/ gets our numbers.

The functions here follow that page line by line, and use nothing of the package.
"""

from pathlib import Path

import numpy as np
import pytest
from scipy import signal as sps

import streamecg

NOISE = np.random.default_rng(0).standard_normal(3000)
DOCS = Path(__file__).parents[2] / "docs"
PAGE = "".join(page.read_text("utf-8") for page in (DOCS / "methods.md", *DOCS.glob("papers/*.md")))


def analytic(x, r, hilbert_seconds):
    half = round(hilbert_seconds * r)
    k = np.arange(-half, half + 1)
    c = np.zeros(len(k))
    odd = k % 2 == 1
    c[odd] = 2 / (np.pi * k[odd]) * np.i0(4 * np.sqrt(1 - (k[odd] / half) ** 2)) / np.i0(4)
    return x + 1j * np.convolve(x, c, "same")


def distribution(z, r, n, freqs, window, alpha, smoothing):
    lags, shifts = max(round(window * r / 2), 2), round(smoothing * r / 2)
    p, total = np.arange(-shifts, shifts + 1), 0
    g = np.cos(np.pi * p / (2 * (shifts + 1))) ** 2
    for m in range(1 - lags, lags):
        b = g * np.sqrt(np.maximum(1 - (p / (2 * alpha * m)) ** 2, 0)) if m else 1.0 * (p == 0)
        products = np.sum(b * z[n + p + m] * z[n + p - m].conj()) / b.sum()
        h = np.cos(np.pi * m / (2 * lags)) ** 2
        total = total + h * products * np.exp(-4j * np.pi * freqs * m / r)
    return 2 / r * total


@pytest.mark.parametrize(
    ("kind", "r", "given", "window", "alpha", "smoothing", "hilbert"),
    [
        ("BesselDistribution", 150, {}, 0.42, 0.5, 0.2, 0.4),
        ("BesselDistribution", 128, {"window": 1.2, "alpha": 2, "smoothing": 0.5}, 1.2, 2, 0.5, 0.4),
        ("BesselDistribution", 360, {"alpha": 0.1, "max_frequency": 180}, 0.42, 0.1, 0.2, 0.4),
        ("BesselDistribution", 4, {}, 26.25, 0.5, 12.5, 25),
        ("WignerVille", 150, {}, 0.42, 0.5, 0, 0.4),
        ("WignerVille", 4, {"window": 60}, 60, 0.5, 0, 25),
    ],
)  # fmt: skip
def test_bessel_and_wigner_ville(kind, r, given, window, alpha, smoothing, hilbert):
    values, times, freqs = getattr(streamecg, kind)(r, **given).process(NOISE)
    z = analytic(NOISE, r, hilbert)
    for column in (150, 201):
        expected = distribution(z, r, round(times[column] * r), freqs, window, alpha, smoothing)
        np.testing.assert_allclose(
            values[column], expected, rtol=0, atol=1e-5 * abs(expected).max()
        )


def test_the_page_has_each_part_of_the_formula_that_is_tested_here():
    for part in (
        "round(0.4 s · r)",
        "2 / (π k) · I0(4 √(1 − (k/K)²)) / I0(4)",
        "x(n) + j Σ c(k) x(n−k)",
        "max(round(window · r / 2), 2)",
        "cos²(π m / 2L)",
        "round(smoothing · r / 2)",
        "cos²(π p / 2(P+1))",
        "g(p) √max(1 − (p / 2αm)², 0)",
        "Σ b(m, p) z(n+p+m) z*(n+p−m) / Σ b(m, p)",
        "(2 / r) Σ h(m) R(n, m) exp(−4πj f m / r)",
    ):
        assert part in PAGE


@pytest.mark.parametrize(("order", "taper"), [(1, False), (3, False), (5, True)])
def test_the_evolutionary_spectrum(order, taper):
    values, _, freqs = streamecg.EvolutionarySpectrum(150, order=order, taper=taper).process(NOISE)
    m, basis = np.arange(-37, 38), []
    h = np.cos(np.pi * m / 76) ** 2 if taper else np.ones(75)
    for degree in range(order):
        v = (m / 37) ** degree
        v = v - sum(np.sum(h * v * b) * b for b in basis)
        basis.append(v / np.sqrt(np.sum(h * v**2)))
    w = h * sum(b[37] * b for b in basis)
    transform = np.exp(-2j * np.pi * np.outer(freqs, m) / 150) @ (w * NOISE[600 + m])
    expected = 2 * abs(transform) ** 2 / (150 * np.sum(w**2))
    np.testing.assert_allclose(values[200], expected, rtol=0, atol=1e-5 * expected.max())


def test_the_spectrogram_is_that_of_scipy():
    values, _, freqs = streamecg.Spectrogram(150, window=0.9).process(NOISE)
    hann = np.cos(np.pi * np.arange(-67, 68) / 136) ** 2
    their_freqs, _, theirs = sps.spectrogram(
        NOISE[600 - 67 :], 150, hann, noverlap=132, nfft=300, detrend=False
    )
    theirs[0] *= 2  # SciPy does not double the density at 0 Hz
    np.testing.assert_allclose(freqs, their_freqs[:121])
    np.testing.assert_allclose(values[200:300], theirs[:121, :100].T, atol=1e-5 * theirs.max())
