"""Results pinned on public recordings, found through STREAMECG_DATA."""

import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import wfdb

import streamecg
from helpers import invoke
from tools import datasets
from tools.data import manifest
from tools.evaluations import cancellers, cleaning, harm, kubios, labels, measures, rhythm, trigger
from tools.scoring import counts, f1

pytestmark = pytest.mark.usefixtures("data")
TEXT = {
    "made_watch_en.csv": (512, "µV"),
    "made_opensignals.txt": (1000, ""),
    "made_chest_strap.txt": (130, "uV"),
    "made_spreadsheet_de.csv": (250, "µV"),
    "made_sep_line.csv": (256, "mV"),
    "made_one_line_200hz.txt": (200, ""),
}


@pytest.mark.parametrize("name", TEXT)
def test_each_layout_of_one_recording_gives_its_25_beats(data, name):
    samples, info = streamecg.read(
        data / "formats/text" / name, fs=200 if "one_line" in name else None
    )
    assert (info.fs, info.units[-1]) == TEXT[name]
    found = [beat.time for beat in streamecg.process(samples, info).beats]
    np.testing.assert_allclose(found, datasets.annotations("mitdb/100")[0][:25] / 360, atol=0.02)


@pytest.mark.parametrize(
    ("name", "fs", "shape"),
    [
        ("text/arduino_ehealth_ecg.csv", 256.25, (2719, 1)),
        ("text/openbci_gui_v6.txt", 250, (2500, 22)),
        ("text/physiobank_atm_afdb_semicolon.csv", 250, (5000, 2)),
        ("xdf/clock_resets.xdf", 100, (53538, 8)),
        ("wfdb/041s", 500, (8000, 7)),
    ],
)
def test_device_exports(data, name, fs, shape):
    samples, info = streamecg.read(data / "formats" / name)
    assert (info.fs, samples.shape) == (pytest.approx(fs, abs=0.1), shape)
    assert len(streamecg.process(samples, info, mode="live").clean) == shape[0]


