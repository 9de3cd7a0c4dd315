"""The public spectra at any sampling rate, and what they say about arguments with no effect."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import signal as sps

import streamecg
from helpers import ragged, tone
from streamecg import EvolutionarySpectrum, SettingsError, Spectrogram

KINDS = ("EvolutionarySpectrum", "Spectrogram", "BesselDistribution", "WignerVille", "Scalogram")
every_kind = pytest.mark.parametrize("kind", KINDS)
NOISE = np.random.default_rng(0).standard_normal(40_000)
pytestmark = pytest.mark.filterwarnings("error")


def mean_spectrum(kind, fs, x, **options):
    """Over the middle half of the signal, so that cross-terms cancel and the ends play no part."""
    options |= {"wavelet": "cmor"} if kind == "Scalogram" else {}
    values, _, freqs = getattr(streamecg, kind)(fs, **options).process(x)
    middle = values[len(values) // 4 : -len(values) // 4]
    return (abs(middle) if kind == "Scalogram" else middle).mean(axis=0), freqs


@every_kind
@pytest.mark.parametrize("options", [{}, {"max_frequency": 0.5}])
def test_the_two_bands_of_a_4_hz_series_of_intervals_stand_apart(kind, options):
    spectrum, freqs = mean_spectrum(kind, 4, tone(0.1, 900, 4) + tone(0.25, 900, 4), **options)
    for frequency, band in ((0.1, freqs < 0.175), (0.25, freqs > 0.175)):
        # The evolutionary spectrum's peak has a flat top, so take the middle of its upper half.
        upper = band & (spectrum > spectrum[band].max() / 2)
        assert freqs[upper].mean() == pytest.approx(frequency, abs=0.01)
    between = spectrum[np.abs(freqs - 0.165).argmin()]
    assert between < 0.25 * spectrum.max()


@every_kind
@pytest.mark.parametrize("fs", [1 / 86400, 0.5, 4, 50, 10_000, 44_100, 2e6])
def test_a_tone_is_at_its_frequency_and_has_its_power_at_any_rate(kind, fs):
    spectrum, freqs = mean_spectrum(kind, fs, 3 * np.sin(2 * np.pi * 0.11 * np.arange(8000)))
    if kind == "Scalogram":  # its rows are wide, and their response is lopsided
        assert spectrum.argmax() == np.abs(freqs - 0.11 * fs).argmin()
    else:
        assert freqs[spectrum > spectrum.max() / 2].mean() == pytest.approx(0.11 * fs, rel=0.01)
        power = 9 if kind in ("BesselDistribution", "WignerVille") else 4.5
        assert spectrum.sum() * freqs[1] == pytest.approx(power, rel=0.02)


@pytest.mark.parametrize(("fs", "top"), [(0.01, 0.001), (4, 0.5), (44_100, 8000)])
def test_resampling_at_any_rate_keeps_a_tone_pure(fs, top):
    x = np.sin(2 * np.pi * 0.6 * top / fs * np.arange(20_000))
    spectrum, freqs = mean_spectrum("Spectrogram", fs, x, max_frequency=top)
    assert spectrum.sum() * freqs[1] == pytest.approx(0.5, rel=0.02)
    assert spectrum[np.abs(freqs / top - 0.6) > 0.25].max() < 1e-5 * spectrum.max()


@pytest.mark.parametrize(
    ("fs", "options", "window", "top", "column_rate", "resolution"),
    [
        (250, {}, 0.5, 60, 50, 0.5),
        (4, {}, 31.25, 2, 0.8, 0.008),
        (44_100, {}, 0.0113, 22_050, 2205, 22.05),
        # These equal the defaults of an ECG, but were chosen.
        (50, {"window": 0.5, "column_rate": 50.0, "resolution": 0.5}, 0.5, 25, 50, 0.5),
        (4, {"window": 300, "column_rate": 0.1, "resolution": 0.001}, 300, 2, 0.1, 0.001),
        (44_100, {"window": 0.025, "column_rate": 100, "resolution": 10}, 0.025, 22_050, 100, 10),
        (8000, {"window": 0.025, "max_frequency": 4000, "resolution": 10}, 0.025, 4000, 50, 10),
    ],
)
def test_defaults_follow_the_rate_and_chosen_values_do_not(
    fs, options, window, top, column_rate, resolution
):
    spectrum = Spectrogram(fs, **options)
    _, times, freqs = spectrum.process(NOISE)
    assert 2 * spectrum.delay == pytest.approx(window + 0.133 * (fs == 250), rel=0.05)
    assert (freqs[-1], freqs[1]) == pytest.approx((top, resolution), rel=0.025)
    assert 1 / times[1] == pytest.approx(column_rate) == spectrum.column_rate


def test_an_ecg_from_a_sound_card_gets_the_usual_defaults_by_its_top_frequency():
    x = sps.resample_poly(NOISE[:500], 3, 2)
    slow = Spectrogram(150).process(x)
    fast = Spectrogram(44_100, max_frequency=60).process(sps.resample_poly(x, 294, 1))
    np.testing.assert_array_equal(fast.freqs, slow.freqs)
    np.testing.assert_allclose(fast.times[:200], slow.times[:200])
    np.testing.assert_allclose(
        fast.values[30:200], slow.values[30:200], atol=0.02 * slow.values.max()
    )


@every_kind
@pytest.mark.parametrize(("fs", "options"), [(4, {"max_frequency": 0.4}), (44_100, {})])
def test_blocks_and_pickling_change_nothing_at_other_rates(kind, fs, options):
    spectrum, x = getattr(streamecg, kind)(fs, **options), NOISE[:3000]
    expected = np.concatenate((spectrum.process(x).values, spectrum.flush().values))
    spectrum.reset()
    parts = [spectrum.process(block).values for block in ragged(x[:2000])]
    spectrum = pickle.loads(pickle.dumps(spectrum))
    parts += [spectrum.process(x[2000:]).values, spectrum.flush().values]
    np.testing.assert_allclose(np.concatenate(parts), expected, atol=1e-5 * abs(expected).max())


@every_kind
@pytest.mark.parametrize(
    ("fs", "options", "message"),
    [
        (0, {}, "The sampling rate is 0; use"),
        (np.nan, {}, "The sampling rate is nan; use"),
        ("4", {}, "fs is '4'; give a number"),
        (4, {"column_rate": None}, "column_rate is None; give a number"),
        (4, {"max_frequency": 0}, "The highest frequency is 0; use a value from 0.002 to"),
        (4, {"max_frequency": np.nan}, "The highest frequency is nan"),
        (4, {"column_rate": -1}, "The column rate is -1"),
    ],
)
def test_a_bad_argument_is_named(kind, fs, options, message):
    with pytest.raises(SettingsError, match=message):
        getattr(streamecg, kind)(fs, **options)


def test_limits_are_given_in_true_units_for_the_rate():
    with pytest.raises(SettingsError, match=r"window is 0\.5; use a value from 1 to 6250 s"):
        Spectrogram(4, window=0.5)
    with pytest.raises(SettingsError, match=r"window is 1; use a value from .* to 0\.226757 s"):
        streamecg.WignerVille(44_100, window=1)
    with pytest.raises(SettingsError, match=r"resolution is 5; use a value from 1\.6e-05 to 1 Hz"):
        Spectrogram(4, resolution=5)


@pytest.mark.parametrize("taper", [False, True])
@pytest.mark.parametrize("order", [2, 4])
def test_an_even_order_says_that_it_equals_the_one_below(order, taper):
    with pytest.warns(
        UserWarning, match=f"same evolutionary spectrum as order {order - 1}"
    ) as said:
        even = EvolutionarySpectrum(250, order=order, taper=taper).process(NOISE[:1000]).values
    odd = EvolutionarySpectrum(250, order=order - 1, taper=taper).process(NOISE[:1000]).values
    np.testing.assert_allclose(even, odd, atol=1e-6 * odd.max())
    assert [warning.filename for warning in said] == [__file__]


@every_kind
def test_a_column_rate_that_cannot_be_had_is_pointed_out(kind):
    make = getattr(streamecg, kind)
    with pytest.warns(UserWarning, match="column_rate is 250, but there will be 100 col") as said:
        assert make(100, column_rate=250).column_rate == 100
    assert said[0].filename == __file__ and "max_frequency" not in str(said[0].message)


def test_the_remedy_for_a_column_rate_works_and_a_default_gives_no_warning():
    with pytest.warns(UserWarning, match="will be 150 columns.*higher max_frequency"):
        EvolutionarySpectrum(250, column_rate=250)
    with warnings.catch_warnings(action="error"):
        assert EvolutionarySpectrum(250, column_rate=250, max_frequency=100).column_rate == 250
        assert EvolutionarySpectrum(250, max_frequency=10).column_rate == 25
