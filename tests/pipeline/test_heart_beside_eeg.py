"""An ECG among an amplifier's channels is found, named, drawn and given to plug-ins."""

import numpy as np
import pandas as pd
import pytest

from helpers import invoke
from streamecg import Pipeline, SignalInfo, process, synthetic_ecg
from streamecg.core.tracks import Track, rows_from
from streamecg.measures import MEASURES, MeasureKind
from streamecg.simulation.synthetic.scenes import eeg_scene, fetal_scene

SCENE, HEART = eeg_scene(30), synthetic_ecg(30, 250)
SITES = SCENE.info.labels[:8]


def amplifier(label, kind="EEG", size=1000):
    """A counter, eight channels of EEG, a trigger at the pace of a heart, and the ECG."""
    steps = np.arange(7500)
    x = np.column_stack(
        (steps, SCENE.signal[:, :8], steps % 200 < 5, size * HEART.signal + SCENE.wanted[:, :1])
    )
    labels = ("Counter", *SITES, "TRG", label)
    return x, SignalInfo(250, labels, ("uV",) * 11, kind="EEG", types=("EEG",) * 10 + (kind,))


@pytest.mark.parametrize(
    ("label", "kind"),
    [("EX1", "EXG"), ("AUX_1", "AUX"), ("Right AUX", "EEG"), ("Ch11", "EEG"), ("Oz", "EEG")],
)
def test_a_named_lead_is_never_ignored_and_an_unnamed_heart_is_pointed_out(label, kind):
    x, info = amplifier(label, kind)
    out = process(x, info, mode="live", lead=label)
    assert [beat.time for beat in out.beats] == pytest.approx(HEART.beats, abs=0.02)
    assert 10 in Pipeline(info, lead=label).plan.table.drawn
    assert out.info.labels == Pipeline(info).clean_info.labels and "TRG" not in out.info.labels
    (hint,) = [event for event in process(x, info, mode="live").events if event.kind == "hint"]
    assert hint.time == 10 and hint.detail.startswith(f"{label} seems to hold an ECG, at 7")


def test_eeg_alone_gets_no_hint_and_no_beat():
    x, info = amplifier("AUX", size=0)
    assert not [event for event in process(x, info, mode="live").events if event.kind == "hint"]
    unlabelled = SignalInfo(250, ("",) * 17, kind="Data")
    x = np.c_[SCENE.signal + 2e5, SCENE.wanted[:, :7]]
    x[:40, 0] += 1000 * synthetic_ecg(2, 250).signal[round(250 * HEART.beats[0]) - 20 :][:40, 0]
    assert not process(x, unlabelled, mode="live").beats


class Heights:
    def __init__(self, context):
        self.track, self._labels, self._signal = (
            Track("heights", ("height",)),
            context.info.labels,
            [],
        )

    def process(self, update):
        self._signal += update.clean.tolist()
        assert all(self._labels[beat.lead] == "ECG" for beat in update.beats)
        heights = [[self._signal[beat.sample][beat.lead]] for beat in update.beats]
        return rows_from(self.track, [beat.time for beat in update.beats], heights)


def test_a_plugin_finds_the_lead_among_its_channels_and_is_in_the_table(tmp_path, monkeypatch):
    monkeypatch.setitem(
        MEASURES, "heights", MeasureKind(f"{__name__}:Heights", "heart", False, plugin="heights")
    )
    x, info = amplifier("ECG")
    np.savez(tmp_path / "a.npz", signal=x, fs=250, labels=info.labels, units=info.units)
    options = ["--mode", "live", "--measure", "heights", "--jobs", 1]
    invoke(
        "process",
        tmp_path / "a.npz",
        "--out",
        tmp_path / "out",
        "--table",
        tmp_path / "t.csv",
        *options,
    )
    assert pd.read_csv(tmp_path / "t.csv")["heights:height"][0] == pytest.approx(
        1000 * HEART.signal.max(), rel=0.2
    )


def test_the_table_has_the_fetal_rate_and_variability(tmp_path):
    scene = fetal_scene(60)
    np.savez(tmp_path / "a.npz", signal=scene.signal, fs=scene.info.fs, labels=scene.info.labels)
    invoke("process", tmp_path / "a.npz", "--out", tmp_path / "out", "--table", tmp_path / "t.csv")
    row, intervals = pd.read_csv(tmp_path / "t.csv").iloc[0], np.diff(scene.times)
    assert row.fetal_hr == pytest.approx(60 / intervals.mean(), abs=1) and row.fetal_coverage > 80
    assert row.fetal_sdnn == pytest.approx(1000 * intervals.std(), rel=0.2) and row.hr < 100
