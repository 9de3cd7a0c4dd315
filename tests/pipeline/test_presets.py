import numpy as np
import pytest

import streamecg
from helpers import decibels
from streamecg import Pipeline, Settings, SettingsError, SignalInfo, StreamEcgError, synthetic_ecg
from streamecg.heart.matching import match
from streamecg.pipeline.plan import make_plan
from streamecg.simulation.synthetic.scenes import eeg_scene, fetal_scene

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("labels", "kind", "preset", "cleaned"),
    [
        ("nSeq,I1,I2,O1,O2,A1", "20:16:07:18:17:85", "ecg", "A1"),
        ("Counter,ECG,AccX,accel_y,Trigger,STI 014,Status", "", "ecg", "ECG"),
        ("II,V,ABP,PLETH,Resp chest", "", "ecg", "II,V"),
        ("Fp1,Cz,O1,HEOG,ECG", "", "eeg", "Fp1,Cz,O1"),
        ("TP9,AF7,AF8,TP10,Right AUX", "EEG", "eeg", "TP9,AF7,AF8,TP10"),
        (",", "EEG", "eeg", "ch0,ch1"),
        ("ECG", "EEG", "ecg", "ECG"),
        ("Direct_1,Abdomen_1,Abdomen_2", "", "fetal", "Abdomen_1,Abdomen_2"),
    ],
)
def test_channels_and_preset_are_worked_out(labels, kind, preset, cleaned):
    info = SignalInfo(250, tuple(labels.split(",")), kind=kind)
    plan = make_plan(info, Settings())
    assert plan.settings.preset == preset
    assert ",".join(info.pick(plan.channels).labels) == cleaned


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lead": "V9"}, "no channel 'V9'.*0 I, 1 II"),
        ({"channels": 0, "reference": "i"}, "cancel itself"),
        ({"mode": "fast"}, "use live or precise"),
        ({"baseline": "nan"}, "from 0.01 to 20"),
        ({"spectrum": "es,fft"}, "some of es"),
        ({"basline": 1}, "did you mean baseline"),
        ({"band_pass": "1,200"}, "below 125"),
        ({"es_window": 1e9}, "0.1 to 10"),
    ],
)
def test_wrong_options_are_named(options, message):
    with pytest.raises(SettingsError, match=message):
        Pipeline(SignalInfo(250, ("I", "II")), **options)


@pytest.mark.parametrize(
    "info", [SignalInfo(50), SignalInfo(44100), SignalInfo(250, ("x",) * 2000)]
)
def test_input_past_the_limits_is_refused(info):
    with pytest.raises(StreamEcgError, match=r"100 to 8000|1 to 1024"):
        Pipeline(info)


def test_fetal_beats_are_found_and_the_mother_is_cancelled():
    scene = fetal_scene(40)
    out = streamecg.process(scene.signal, scene.info, baseline="off")
    found = [beat.time for beat in out.fetal_beats]
    assert len(match(scene.times, found, 0.05)) >= max(len(scene.times), len(found)) - 3
    assert out.fetal_beats[-1].hr == pytest.approx(141, abs=4)
    assert out.beats[-1].hr == pytest.approx(78, abs=3)
    assert decibels((scene.signal - scene.wanted)[5000:], (out.clean - scene.wanted)[5000:]) > 15


@pytest.mark.parametrize("rate", [70, 125])
def test_the_mother_is_never_passed_off_as_the_fetus(rate):
    x = synthetic_ecg(40, 500, heart_rate=rate, leads=4).signal + 0.01 * RNG.standard_normal(
        (20000, 4)
    )
    pipeline = Pipeline(SignalInfo(500, ("",) * 4), preset="fetal")
    assert pipeline.process(x).fetal_beats == []
    assert np.isnan(pipeline.fetal_vitals.heart_rate)
    assert pipeline.vitals.heart_rate == pytest.approx(rate, rel=0.04)


def test_the_fetal_rate_goes_unknown_when_the_fetus_is_lost():
    scene = fetal_scene(30)
    scene.signal[10000:] -= scene.wanted[10000:]
    pipeline = Pipeline(scene.info)
    assert 18 < pipeline.process(scene.signal[:12500]).fetal_beats[-1].time < 20.6
    assert np.isnan(pipeline.fetal_vitals.heart_rate)


def test_chest_references_in_both_directions():
    mother = 100 * synthetic_ecg(40, 500, heart_rate=78).signal
    fetus = synthetic_ecg(40, 500, heart_rate=141, width=0.5, seed=1)
    x = np.hstack((mother + 20 * fetus.signal, 5 * mother)) + 0.3 * RNG.standard_normal((20000, 2))
    info, options = SignalInfo(500, ("Abdomen", "Chest")), {"preset": "fetal", "baseline": "off"}
    out = streamecg.process(x, info, **options)
    assert np.std((out.clean - 20 * fetus.signal)[5000:]) < 0.15 * mother.std()
    assert len(match(fetus.beats, [beat.time for beat in out.fetal_beats], 0.05)) > 0.95 * len(
        fetus.beats
    )
    x[:, 1:] += 100 * fetus.signal
    out = streamecg.process(x, info, keep="mother", **options)
    left = (out.clean - 5 * mother)[10000:]
    assert decibels(100 * (fetus.signal[10000:] - fetus.signal.mean()), left - left.mean()) > 5
    smooth = streamecg.process(
        x, info, keep="mother", band_pass="1,40", moving_average=0.01, **options
    )
    assert np.corrcoef(np.roll(smooth.clean, -2)[10000:, 0], mother[10000:, 0])[0, 1] > 0.85


@pytest.mark.parametrize(("columns", "least"), [(10, 20), (8, 9)], ids=["eog", "forehead"])
def test_blinks_are_removed_and_alpha_is_kept(columns, least):
    scene = eeg_scene(60)
    info = scene.info.pick(range(columns))
    out = streamecg.process(scene.signal[:, :columns], info, mode="live")
    brain = streamecg.process(
        scene.wanted[:, :8], scene.info.pick(range(8)), mode="live", reference="none"
    ).clean
    before = streamecg.process(scene.signal[:, :columns], info, mode="live", reference="none").clean
    blinks = (np.round(scene.times[3:] * 250).astype(int)[:, None] + np.arange(-25, 25)).ravel()
    assert decibels((before - brain)[blinks, :4], (out.clean - brain)[blinks, :4]) > least
    alpha = [np.sum(np.abs(np.fft.rfft(x[:, 6]))[480:720] ** 2) for x in (out.clean, brain)]
    assert alpha[0] == pytest.approx(alpha[1], rel=0.05)
    assert out.beats == []


def test_an_ecg_channel_is_a_reference_for_eeg_and_gives_the_beats():
    scene, ecg = eeg_scene(60), synthetic_ecg(60, 250)
    x = np.hstack((scene.wanted[:, 4:8] + 40 * ecg.signal, 1000 * ecg.signal))
    out = streamecg.process(
        x,
        SignalInfo(250, ("C3", "C4", "O1", "O2", "ECG")),
        reference="ECG",
        mode="live",
        baseline="off",
    )
    left = (out.clean - scene.wanted[:, 4:8])[5000:]
    assert np.std(left) < 0.3 * np.std(40 * ecg.signal)
    assert len(out.beats) == len(ecg.beats)
