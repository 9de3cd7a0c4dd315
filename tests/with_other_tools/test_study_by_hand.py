"""Three people are recorded, checked and put in a table, with the mouse and the keyboard alone."""

import time

import numpy as np
import pylsl
import pytest

from desktop import desktop
from hearts import steady, with_intervals
from helpers import invoke, samples_in, until
from lsl_helpers import outlet, send, started
from result_tables import column, table

# Each person's heart rate at rest, and in the task.
RATES = {"P01": (60, 75), "P02": (70, 80), "P03": (80, 100)}
START, SECONDS = "streamecg", 120


def record(screen, folder, code):
    """The device and the experiment play two minutes that have just passed, so that the test is quick."""
    device, experiment = (
        outlet("strap", 250, unit="mV"),
        outlet("experiment", 0, ("m",), kind="Markers", format="string"),
    )
    screen.await_window(START)
    time.sleep(2)  # for both to be listed
    if code == "P01":  # the window remembers these
        screen.press("alt+m", "Home", "space", "alt+o", "ctrl+a")
        screen.type(str(folder))
        screen.press("alt+c")
    screen.type(code)
    screen.click(0.3, 0.92)
    screen.await_window(f"streamecg: {code}")
    until(lambda: device.have_consumers() and experiment.have_consumers())
    rest, task = RATES[code]
    x = with_intervals(np.r_[steady(rest, rest), steady(task, task + 5)])[0][: 250 * SECONDS, None]
    start = pylsl.local_clock() - SECONDS
    for seconds, text in ((3, "rest"), (59, "pause"), (62, "task"), (118, "end")):
        experiment.push_sample([text], start + seconds)
    send(device, x, 250, 50, start=start)
    until(lambda: samples_in(folder / f"sub-{code}_run-01.xdf") == len(x))
    screen.press("ctrl+q")
    until(lambda: screen.title != f"streamecg: {code}")
    screen.press("alt+y")


def check(screen, folder, code):
    """Calls one beat of the rest ventricular, which is refused until the analysis is done."""
    screen.await_window(f"streamecg: sub-{code}_run-01.xdf")
    corrections = folder / f"sub-{code}_run-01-corrections.csv"
    screen.press("shift+Right")
    until(lambda: screen.press("period", "v") or time.sleep(1) or corrections.exists(), 200)
    screen.press("ctrl+Return")
    until(lambda: "checked" in corrections.read_text("utf-8"))


def test_a_study_from_the_start_window_to_its_table(tmp_path, monkeypatch):
    folder = tmp_path / "study"
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    with desktop() as screen, started(env=screen.environment) as launcher:
        for code in RATES:
            record(screen, folder, code)
        until(lambda: samples_in(folder / "sub-P03_run-01.xdf"))
        time.sleep(1)
        screen.await_window(START)
        screen.click(0.8, 0.152, times=2)
        for code in RATES:
            check(screen, folder, code)
        screen.press("ctrl+d")
        screen.await_window("streamecg: conditions")
        for start, stop in (("rest", "pause"), ("task", "end")):
            screen.press("alt+a", "Tab", "ctrl+a")
            screen.type(start)
            screen.press("Tab", "Tab", "ctrl+a")
            screen.type(stop)
        screen.press("Return")
        screen.await_window("streamecg: sub-P03_run-01.xdf")
        screen.press("ctrl+e")
        screen.await_window("streamecg: export")
        screen.press("Return")
        until((tmp_path / "study-results/table-report.html").exists, 200)
        screen.press("ctrl+q")
        screen.await_window(START)
        screen.press("ctrl+q")
        assert launcher.wait(30) == 0
    rows = table(tmp_path / "study-results/table.csv")
    assert [(row["participant"], row["marker"], row["corrected"]) for row in rows] == [
        (code, *epoch) for code in RATES for epoch in (("rest", "1"), ("task", "0"))
    ]
    assert column(rows, "hr") == pytest.approx(np.ravel([*RATES.values()]), abs=1)
    typed = "--table", tmp_path / "typed.csv", "--condition", "rest..pause,task..end"
    invoke("process", folder, "--out", tmp_path / "typed", *typed)
    assert table(tmp_path / "typed.csv") == rows
