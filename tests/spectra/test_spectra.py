import numpy as np
import pytest
import pywt
from scipy import signal as sps

import streamecg
from helpers import tone, whole
from streamecg import SettingsError, cyclic_spectral_density, instantaneous_frequency
from streamecg.spectra.bessel import BesselDistribution, WignerVille
from streamecg.spectra.cyclic import CyclicSpectrum
from streamecg.spectra.evolutionary import EvolutionaryBispectrum, EvolutionarySpectrum
from streamecg.spectra.scalogram import Scalogram

NOISE = np.random.default_rng(0).standard_normal(60000)


def transfer(x, centre, freqs, size=75, order=3):
    """H(n, ω) with polynomials made by Gram-Schmidt, at 150 Hz."""
    basis = []
    for power in range(order):
        v = np.linspace(-1, 1, size) ** power
        v = v - sum((v @ b) * b for b in basis)
        basis.append(v / np.linalg.norm(v))
    w = sum(b[size // 2] * b for b in basis)
    m = np.arange(size) + centre - size // 2
    return np.exp(-2j * np.pi * np.outer(freqs, m) / 150) @ (w * x[m]), w


def test_the_evolutionary_spectrum_matches_its_formula():
    stage = EvolutionarySpectrum(150, window=0.5, order=3)
    h, w = transfer(NOISE, 300, stage.freqs)
    np.testing.assert_allclose(
        whole(stage, NOISE[:600])[100], 2 * abs(h) ** 2 / 150 / np.sum(w**2), atol=1e-6
    )


def test_the_bispectrum_slice_matches_its_formula():
    stage = EvolutionaryBispectrum(150, at=25, window=0.5, order=3)
    first, second, third = (
        transfer(NOISE, 300, f)[0] for f in (stage.freqs, [25], -stage.freqs - 25)
    )
    np.testing.assert_allclose(whole(stage, NOISE[:600])[100], first * second * third, atol=1e-7)


@pytest.mark.parametrize(("fs", "order"), [(128, 1), (360, 5), (1000, 3)])
def test_white_noise_has_its_true_density(fs, order):
    values = whole(EvolutionarySpectrum(fs, order=order), NOISE)
    assert values[:, 20:100].mean() == pytest.approx(2 / fs, rel=0.06)


def band_limited(count):
    x = sps.sosfiltfilt(sps.butter(8, (8, 45), "band", fs=150, output="sos"), NOISE[:count])
    return x, sps.hilbert(x)


@pytest.mark.parametrize("alpha", [0.5, 1.0, None])
def test_bessel_and_wigner_ville_match_their_formula(alpha):
    x, z = band_limited(1200)
    stage = BesselDistribution(150, alpha=alpha) if alpha else WignerVille(150)
    n, expected = 600, 0
    for m in range(-31, 32):
        p = np.arange(-15, 16) if alpha and m else np.array([0])
        k = np.cos(np.pi * p / 32) ** 2 * np.sqrt(
            np.maximum(1 - (p / (2 * (alpha or 1) * (m or 1))) ** 2, 0)
        )
        r = np.sum(k / k.sum() * z[n + p + m] * z[n + p - m].conj())
        expected = expected + np.cos(np.pi * m / 64) ** 2 * r * np.exp(
            -4j * np.pi * stage.freqs * m / 150
        )
    expected = expected.real * 2 / 150
    np.testing.assert_allclose(whole(stage, x)[200], expected, atol=0.01 * expected.max())


def test_bessel_keeps_its_time_marginal():
    x, z = band_limited(3000)
    marginal = whole(BesselDistribution(150), x).sum(axis=1) * 0.5
    power = np.abs(z[::3]) ** 2
    np.testing.assert_allclose(marginal[50:-50], power[50:-50], atol=0.02 * power.max())


@pytest.mark.parametrize("fs", [128, 360, 2000])
def test_bessel_follows_a_sweep(fs):
    stage = BesselDistribution(fs)
    values = whole(stage, sps.chirp(np.arange(10 * fs) / fs, 5, 10, 50))[50:-50]
    truth = 5 + 4.5 * (50 + np.arange(len(values))) / stage.column_rate
    assert np.abs(stage.freqs[values.argmax(axis=1)] - truth).max() < 1
    assert np.abs(instantaneous_frequency(values, stage.freqs) - truth).max() < 1


def test_bessel_has_smaller_cross_terms_than_wigner_ville():
    x = tone(10, 6, 360) + tone(40, 6, 360)
    bessel, wigner = (
        np.abs(whole(kind(360), x))[50:-50].mean(axis=0)
        for kind in (BesselDistribution, WignerVille)
    )
    assert bessel[50] / bessel[20] < 0.25 * wigner[50] / wigner[20]


@pytest.mark.parametrize(
    "wavelet", ["mexh", "morl", "gaus1", "gaus4", "cmor1.5-1.0", "cgau2", "shan1.5-1.0"]
)
def test_the_scalogram_matches_pywavelets(record, wavelet):
    x = record[:7200, 0]
    stage = Scalogram(360, wavelet=wavelet, min_frequency=6 if "shan" in wavelet else 2)
    expected = pywt.cwt(x, stage.scales, wavelet, method="fft")[0].T[:: stage.hop][300:-300]
    np.testing.assert_allclose(
        whole(stage, x)[300:-300], expected, atol=0.003 * np.abs(expected).max()
    )


@pytest.mark.parametrize("wavelet", ["dmey", "sym4", "sym8", "db8", "coif3"])
def test_orthogonal_scalograms_match_the_integral(record, wavelet):
    x, stage = record[:7200, 0], Scalogram(360, wavelet=wavelet, column_rate=360)
    _, psi, time = pywt.Wavelet(wavelet).wavefun(10)
    scale, centre = stage.scales[20], np.average(time, weights=psi**2)
    shape = np.interp(np.arange(-1000, 1001) / scale + centre, time, psi, 0, 0) / np.sqrt(scale)
    expected, got = np.correlate(x, shape, "same")[2000:5000], whole(stage, x)[:, 20]
    misses = [np.std(got[2000 + shift : 5000 + shift] - expected) for shift in (-1, 0, 1)]
    assert min(misses) < 0.12 * expected.std()


@pytest.mark.parametrize("wavelet", ["mexh", "morlet", "meyer", "sym4", "sym8", "db8"])
@pytest.mark.parametrize("fs", [250, 2000])
def test_a_tone_peaks_at_its_frequency(wavelet, fs):
    stage = Scalogram(fs, wavelet=wavelet)
    rows = whole(stage, tone(11, 12, fs))[200:-200].std(axis=0)
    assert stage.freqs[rows.argmax()] == pytest.approx(11, rel=0.08)


def test_an_unknown_wavelet_is_named():
    with pytest.raises(SettingsError, match="no wavelet 'sym99'; use mexh"):
        Scalogram(250, wavelet="sym99")


def test_coherence_finds_the_shared_tone_and_its_phase():
    time = np.arange(7500) / 250
    a, b = np.sin(20 * np.pi * time + 1) + NOISE[:7500], np.sin(20 * np.pi * time) + NOISE[-7500:]
    values, times, freqs = streamecg.wavelet_coherence(a, b, 250)
    row = np.abs(freqs - 10).argmin()
    assert np.abs(values[:, row]).mean() > 0.8
    assert np.angle(values[:, row].mean()) == pytest.approx(1, abs=0.1)
    assert np.abs(values[:, freqs > 25]).mean() < 0.2
    assert times[-1] == pytest.approx(30, abs=0.03)
    np.testing.assert_allclose(streamecg.wavelet_coherence(a, 3 * a, 250).values, 1, atol=1e-4)


def test_the_cyclic_density_matches_its_definition_on_a_modulated_tone():
    n = np.arange(1024)
    x = (1 + np.cos(2 * np.pi * 16 * n / 256)) * np.cos(2 * np.pi * 64 * n / 256)
    values, freqs, cycles = cyclic_spectral_density(x, 256, window=32)
    taper, padded = np.hamming(32), np.r_[x, np.zeros(32)]

    def demodulate(f):
        return np.array(
            [
                np.sum(
                    taper
                    * padded[r : r + 32]
                    * np.exp(-2j * np.pi * f * np.arange(r, r + 32) / 256)
                )
                for r in range(0, 1024, 8)
            ]
        )

    for f, alpha in ((64, 0), (72, 16), (56, 16), (64, 32), (0, 128)):
        expected = (
            np.mean(demodulate(f + alpha / 2) * demodulate(f - alpha / 2).conj())
            / np.sum(taper**2)
            / 256
        )
        assert values[freqs == f, cycles == alpha][0] == pytest.approx(expected, rel=1e-6)
    profile = np.abs(values).max(axis=0)
    assert profile[cycles == 16] > 30 * profile[cycles == 11]


def test_the_cyclic_spectrum_is_the_densitys_largest_magnitude():
    stage, segment = CyclicSpectrum(150), NOISE[172:428]
    plane = cyclic_spectral_density(segment - segment.mean(), 150, window=16).values
    np.testing.assert_allclose(
        whole(stage, NOISE[:600])[100], abs(plane).max(axis=0)[: len(stage.freqs)], rtol=1e-4
    )


def test_the_cyclic_spectrum_peaks_at_the_modulation():
    stage = CyclicSpectrum(500)
    profile = whole(stage, NOISE[:10000] * (1 + tone(7, 20, 500))).mean(axis=0)
    assert stage.freqs[4:][profile[4:].argmax()] == pytest.approx(7, abs=0.4)


def test_every_spectrum_is_centred_on_its_event():
    x = np.exp(-0.5 * ((np.arange(5000) / 500 - 5) / 0.01) ** 2)
    out = streamecg.process(x, 500, spectrum="es,bessel,wvd,ehos,cwt,csd,stft", denoise="off")
    for values, times, _ in out.spectra.values():
        energy = np.abs(values[:, 20:]).sum(axis=1) ** 2
        assert np.average(times, weights=energy) == pytest.approx(5, abs=0.06)
