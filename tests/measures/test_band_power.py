"""Band power, further spectra and a lower rate: from a pipeline, in the result files, and live."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal as sps

from helpers import invoke, tone, until
from lsl_helpers import Receiver, unique
from receivers import osc_receiver
from streamecg import Monitor, Player, SignalInfo, process, read
from streamecg.dsp.band_power import band_power

INFO = SignalInfo(500, ("C3", "C4", "O1", "O2"), ("uV",) * 4, kind="EEG")


def sines(seconds):
    waves = [
        tone(hz, seconds, 500) * size for hz, size in ((2.5, 40), (6, 10), (10.3, 20), (20, 5))
    ]
    return np.column_stack(waves) + 1000


def test_band_power_is_the_integral_of_the_periodogram():
    x = np.random.default_rng(0).standard_normal(250) + 7
    window = np.sin(np.pi * (np.arange(250) + 0.5) / 250) ** 2
    freqs, density = sps.periodogram(x - np.average(x, weights=window), 250, window, 250_000, False)
    bands = [(1.5, 4.25), (8, 13), (0, 125)]
    expected = [density[(freqs >= low) & (freqs < high)].sum() / 1000 for low, high in bands]
    assert band_power(x, 250, bands) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("options", [{"mode": "live"}, {"mode": "live", "species": "rabbit"}])
def test_a_sine_has_its_power_in_its_band(options):
    rows = process(sines(12), INFO, measure="bands", **options).tracks["bands"]
    assert rows.units[0] == "uV²" and np.diff(rows.times) == pytest.approx(0.25)
    for field, size in (("C3:delta", 40), ("C4:theta", 10), ("O1:alpha", 20), ("O2:beta", 5)):
        assert rows[field][12:] == pytest.approx(size**2 / 2, rel=0.1)
    assert np.isnan(rows.values[:3]).all() and rows["O1:beta"][12:].max() < 1


def test_the_table_has_each_epochs_power_and_none_of_a_bad_channel(tmp_path):
    x = sines(40)
    x[10_000:, 2] = 1000 + 2 * (x[10_000:, 2] - 1000)
    x[9_000:, 3] = 0
    np.savez(tmp_path / "a.npz", signal=x, fs=500, labels=INFO.labels, units=INFO.units)
    options = [
        "--mode",
        "live",
        "--bands",
        "alpha,b=15..25",
        "--epoch",
        20,
        "--rate",
        125,
        "--format",
        "npz",
    ]
    spectra = ["--spectrum", "stft", "--spectrum-channels", "O1,C4"]
    out = ["--out", tmp_path / "out", "--table", tmp_path / "t.csv", "--overwrite"]
    invoke("process", tmp_path / "a.npz", *out, *options, *spectra)
    table = pd.read_csv(tmp_path / "t.csv")
    assert [*table["O1:alpha"]] == pytest.approx([200, 800], rel=0.03) and [*table.end] == [20, 40]
    assert np.isnan(table["O2:b"][1]) and [*table.columns[-9:-7]] == ["models", "C3:alpha"]
    for label, hz in (("O1", 10.3), ("C4", 6)):
        with np.load(tmp_path / f"out/a-stft-{label}.npz") as stored:
            assert stored["freqs"][stored["values"][500].argmax()] == pytest.approx(hz, abs=1)
    samples, info = read(tmp_path / "out/a-clean.npz")
    assert (len(samples), info.fs) == (5000, 125)
    invoke("process", tmp_path / "a.npz", *out, *options)
    assert not [*(tmp_path / "out").glob("*stft*")]


def test_a_lower_rate_keeps_the_times_and_folds_nothing_down():
    x = np.column_stack((tone(10, 8, 500), tone(70, 8, 500)))
    out = process(x, INFO.pick([0, 1]), mode="live", baseline="off", mains="off", rate=120)
    assert out.info.fs == 120
    np.testing.assert_allclose(
        out.clean[20:-20], np.c_[tone(10, 8, 120), np.zeros(960)][20:-20], atol=2e-3
    )


def test_live_outlets_and_osc_have_it_all():
    name, options = (
        unique(),
        {"baseline": "off", "mains": "off", "rate": 100, "bands": "alpha=8..13"},
    )
    with (
        osc_receiver() as (port, messages),
        Player(sines(60) - 1000, INFO, name=name),
        Monitor(
            name, spectrum="stft", spectrum_channels="O1", send=f"osc:127.0.0.1:{port}", **options
        ),
    ):
        raw, clean, bands, spectrum = (
            Receiver(name + end) for end in ("", "-clean", "-bands", "-stft-O1")
        )
        bands.wait_for(8)
        clean.wait_for(200)
        assert (
            bands.info.get_channel_labels()[2] == "O1:alpha" and clean.info.nominal_srate() == 100
        )
        assert bands.rows[-1, 2] == pytest.approx(200, rel=0.1)
        freqs = np.array(spectrum.info.get_channel_labels(), float)
        assert freqs[spectrum.wait_for(30)[-1].argmax()] == pytest.approx(10.3, abs=1)
        until(lambda: any(to.endswith("/bands") and abs(row[2] - 200) < 20 for to, row in messages))
        rows, source = clean.rows[-100:, 2], raw.rows[:, 2]
        assert rows == pytest.approx(np.interp(clean.stamps[-100:], raw.stamps, source), abs=0.2)
