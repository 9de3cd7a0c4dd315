"""Tachycardia is counted, and fibrillation is named."""

import numpy as np
import pytest

from hearts import fibrillation, labels_of, live, steady, tachycardia, with_intervals
from helpers import tone
from streamecg import Pipeline, SignalInfo, synthetic_ecg

SINUS = with_intervals(steady(75, 37))[0][:7500]


@pytest.mark.parametrize("rate", [150, 195])
@pytest.mark.parametrize("size", [0.5, -2])
def test_ventricular_tachycardia_is_counted_and_labelled(rate, size):
    out = live(np.r_[SINUS, size * tachycardia(rate, 30)])
    assert [beat.hr for beat in out.beats if beat.time > 36] == pytest.approx(
        [rate] * sum(b.time > 36 for b in out.beats), abs=8
    )
    assert sum(beat.time > 36 for beat in out.beats) >= 23 * rate / 60
    assert "N" * 30 in labels_of(out)
    assert "V" * 10 in labels_of(out)
    assert np.nanmean(out.tracks["rhythm"]["vf"][40:]) < 0.5


def test_tachycardia_from_the_first_sample_is_counted():
    rates = [beat.hr for beat in live(tachycardia(200, 30)).beats]
    assert len(rates) > 90
    assert rates[5:] == pytest.approx([200] * len(rates[5:]), abs=8)


@pytest.mark.parametrize("rate", [150, 180])
def test_a_sudden_run_of_the_usual_complexes_is_not_ventricular(rate):
    x, beats = with_intervals(np.r_[steady(70, 30), steady(rate, 40), steady(70, 10)])
    labels = labels_of(live(x))
    assert len(labels) == len(beats)
    assert "SSSS" in labels
    assert "V" not in labels


def test_ventricular_fibrillation_has_no_rate_and_is_never_noisy():
    out = live(np.r_[SINUS, fibrillation(30), SINUS])
    rhythm = out.tracks["rhythm"]
    assert rhythm["vf"][38:58].min() > 0.5 > np.r_[rhythm["vf"][3:28], rhythm["vf"][68:]].max()
    assert np.isnan(rhythm["af"][38:58]).all()
    assert not [beat for beat in out.beats if 31 < beat.time < 60]
    assert sorted(map(str, out.events)) == [
        "rhythm over: ventricular flutter or fibrillation",
        "rhythm: ventricular flutter or fibrillation",
        "signal back",
        "signal lost: no beats",
    ]


@pytest.mark.parametrize("labels", ["on", "off"])
def test_atrial_fibrillation_is_one_rhythm_and_not_many_early_beats(labels):
    irregular = synthetic_ecg(60, 250, heart_rate=95, fibrillation=True).signal[:, 0]
    out = live(np.r_[SINUS, irregular, SINUS, SINUS], labels=labels)
    af = out.tracks["rhythm"]["af"]
    assert af[45:88].min() > 0.5 > np.r_[af[10:29], af[115:]].max()
    assert [str(event) for event in out.events if event.kind != "episode" or event.time > 40] == [
        "rhythm: atrial fibrillation",
        "rhythm over: atrial fibrillation",
    ]
    assert {beat.label for beat in out.labelled if 40 < beat.time < 88} == {
        "N" if labels == "on" else ""
    }


def test_with_no_signal_the_rhythm_is_unknown():
    rhythm = live(np.r_[SINUS, np.full(5000, np.nan)]).tracks["rhythm"]
    np.testing.assert_array_equal(rhythm.times, np.arange(50))
    assert np.isfinite(rhythm.values[10:28]).all()
    assert np.isnan(rhythm.values[36:]).all()


def pulse(rate):
    cycle = np.arange(15000) / 250 * rate / 60 % 1
    wave = (cycle / 0.2) ** 2 * np.exp(-cycle / 0.1) + 0.12 * np.exp(
        -0.5 * ((cycle - 0.55) / 0.08) ** 2
    )
    return wave * (1 + 0.1 * tone(0.25, 60, 250))


OTHER_SIGNALS = {
    **{f"pulse {rate}": pulse(rate) for rate in (60, 90, 110, 120, 130, 140, 160, 180)},
    "inverted pulse": -pulse(130),
    "breathing": tone(0.3, 60, 250),
    "alpha": tone(10, 60, 250),
}


@pytest.mark.parametrize("name", OTHER_SIGNALS)
def test_other_signals_have_no_beats(name):
    pipeline, x = Pipeline(SignalInfo(250)), OTHER_SIGNALS[name]
    assert (
        pipeline.process(x + 0.003 * np.random.default_rng(0).standard_normal(len(x))).beats == []
    )
