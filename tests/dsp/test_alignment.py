"""Each kernel of the alignment against its plain formula."""

import numpy as np
import pytest

from streamecg.dsp import alignment

A, B = np.random.default_rng(0).standard_normal((2, 41))
GAP = np.where(np.arange(41) == 20, np.nan, A)


def wave(centre):
    return np.exp(-(((np.arange(41) - centre) / 4) ** 2))


@pytest.mark.parametrize("offset", [0, 1e8])
def test_moments_and_correlation_hold_on_any_offset(offset):
    (aa, ab), (_, bb) = len(A) * np.cov(A, B, bias=True)
    expected = A.mean() + offset, B.mean(), ab, aa, bb
    np.testing.assert_allclose(alignment.moments(A + offset, B), expected, rtol=1e-6)
    assert alignment.correlation(A + offset, B) == pytest.approx(np.corrcoef(A, B)[0, 1])


def test_a_flat_or_empty_signal_has_no_correlation_and_a_gap_gives_nan():
    assert alignment.correlation(np.full(41, 0.3), B) == alignment.correlation(A[:0], B[:0]) == 0
    assert np.isnan(alignment.correlation(GAP, B))


def test_cosine_similarity_keeps_the_mean():
    expected = (A + 1) @ B / np.linalg.norm(A + 1) / np.linalg.norm(B)
    assert alignment.cosine_similarity(A + 1, B) == pytest.approx(expected)


@pytest.mark.parametrize(("first", "last"), [(0, 32), (12, 12), (3, 12), (13, 30)])
def test_the_best_shift_has_the_highest_correlation_in_its_range(first, last):
    template = A[12:21] + 0.2 * B[:9]
    every = [np.corrcoef(A[i : i + 9], template)[0, 1] for i in range(first, last + 1)]
    expected = first + np.argmax(every), max(every)
    assert alignment.best_shift(A, template, first, last) == pytest.approx(expected)


def test_the_best_shift_passes_over_gaps():
    assert alignment.best_shift(GAP, A[25:34], 12, 30) == pytest.approx((25, 1))
    assert alignment.best_shift(GAP, A[25:34], 12, 20) == (12, -1)


def test_lateness_is_the_least_squares_fit_of_the_slope():
    expected = -np.linalg.lstsq(B[:, None], A, rcond=None)[0][0], B @ B / (A @ A)
    assert alignment.lateness(A, B) == pytest.approx(expected)
    assert alignment.lateness(GAP, B) == alignment.lateness(0 * A, B) == (0, 0)


@pytest.mark.parametrize("late", [-0.4, 0.25])
def test_a_later_beat_has_a_positive_lateness(late):
    found, _ = alignment.lateness(wave(20 + late) - wave(20), np.gradient(wave(20)))
    assert found == pytest.approx(late, abs=0.02)


@pytest.mark.parametrize(("vertex", "expected"), [(-0.3, -0.3), (0.45, 0.45), (2, 0.5)])
def test_the_peak_offset_is_the_vertex_of_the_parabola(vertex, expected):
    samples = 7 - (np.arange(-1.0, 2) - vertex) ** 2
    assert alignment.peak_offset(*samples) == pytest.approx(expected)
    assert alignment.peak_offset(*-samples) == alignment.peak_offset(1.0, 1.0, 1.0) == 0


def test_a_template_becomes_the_mean_of_its_beats():
    template = np.zeros(41)
    alignment.update_template(template, A, 1.0)
    alignment.update_template(template, 3 * B + 5, 0.5, 5.0, 3.0)
    np.testing.assert_allclose(template, (A + B) / 2)