def test_every_wfdb_form_reads_as_wfdb_reads_it_whole(data):
    headers = sorted((data / "formats/wfdb").rglob("*.hea"))
    assert len(headers) > 10
    for header in headers:
        samples = streamecg.read(header)[0]
        for column, expected in zip(
            samples.T, wfdb.rdrecord(str(header)[:-4], smooth_frames=False).e_p_signal
        ):
            np.testing.assert_array_equal(column[:: len(column) // len(expected)], expected)


@pytest.mark.parametrize(
    ("name", "least"),
    [("mitdb/105", 99.6), ("mitdb/228", 99.7), ("svdb/880", 99.7), ("nstdb/118e06", 97)],
)
def test_beats_of_unseen_patients(name, least):
    x, fs = datasets.signal(name)
    beats = streamecg.process(x[:, 0], fs, mode="live", labels="off").beats
    assert (
        f1(counts(datasets.annotations(name)[0], [beat.sample for beat in beats], 0.15 * fs))
        > least
    )


def test_ventricular_fibrillation_of_unseen_patients_is_seldom_a_good_rhythm():
    """From 5 s into each episode, second by second."""
    is_good = []
    for name in datasets.records("cudb", datasets.TEST):
        x, fs = datasets.signal(name)
        episodes = [(first + 5 * fs, last, kind) for first, last, kind in datasets.rhythms(name)]
        ends = np.arange(1, len(x) // fs, dtype=int) * round(fs)
        pipeline = streamecg.Pipeline(streamecg.SignalInfo(fs))
        for second, is_within in zip(
            np.split(x[:, 0], ends), datasets.within(ends, episodes, datasets.FIBRILLATION)
        ):
            pipeline.process(second)
            if is_within:
                is_good.append(pipeline.vitals.quality > 0.7 and pipeline.vitals.heart_rate > 0)
    assert len(is_good) > 200 and np.mean(is_good) < 0.02


def test_the_manifest_is_of_these_recordings(data):
    entries = manifest.entries()
    assert [entry._replace(checksum="") for entry in entries] == [*manifest.listed(data)]
    for entry in entries[::40]:  # all would take minutes
        assert manifest.checksum(data, entry.name) == entry.checksum


@pytest.mark.parametrize(
    ("options", "noise", "least"),
    [
        (cleaning.LIVE | cleaning.FLAT, "hum", 35.9),
        (cleaning.LIVE | cleaning.FLAT, "untouched", 40.3),
        (cleaning.LIVE, "wander", 11.7),
        (cleaning.DENOISED, "white", 10.6),
        (cleaning.DENOISED, "muscle", 11.7),
        (cleaning.DENOISED, "motion", 12.1),
        (cleaning.DENOISED, "wander", 17.0),
        (cleaning.DENOISED, "muscle bursts", 6.3),
        (cleaning.DENOISED, "motion bursts", 5.3),
        (cleaning.DENOISED, "untouched", 33.0),
        (cleaning.PRECISE | cleaning.FLAT, "white", 14.5),
        (cleaning.PRECISE | cleaning.FLAT, "untouched", 37.0),
        (cleaning.PRECISE, "muscle", 14.9),
        (cleaning.PRECISE, "motion", 13.8),
        (cleaning.PRECISE, "muscle bursts", 9.8),
        (cleaning.PRECISE, "motion bursts", 7.7),
        (cleaning.PRECISE, "wander", 19.6),
    ],
)
def test_cleaning(options, noise, least):
    assert cleaning.mean(cleaning.ours(**options), noise, 250, mains=50) > least


@pytest.mark.parametrize(
    ("options", "most"),
    [(cleaning.PRECISE, 1.5), (cleaning.DENOISED, 4.5)],
    ids=["precise", "live"],
)
def test_r_height_is_kept(options, most):
    assert float(harm.st_and_r(**options)[0].split(", ")[1]) < most  # the 95th percentile


@pytest.mark.parametrize("options", [cleaning.PRECISE, cleaning.DENOISED], ids=["precise", "live"])
def test_no_ventricular_beat_is_lost_in_a_mild_burst(options):
    assert "; 0 lost" in harm.ventricular(cleaning.ours(**options), 12, harm.with_burst)


def test_labels_of_all_of_ds2():
    table = sum((labels.confusion(f"mitdb/{number}") for number in datasets.DS2), Counter())
    assert f1(labels.errors(table, "V")) > 95.5
    assert f1(labels.errors(table, "S")) > 84


@pytest.mark.parametrize("name", ["troika/data_03", "troika/data_09"])
def test_a_runners_beats_are_normal(data, name):
    out = streamecg.process(*streamecg.read(data / name), mode="live")
    assert np.mean([beat.label == "N" for beat in out.labelled]) > 0.99


def test_an_unnamed_accelerometer_does_not_take_over_from_a_runners_noisy_ecg():
    x, fs = datasets.signal("troika/data_07")
    assert {beat.lead for beat in streamecg.process(x, fs, mode="live").beats} == {0}


def test_the_standards_ventricular_tachycardia_is_counted():
    x, fs = datasets.signal("aami-ec13/aami4b_d")
    rates = [b.hr for b in streamecg.process(x, fs, mode="live").beats if 40 < b.time < 90]
    assert len(rates) > 150
    assert rates == pytest.approx([195] * len(rates), abs=8)


@pytest.mark.parametrize("species", ["dog", "rabbit", "mouse"])
def test_animal_beats(species):
    name = next(name for name in datasets.records("physiozoo") if species in name.lower())
    (x, fs), truth = datasets.signal(name), datasets.annotations(name, "qrs")[0]
    beats = streamecg.process(x, fs, species=species, mode="live", measure="none").beats
    assert f1(counts(truth, [beat.sample for beat in beats], 0.03 * fs)) > 99.5


def test_atrial_fibrillation_is_told_from_sinus_rhythm():
    _, sensitivity, specificity, *_ = rhythm.atrial("", ["mitdb/202", "mitdb/210", "mitdb/233"])
    assert float(sensitivity) > 96
    assert float(specificity) > 95


@pytest.mark.parametrize(("is_noisy", "least_hit"), [(False, 0.997), (True, 0.985)])
def test_the_trigger(is_noisy, least_hit):
    (beats, hits, triggers, true), delays, _ = trigger.score("mitdb/103", trigger.ours, is_noisy)
    assert hits > least_hit * beats
    assert true > 0.997 * triggers
    assert np.percentile(delays, 95) < 0.01


def test_wave_boundaries():
    figures = np.array(measures.wave_scores(measures.our_boundaries), float)
    assert np.all(figures[:5] < [15, 14.5, 8, 10, 20])
    assert np.all(figures[5:] > 98.7)


def test_breathing_rate():
    names = datasets.records("capnobase")[1::4]
    errors = [
        e for name in names for e in measures.breathing_errors(name, [measures.our_breathing])
    ]
    assert np.nanmean(errors) < 0.4
    assert np.isfinite(errors).mean() > 0.88


def test_a_runners_strides_are_seldom_given_as_breaths():
    assert np.isfinite(measures.breathing_while_running("troika/data_01")).mean() < 0.1


def test_fetal_beats(data):
    out = streamecg.process(*streamecg.read(data / "fetal/set-a/a01"))
    truth = wfdb.rdann(str(data / "fetal/set-a/a01"), "fqrs").sample
    assert f1(counts(truth, [beat.sample for beat in out.fetal_beats], 50)) > 90


def test_the_options_in_the_docs_match_a_report_of_kubios():
    assert " ".join(kubios.OPTIONS) in (Path(__file__).parents[1] / "docs/measures.md").read_text(
        "utf-8"
    )
    differences = kubios.differences()
    limits = dict.fromkeys(differences, 5) | {"sdnn": 2, "rmssd": 2, "stress_index": 6}
    assert not {name: value for name, value in differences.items() if not abs(value) < limits[name]}


@pytest.mark.parametrize("has_eog", [True, False])
def test_no_start_makes_a_blink_larger(data, has_eog):
    peaks, left = cancellers.blink_scores(has_eog, starts=7).T
    assert peaks.max() < 1.5 and np.median(left) < 0.2


def test_eeg_with_no_blinks_keeps_its_alpha_and_loses_its_heartbeat(data):
    assert max(max(cancellers.alpha_changes(name, starts=2)) for name in cancellers.EEGMAT) < 0.05
    left, change = cancellers.heart_scores(cancellers.EEGMAT[0], starts=2).T
    assert left.max() < 0.15 and change.max() < 0.05


def test_the_terminal_the_summary_and_the_report_name_the_references(data, tmp_path):
    said = invoke(
        "process",
        data / "eegmat/Subject00_2.edf",
        "--reference",
        "auto,ECG ECG",
        "--out",
        tmp_path,
        "--plot",
    )
    uses = "ECG ECG for the heart; EEG Fp1, EEG Fp2 for blinks"
    summary = json.loads((tmp_path / "Subject00_2-summary.json").read_text("utf-8"))
    assert summary["references"] == ["ECG ECG", "EEG Fp1", "EEG Fp2"]
    assert uses in said.output and uses in (tmp_path / "report.html").read_text("utf-8")
