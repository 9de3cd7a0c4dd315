"""Each channel is cleaned as its kind needs, and an ECG beside EEG changes nothing of the EEG."""

import json
import re

import numpy as np
import pytest

import streamecg
from helpers import invoke, ragged, until
from lsl_helpers import Receiver, outlet, running, unique
from streamecg import Pipeline, SignalInfo, synthetic_ecg

LABELS = ("Fp1", "Cz", "EOG", "ECG", "Trigger")
INFO = SignalInfo(250, LABELS, ("uV",) * 4 + ("",))
X = np.c_[10 * np.random.default_rng(0).standard_normal((7500, 4)), np.zeros(7500)]
X[:, 3:4] += 1000 * synthetic_ecg(30, 250).signal + 300
X[:, [0, 2]] += 200 * np.exp(-(((np.arange(7500) % 700 - 350) / 20) ** 2))[:, None]  # blinks
ROWS = [
    ("Fp1", "eeg", ["cleaned", "reference"]),
    ("Cz", "eeg", ["cleaned"]),
    ("EOG", "eog", ["reference"]),
    ("ECG", "ecg", ["lead"]),
    ("Trigger", "auxiliary", []),
]
MODES = [{"mode": "live"}, {"mode": "live", "denoise": "on"}, {"mode": "precise"}]


@pytest.mark.parametrize("options", MODES, ids=str)
@pytest.mark.slow
def test_the_ecg_is_cleaned_as_if_alone_and_so_is_the_eeg(options):
    options = options | {"mains": "off", "measure": "none"}
    alone = streamecg.process(X[:, 3], SignalInfo(250, ("ECG",), ("uV",)), **options).clean
    eeg = streamecg.process(X[:, :3], INFO.pick([0, 1, 2]), **options).clean
    named = streamecg.process(X, INFO, channels="Fp1,ECG,Cz", **options).clean
    np.testing.assert_array_equal(named, np.c_[eeg[:, 0], alone, eeg[:, 1]])
    pipeline = Pipeline(INFO, **options)
    outputs = [*map(pipeline.process, ragged(X)), pipeline.flush()]
    assert pipeline.clean_info.labels == ("Fp1", "Cz")
    np.testing.assert_array_equal(np.concatenate([out.clean for out in outputs]), eeg)
    drawn = np.concatenate([out.drawn for out in outputs])
    assert [INFO.labels[c] for c in pipeline.plan.table.drawn] == ["Fp1", "Cz", "ECG", "EOG"]
    np.testing.assert_array_equal(drawn[:, :3], np.c_[eeg, alone])


def test_a_users_stage_and_kept_channels_are_as_without_the_ecg():
    class Late:
        delay, held = 0.004, np.empty((0, 2))

        def process(self, samples):
            both = np.r_[self.held, samples]
            self.held = both[-1:]
            return -both[:-1]

        def flush(self):
            return -self.held

        def reset(self):
            pass

    kept = streamecg.process(X, INFO, mode="live", others="keep", stages=[Late()]).clean
    np.testing.assert_array_equal(
        kept, np.c_[-streamecg.process(X, INFO, mode="live").clean, X[:, 2:]]
    )


def test_the_cleaned_outlet_carries_the_table():
    source = outlet(name := unique(), 250, LABELS, kind="EEG")
    with running(name):
        until(source.have_consumers)
        info = Receiver(f"{name}-clean").info
    stored = json.loads(info.desc().child("streamecg").child_value("channel_table"))
    assert [(row["label"], row["kind"], row["roles"]) for row in stored] == ROWS
    assert info.get_channel_labels() == ["Fp1", "Cz"]


def test_the_reports_strips_show_the_ecg(tmp_path):
    np.savez(tmp_path / "a.npz", x=X, fs=250, labels=LABELS)
    invoke("process", tmp_path / "a.npz", "--out", tmp_path / "out", "--plot")
    report = (tmp_path / "out/report.html").read_text("utf-8")
    assert re.search(r"Typical 10 s, from [\d:]+, ECG", report)
