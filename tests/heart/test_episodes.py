"""Pauses are told from lost leads, and runs of ectopic beats become episodes."""

import json

import numpy as np
import pytest

from hearts import labels_of, live, motion_noise, steady, with_intervals
from helpers import ragged, tone
from result_tables import processed, saved
from streamecg import Pipeline, SignalInfo, synthetic_ecg
from streamecg.core.beat_row import BeatRow, Reason
from streamecg.core.output import join
from streamecg.heart.episodes import EpisodeFinder, likely_spans, outside
from streamecg.heart.intervals import NnIntervalFilter
from streamecg.heart.pacing import is_paced
from streamecg.study.episodes import episodes_of
from streamecg.study.spans import as_array


def with_pause(seconds, fs=250):
    x, beats = with_intervals([*steady(70, 20), seconds, *steady(70, 20, 1)], fs)
    return x, beats[20]


def pauses(out):
    return [beat.rr for beat in out.beat_table if beat.reason == Reason.PAUSE]


@pytest.mark.parametrize(("seconds", "fs"), [(3.2, 250), (6, 130), (6, 1000), (14, 360)])
def test_a_pause_is_measured_and_is_no_lost_signal(seconds, fs):
    out = live(with_pause(seconds, fs)[0], fs)
    assert pauses(out) == pytest.approx([seconds], abs=0.01)
    assert [str(event) for event in out.events] == [f"episode: pause of {seconds:.1f} s"]
    assert len(out.beats) == 42 and sum(not i.used for i in out.intervals) <= 2


@pytest.mark.parametrize(("seconds", "fs"), [(4.5, 250), (7, 500), (10, 130)])
def test_p_waves_in_a_pause_are_no_beats(seconds, fs):
    x, start = with_pause(seconds, fs)
    time = np.arange(len(x)) / fs
    for at in np.arange(start + 0.7, start + seconds - 0.6, 0.86):
        x += 0.13 * np.exp(-0.5 * ((time - at) / 0.022) ** 2)
    out = live(x, fs)
    assert len(out.beats) == 42 and pauses(out) == pytest.approx([seconds], abs=0.01)


@pytest.mark.parametrize("gain", [0.2, 0.1, 0.05])
def test_a_lead_that_weakens_is_no_pause(gain):
    x, beats = with_intervals(steady(70, 50))
    x[round((beats[20] + 0.5) * 250) :] *= gain
    out = live(x)
    assert not pauses(out) and len(out.beats) >= 46


@pytest.mark.parametrize(("gain", "quiet"), [(0.2, 3), (0.1, 3), (0.06, 0)])
def test_a_lead_that_comes_back_weak_in_the_same_noise_has_its_beats_and_no_pause(gain, quiet):
    x, beats = with_intervals(steady(70, 50))
    time, change = np.arange(len(x)) / 250, beats[20] + 0.5
    x *= np.select([time < change, time < change + quiet], [1, 0], gain)
    out = live(x + 0.005 * np.random.default_rng(0).standard_normal(len(x)))
    assert not pauses(out)
    assert sum(beat.time > change + 5 for beat in out.beats) == np.sum(beats > change + 5)


def test_a_short_dropout_in_a_heart_block_makes_no_beats_of_its_p_waves():
    x, start = with_pause(10)
    time = np.arange(len(x)) / 250
    for at in np.arange(start + 0.7, start + 9.4, 0.86):
        x += 0.13 * np.exp(-0.5 * ((time - at) / 0.022) ** 2)
    x[(time > start + 3) & (time < start + 3.1)] = np.nan
    assert not [beat for beat in live(x).beats if start + 0.2 < beat.time < start + 9.8]


def test_a_pause_is_the_same_in_any_blocks_and_is_said_while_it_lasts():
    x, start = with_pause(6)
    pipeline, middle = Pipeline(SignalInfo(250)), round((start + 4.5) * 250)
    outputs = [pipeline.process(block) for block in ragged(x[:middle])]
    assert pipeline.vitals.reason == "pause" and np.isnan(pipeline.vitals.heart_rate)
    out = join([*outputs, pipeline.process(x[middle:]), pipeline.flush()])
    assert out.events == live(x).events


LOST_LEADS = {
    "flat": lambda x: 0 * x,
    "missing": lambda x: np.nan * x,
    "hum": lambda x: x + 0.2 * tone(50, len(x) / 250, 250),
    "noise": lambda x: 8 * x,
    "jump": lambda x: x + 2 * np.exp(-np.arange(len(x)) / 100),
    "motion": lambda x: x + 0.3 * motion_noise(len(x) / 250),
}


@pytest.mark.parametrize("kind", LOST_LEADS)
def test_a_lost_lead_is_no_pause(kind):
    x, start = with_pause(6)
    span = slice(first := round((start + 0.7) * 250), first + 1250)
    x[span] = LOST_LEADS[kind](x[span])
    assert not pauses(live(x))


