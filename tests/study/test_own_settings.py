"""A recording is processed with the channels and settings that it was made with."""

import json
from contextlib import ExitStack

import numpy as np
import pytest

import streamecg
from group_recordings import FS, HEARTS, LABELS, RATES, SECONDS, GroupFile
from helpers import samples_in, until
from lsl_helpers import outlet, pylsl, running, send, unique
from result_tables import study
from streamecg import Settings
from streamecg.control.commands import Command
from streamecg.study.review.study import ReviewOptions, Study

WITH_REFERENCE = np.column_stack((HEARTS, np.random.default_rng(0).normal(size=len(HEARTS))))


def recorded(folder, events=(), **settings):
    with GroupFile(folder / "a.xdf") as file:
        file.signal("amp", WITH_REFERENCE, (*LABELS, "REF"))
        file.run("bob", "amp", events=events, **settings)
    return folder / "a.xdf"


def used(file, *flags):
    """The table's row, the settings that made it, and what was printed."""
    (row,), said = study(file, file.parent / "out", *flags)
    summary = json.loads((file.parent / "out/a-summary.json").read_text("utf-8"))
    return row, summary["settings"], said


def test_real_runs_on_one_amplifier_give_each_persons_rate(tmp_path):
    """Three runs are given their channel. Dora's begins on Anna's, and gets hers from the window."""
    name, folder = unique("amp"), tmp_path / "study"
    folder.mkdir()
    amplifier, views = outlet(name, FS, LABELS), []
    choices = [*({"channels": label} for label in LABELS[:3]), {"lead": "ECG1"}]
    with ExitStack() as stack:
        for person, choice in zip(RATES, choices):
            run = running(name, prefix=f"{name}-{person}", measure="none", **choice)
            views.append(view := stack.enter_context(run)[1])
            until(lambda view=view: view.said("Outlets:"), 200)
            view.waiting.append(Command("record", (folder / f"{person}.xdf",)))
        views[-1].waiting.append(Command("settings", ({"lead": "ECG4"},)))
        until(lambda: views[-1].said("lead = ECG4") and not any(view.waiting for view in views))
        send(amplifier, HEARTS, FS, 25, start=pylsl.local_clock() - SECONDS, paced=False)
        files = [folder / f"{person}.xdf" for person in RATES]
        until(lambda: all(samples_in(file) > 0.9 * len(HEARTS) for file in files))
    rows, _ = study(folder, tmp_path / "out")
    assert [(row["participant"], row["lead"], float(row["hr"])) for row in rows] == [
        (f"{name}-{person}", label, pytest.approx(rate, abs=1))
        for (person, rate), label in zip(RATES.items(), LABELS)
    ]


def test_what_says_whose_heart_and_which_interference_is_taken_and_nothing_else(tmp_path):
    own = {"channels": ["ECG2"], "reference": ["REF"], "canceller": "lms", "taps": 8, "step": 0.001}
    own |= {"mains": "60", "band_pass": [1.0, 40.0], "moving_average": 0.01}
    file = recorded(tmp_path, **own, baseline=0.05, denoise="on", hrv_window=30)
    row, settings, said = used(file)
    assert {name: settings[name] for name in own} == own
    assert [settings[name] for name in ("baseline", "denoise", "hrv_window")] == [0.5, "auto", 60]
    assert (row["participant"], float(row["hr"])) == ("bob", pytest.approx(49, abs=1))
    assert "recorded with --channels ECG2 --mains 60 --reference REF --canceller lms" in said
    reviewed = Study(ReviewOptions(str(file)))
    plan = reviewed.open(reviewed.items[0], tmp_path)[0].plan
    assert (plan.leads, plan.settings.taps, plan.settings.mode) == ([1], 8, "precise")
    _, settings, _ = used(file, "--canceller", "nlms", "--mains", "auto")
    assert [settings[name] for name in ("step", "mains", "taps")] == ["auto", "auto", 8]


def test_python_takes_them_too_unless_it_is_given_others(tmp_path):
    file, quick = recorded(tmp_path, channels="ECG2"), {"mode": "live", "measure": "none"}
    assert streamecg.process(file, **quick).info.labels == ("ECG2",)
    other = streamecg.process(file, settings=Settings(channels="ECG3", **quick))
    assert other.info.labels == ("ECG3",)
    assert streamecg.table(file, **quick).hr[0] == pytest.approx(49, abs=1)


@pytest.mark.parametrize("option", ["--channels", "--lead"])
@pytest.mark.parametrize("own", [{"channels": "ECG2", "lead": "ECG2"}, {"person": "bob=ECG2"}])
def test_another_channel_is_not_given_as_the_recorded_persons(tmp_path, own, option):
    row, _, said = used(recorded(tmp_path, **own), option, "ECG3")
    assert (row["participant"], float(row["hr"])) == ("", pytest.approx(93, abs=1))
    assert "bob was recorded on ECG2" in said


def test_what_auto_had_become_follows_another_preset(tmp_path):
    file = recorded(tmp_path, channels="ECG2", reference="REF")
    assert "--canceller" not in used(file)[2]
    assert used(file, "--preset", "eeg")[1]["canceller"] == "rls"


def test_the_heart_beside_a_recorded_eeg_can_be_processed_as_an_ecg(tmp_path):
    with GroupFile(path := tmp_path / "a.xdf") as file:
        file.signal("cap", WITH_REFERENCE[:, [4, 4, 1]], ("O1", "O2", "ECG"))
        file.run("bob", "cap", preset="eeg", canceller="rls", channels="O1", reference="ECG")
    row, settings, _ = used(path)
    assert (row["participant"], settings["channels"], settings["reference"]) == (
        "bob",
        ["O1"],
        ["ECG"],
    )
    row, _, _ = used(path, "--preset", "ecg")
    assert (row["participant"], row["lead"], round(float(row["hr"]))) == ("bob", "ECG", 49)


def test_the_last_change_in_the_window_counts(tmp_path):
    events = [
        (1, "settings: lead = ECG3"),
        (2, "settings: canceller = lms, step = 0.001, reference = REF"),
        (3, "settings: lead = ECG2, mode = precise"),
    ]
    row, settings, said = used(recorded(tmp_path, events, lead="ECG1"))
    assert (row["lead"], settings["canceller"], settings["step"]) == ("ECG2", "lms", 0.001)
    assert "changed during the run, and ended as --lead ECG2 --reference REF" in said
    assert used(recorded(tmp_path, [(1, "settings: lead = none")], lead="ECG2"))[1]["lead"] == []
