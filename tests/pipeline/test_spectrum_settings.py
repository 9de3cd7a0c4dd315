"""The settings of the spectra: in a running pipeline, in result files and in settings files."""

import warnings

import numpy as np
import pytest

import streamecg
from helpers import invoke, run
from streamecg import Pipeline, Settings, SignalInfo, synthetic_ecg
from streamecg.core.output import join

INFO, ECG = SignalInfo(250, ("II",), ("mV",)), synthetic_ecg(12, 250).signal
QUICK = {"labels": "off", "measure": "none"}


@pytest.mark.parametrize("mode", ["live", "precise"])
@pytest.mark.parametrize(
    ("change", "restarted"),
    [
        ({"es_order": 5}, {"es", "ehos"}),
        ({"bessel_alpha": 1}, {"bessel"}),
        ({"stft_window": 1}, {"stft"}),
        ({"spectrum": "es,ehos,bessel,wvd,stft,coherence,cwt"}, set()),
        ({"max_frequency": 40}, {"es", "ehos", "bessel", "wvd", "stft", "coherence"}),
    ],
)
def test_only_the_spectra_whose_own_options_changed_restart(mode, change, restarted):
    settings = Settings(spectrum="es,ehos,bessel,wvd,stft,coherence", mode=mode, **QUICK)
    unbroken, pipeline = Pipeline(INFO, settings), Pipeline(INFO, settings)
    unbroken.process(ECG[:1500])
    pipeline.process(ECG[:1500])
    assert pipeline.adopt_spectra(Pipeline(INFO, settings.changed(change)))
    expected, got = (join([p.process(ECG[1500:]), p.flush()]).spectra for p in (unbroken, pipeline))
    for name in settings.spectrum:
        if name in restarted:
            assert got[name].times[0] > expected[name].times[0] + 0.2
        else:
            np.testing.assert_array_equal(got[name].times, expected[name].times)
            np.testing.assert_array_equal(got[name].values, expected[name].values)


def test_the_spectrogram_has_its_own_window_and_a_result_file(tmp_path):
    np.savez(tmp_path / "a.npz", ecg=ECG, fs=250)
    options = ("--spectrum", "stft", "--stft-window", 1, "--es-window", 2, "--format", "npz")
    invoke("process", tmp_path / "a.npz", *options, "--mode", "live", "--out", tmp_path / "out")
    clean = np.load(tmp_path / "out/a-clean.npz")["clean"]
    expected = streamecg.Spectrogram(250, window=1).process(clean).values
    with np.load(tmp_path / "out/a-stft.npz") as stored:
        np.testing.assert_allclose(
            stored["values"][: len(expected)], expected, atol=1e-4 * expected.max()
        )


def test_an_even_order_is_pointed_out_once_and_only_where_it_is_used(tmp_path):
    with warnings.catch_warnings(action="error"):
        Pipeline(INFO, spectrum="stft,bessel", es_order=4, **QUICK)
    np.savez(tmp_path / "a.npz", ecg=ECG, fs=250)
    options = ("--spectrum", "es", "--es-order", 4, "--mode", "live", "--out", tmp_path / "out")
    done = run("process", tmp_path / "a.npz", *options)
    assert done.returncode == 0
    assert (
        done.stderr.count("Warning: Order 4 gives the same evolutionary spectrum as order 3") == 1
    )