def judged(labels, quality=1.0):
    rows = [BeatRow(0.5 * n, label, quality=quality) for n, label in enumerate(labels)]
    return NnIntervalFilter().judge(rows)


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("NNVNNNVNVNNSSNN", []),
        ("NNVVNNNNNNNVVVV", [("couplet", 1.0, 0.5, 2, 120), ("v-run", 5.5, 1.5, 4, 120)]),
        ("NNNNNNSSSNNNNNN", [("s-run", 3.0, 1.0, 3, 120)]),
        ("NNVNVNVNVNNNNNV", [("bigeminy", 1.0, 3.0, 7, 120)]),
        ("NVNVNVNNNNNNVNVNV", [("bigeminy", 0.5, 2.0, 5, 120), ("bigeminy", 6.0, 2.0, 5, 120)]),
        ("NNVNNVNNVNNVVQV", [("couplet", 5.5, 0.5, 2, 120)]),
    ],
)
def test_patterns_of_labels_live_and_in_a_file(labels, expected):
    finder = EpisodeFinder()
    assert [*finder.add(judged(labels)), *finder.flush()] == expected
    assert episodes_of(as_array(judged(labels)), np.empty((0, 2))) == expected
    assert not episodes_of(as_array(judged(labels, quality=0.4)), np.empty((0, 2)))


def test_a_rhythm_lasts_from_its_first_to_its_last_likely_value():
    vf = np.array([0, 0.9, 0, 0.9, 0.9, 0.5, 0.1, 0.9, 0.1, 0.1, 0, 0.8, 0.8, *[np.nan] * 12, 0.9])
    assert [*likely_spans("vf", np.arange(len(vf)), vf)] == [(3, 7), (11, 12)]
    assert [*outside((0, 10), [(2, 3), (8, 12)])] == [(0, 2), (3, 8)]


def test_the_file_summary_and_report_have_the_pause_and_one_mean_rate(tmp_path):
    x, start = with_pause(6)
    tables = processed(saved(tmp_path, x), tmp_path / "out", "--report", tmp_path / "r.html")
    (pause,) = tables["episodes"]
    assert [*pause] == ["kind", "start", "duration", "beats", "hr"] and pause["kind"] == "pause"
    assert [float(pause["start"]), float(pause["duration"])] == pytest.approx([start, 6], abs=0.01)
    summary = json.loads((tmp_path / "out/a-summary.json").read_text())
    rates = summary["heart_rate"]["mean"], summary["variability"]["hr"], tables["epochs"][0]["hr"]
    assert [*map(float, rates)] == pytest.approx([60 * 41 / (6 + 40 * 6 / 7)] * 3, abs=0.2)
    assert float(tables["epochs"][0]["mean_rr"]) == pytest.approx(857, abs=4)
    assert summary["episodes"] == {"pause": 1} and not summary["unusable"]
    assert "pause of 6.0 s.</figcaption>" in (tmp_path / "r.html").read_text("utf-8")
    again = processed(tmp_path / "a.npz", tmp_path / "b", "--beats", tmp_path / "out/a-beats.csv")
    assert again["episodes"] == tables["episodes"]


def test_beats_that_a_loose_contact_hides_do_not_lower_the_mean_rate(tmp_path):
    x, rng = with_intervals(steady(124, 180))[0], np.random.default_rng(3)
    for first in range(2500, len(x) - 2500, 1100):
        x[first : first + 450] = 2.5 * motion_noise(1.8, seed=first) * rng.uniform(0.5, 1)
    processed(saved(tmp_path, x), tmp_path / "out", "--mode", "live")
    summary = json.loads((tmp_path / "out/a-summary.json").read_text())
    assert (
        summary["heart_rate"]["mean"] == summary["variability"]["hr"] == pytest.approx(124, abs=4)
    )


def test_a_lead_that_is_turned_over_gives_no_ventricular_run():
    x = with_intervals(steady(70, 110))[0]
    labels = labels_of(live(x * np.where(np.arange(len(x)) // 7825 % 2, -1, 1)))
    assert set(labels) <= {"N", "Q"} and labels.count("Q") <= 4


@pytest.mark.parametrize("has_stimulus", [False, True])
def test_pacing_is_known_by_its_stimulus(has_stimulus):
    ecg = synthetic_ecg(40, 500, width=2.5)
    x, marks = ecg.signal[:, 0] * (not has_stimulus), np.round(ecg.beats * 500).astype(int)
    for mark in marks[:-1] if has_stimulus else ():
        x[mark - 20 : mark + 60] -= np.hanning(80)
        x[mark - 22 : mark - 20] += 1.5
    x += 0.005 * np.random.default_rng(0).standard_normal(len(x))
    assert is_paced(lambda first, end: x[first:end], 500, ecg.beats) == has_stimulus
