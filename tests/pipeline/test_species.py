import json

import numpy as np
import pytest

import streamecg
from hearts import fibrillation, labels_of, live, steady, tachycardia, with_intervals
from helpers import invoke, ragged, tone
from streamecg import Pipeline, Settings, SettingsError, SignalInfo, synthetic_ecg
from streamecg.core.species import TIME_SCALES
from streamecg.io.files.config import load_config, save_settings
from streamecg.spectra import SPECTRA

# One signal, which is each animal's ECG when it is played that much faster.
ECG = synthetic_ecg(42, 200, heart_rate=85)
ANIMALS = [name for name in TIME_SCALES if name != "human"]


@pytest.mark.parametrize("species", ANIMALS)
@pytest.mark.parametrize("mode", ["live", "precise"])
def test_an_animal_is_a_human_played_faster(species, mode):
    speed, options = TIME_SCALES[species], {"mode": mode, "mains": "off"}
    human = streamecg.process(ECG.signal, 200, **options)
    animal = streamecg.process(ECG.signal, 200 * speed, species=species, **options)
    np.testing.assert_allclose(animal.clean, human.clean, atol=0.01)
    np.testing.assert_allclose([beat.time for beat in animal.beats], ECG.beats / speed, atol=0.003)
    assert labels_of(animal) == "N" * len(ECG.beats)
    assert animal.beats[-1].hr == pytest.approx(speed * human.beats[-1].hr, rel=1e-3)
    assert animal.beats[-1].rmssd == pytest.approx(human.beats[-1].rmssd / speed, rel=0.02)


@pytest.mark.parametrize("species", ANIMALS)
def test_qtc_follows_its_formula_in_true_seconds(species):
    out = live(ECG.signal, 200 * TIME_SCALES[species], species=species, mains="off")
    waves, rr = out.tracks["waves"], np.array([beat.rr for beat in out.beats])
    assert np.isfinite(waves["qtc"]).mean() > 0.9
    np.testing.assert_allclose(waves["qtc"], waves["qt"] / np.cbrt(rr))


def test_the_look_ahead_and_pnn50_scale():
    x = with_intervals(0.8 * np.exp(0.08 * np.sin(np.arange(50))))[0]
    human, mouse = (
        Pipeline(SignalInfo(250 * TIME_SCALES[s]), species=s, mode="precise")
        for s in ("human", "mouse")
    )
    for pipeline in (human, mouse):
        pipeline.process(x)
    assert mouse.delay == pytest.approx(human.delay / 7)
    assert 20 < mouse.vitals.pnn50 == pytest.approx(human.vitals.pnn50, abs=5)


@pytest.mark.parametrize("name", SPECTRA)
def test_spectra_are_in_true_seconds_and_hertz(name):
    options = {"spectrum": name, "mains": "off", "measure": "none"}
    human = live(ECG.signal[:2000], 200, **options).spectra[name]
    mouse = live(ECG.signal[:2000], 1400, species="mouse", **options).spectra[name]
    np.testing.assert_allclose(mouse.freqs, 7 * human.freqs)
    np.testing.assert_allclose(mouse.times, human.times / 7)


def test_a_mouses_density_keeps_the_signals_power():
    out = live(
        tone(100, 4, 2000), 2000, species="mouse", spectrum="es", mains="off", baseline="off"
    )
    values, _, freqs = out.spectra["es"]
    assert freqs[values.mean(axis=0).argmax()] == pytest.approx(100, abs=4)
    assert np.median(values.sum(axis=1)) * freqs[1] == pytest.approx(0.5, rel=0.05)


def test_defaults_follow_the_species_and_chosen_values_do_not(tmp_path):
    mouse = Settings().changed({"species": "mouse"})
    assert (mouse.max_frequency, mouse.es_window) == (420, 0.0714)
    assert mouse.changed({"species": "human"}) == Settings()
    assert Settings(max_frequency=100).changed({"species": "mouse"}).max_frequency == 100
    assert Pipeline(SignalInfo(1000), mouse).settings.baseline == 3.5
    save_settings(tmp_path / "s.toml", mouse)
    assert load_config(tmp_path / "s.toml", Settings()).settings == mouse


@pytest.mark.parametrize(
    ("fs", "options", "message"),
    [
        (250, {"species": "mouse"}, "record at 490 Hz"),
        (1000, {"species": "rat", "preset": "fetal"}, "for humans"),
        (1000, {"species": "cat"}, "use human or dog"),
        (1000, {"species": "mouse", "max_frequency": 20}, "from 70 to 3500"),
        (1000, {"baseline": 7}, "at most 5 Hz"),
    ],
)
def test_what_does_not_suit_the_species_is_refused(fs, options, message):
    with pytest.raises(SettingsError, match=message):
        Pipeline(SignalInfo(fs), **options)


@pytest.mark.parametrize("species", ["rat", "mouse"])
def test_a_heart_too_fast_for_a_human_gives_one_hint(tmp_path, species):
    fs = 200 * TIME_SCALES[species]
    pipeline = Pipeline(SignalInfo(fs))
    events = [event for block in ragged(ECG.signal) for event in pipeline.process(block).events]
    (hint,) = (event for event in events if event.kind == "hint")
    assert f"--species {species}" in hint.detail
    np.savez(tmp_path / "a.npz", ecg=ECG.signal, fs=fs)
    assert f"--species {species}" in invoke("process", tmp_path / "a.npz", "--out", tmp_path).output
    assert (
        hint.detail[1:] in json.loads((tmp_path / "a-summary.json").read_text("utf-8"))["notes"][-1]
    )


def test_no_human_rhythm_gives_a_hint():
    x = np.r_[
        with_intervals(steady(220, 100), 500)[0], tachycardia(260, 30, 500), fibrillation(30, 500)
    ]
    assert "hint" not in [event.kind for event in live(x, 500).events]


def fast_heart(rate, seconds, fs=2000):
    """A human ECG, played faster."""
    return synthetic_ecg(seconds * rate / 72, fs * 72 / rate).signal[:, 0]


def test_a_slow_mouse_is_offered_both_species_and_is_not_miscounted():
    out = live(fast_heart(460, 20), 2000)
    (hint,) = (event.detail for event in out.events if event.kind == "hint")
    assert hint.endswith("--species rat or --species mouse")
    assert np.isnan([beat.hr for beat in out.beats]).all()
    assert np.isnan(out.tracks["hrv"]["hr"]).all()


def test_beats_are_withheld_whatever_the_blocks_until_the_fast_heart_is_gone():
    x = np.r_[fast_heart(400, 10, 1000), synthetic_ecg(80, 1000).signal[:, 0]]
    pipeline = Pipeline(SignalInfo(1000))
    beats = pipeline.process(x[:8000]).beats
    assert pipeline.vitals.reason == "too fast"
    for block in np.array_split(x[8000:], 333):
        beats += pipeline.process(block).beats
    times = [beat.time for beat in beats + pipeline.flush().beats]
    assert times == [beat.time for beat in live(x, 1000).beats]
    assert pipeline.vitals.heart_rate == pytest.approx(72, abs=3)
    assert not [time for time in times if 0.5 < time < 10]


def test_a_mouse_that_is_given_as_a_dog_gets_a_hint_and_no_beats():
    out = live(with_intervals(steady(80, 150), 2000 / 7)[0], 2000, species="dog")
    (hint,) = [event.detail for event in out.events if event.kind == "hint"]
    assert ("too fast for a dog" in hint, "--species mouse" in hint, out.beats) == (True, True, [])
