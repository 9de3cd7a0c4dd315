"""Pulses on the clock, and the sinks that they go to. How late they come is a benchmark's matter."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pylsl
import pytest

from hearts import steady, with_intervals
from helpers import invoke, until
from lsl_helpers import Receiver, Run, outlet, recorded, send, unique
from receivers import osc_receiver, trigger_box
from streamecg import SettingsError

ECG, BEATS = with_intervals(steady(120, 26))
EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


def test_pulses_reach_the_outlet_the_recording_osc_a_trigger_box_and_the_examples(tmp_path):
    name = unique("p 7")
    out = outlet(name, 250)
    with osc_receiver() as (port, messages), trigger_box() as (box, box_end):
        sinks = (
            "--send",
            f"osc:127.0.0.1:{port}",
            "--send",
            f"serial:{box}",
            "--record",
            tmp_path / "r.xdf",
        )
        with Run("--stream", name, "--at", "100,-150", *sinks) as monitor:
            pulses = Receiver(f"{name}-pulses")
            examples = [
                subprocess.Popen(
                    [sys.executable, EXAMPLES / "pulses" / script, name],
                    stdout=subprocess.PIPE,
                    text=True,
                )
                for script in ("tone.py", "systole_and_diastole.py")
            ]
            for example in examples:
                assert example.stdout.readline() == "Ready.\n"
            until(out.have_consumers)
            start = send(out, ECG, 250, 2)
            time.sleep(0.7)  # for the last beat's pulses
            rows, stamps = pulses.wait_for(10), pulses.stamps
            assert monitor.stop() == 0
        sent = os.read(box_end, 4096)
    assert pulses.info.get_channel_labels() == ["offset", "late"]
    assert 0 <= rows[:, 1].min() <= rows[:, 1].max() <= 5
    due = stamps - rows[:, 1] / 1000 - rows[:, 0] / 1000 - start
    misses = np.abs(due[:, None] - BEATS).min(axis=1)[due < BEATS[-1] + 0.1]
    assert misses[rows[: len(misses), 0] > 0].max() < 0.004
    assert misses.max() < 0.025
    assert f"pulses {len(rows)}, late by" in monitor.text
    np.testing.assert_array_equal(
        recorded(tmp_path / "r.xdf", f"{name}-pulses")[0]["time_series"], rows
    )
    address = f"/streamecg/{name.replace(' ', '_')}"
    np.testing.assert_allclose(
        [values for at, values in messages if at == f"{address}/pulse"], rows
    )
    assert {f"{address}/{track}" for track in ("beats", "hrv", "waves", "events")} <= {
        at for at, _ in messages
    }
    # A zero comes first, as some boxes rest high.
    assert set(sent[1::2]) == {1, 2} and set(sent[::2]) == {0} and len(sent) <= 2 * len(rows) + 1
    tones, trials = (example.communicate(timeout=30)[0] for example in examples)
    assert "tone at R +100 ms" in tones
    assert "systole" in trials and "diastole" in trials


@pytest.mark.slow
def test_late_pulses_are_skipped_long_bursts_are_said_and_lost_receivers_hold_up_nothing():
    name = unique()
    out = outlet(name, 250)
    with osc_receiver() as (port, _):
        pass
    with trigger_box() as (box, box_end):
        sinks = (
            "--send",
            f"osc:127.0.0.1:{port}",
            "--send",
            f"serial:{box}",
            "--send",
            "serial:/no/such/port",
        )
        with Run("--stream", name, "--at", "1,420", *sinks) as monitor:
            clean, pulses = Receiver(f"{name}-clean"), Receiver(f"{name}-pulses")
            until(out.have_consumers)
            os.close(box_end)
            start = send(out, ECG[:2000], 250, 50)
            monitor.wait_for("OSC failing: nothing listens")
            with osc_receiver(port) as (_, messages):
                send(out, ECG[2000:], 250, 50, start=start + 8)
                monitor.wait_for("OSC resumed")
            assert len(clean.wait_for(len(ECG))) == len(ECG)
            assert set(pulses.rows[:, 0]) == {420}
            assert monitor.stop() == 0
    assert messages
    assert (
        "long bursts: the source sends bursts of" in monitor.text
        and "pulses at 1 ms" in monitor.text
    )
    assert int(monitor.text.rpartition("skipped ")[2].split(".")[0]) >= 15
    assert "there is no port /no/such/port" in monitor.text
    assert monitor.text.count("trigger box failing") >= 2


def test_a_trigger_box_that_takes_nothing_is_reported():
    from streamecg.io.sinks import make_sink
    from streamecg.io.sinks.base import Stream
    from streamecg.io.stream_header import StreamHeader
    from streamecg.live.pulses import PULSES

    with trigger_box() as (box, _):
        sink = make_sink(f"serial:{box}")
        filler = os.open(box, os.O_WRONLY | os.O_NONBLOCK | os.O_NOCTTY)
        sink.prepare()
        for _ in range(3):
            with suppress(BlockingIOError):
                while True:
                    os.write(filler, b"x")
            time.sleep(0.1)
        stream = Stream(PULSES, StreamHeader(None, "float32", "", {"offsets": "50.0"}))
        until(
            lambda: (
                sink.write(stream, np.array([[50.0, 0.1]]), [pylsl.local_clock()]) or sink.trouble
            )
        )
        os.close(filler)
    assert "takes nothing" in sink.trouble
    assert "did not reach" in sink.close()


@pytest.mark.parametrize("offsets", ["soon", "50,,", "nan", "9000"])
def test_wrong_offsets_are_refused(offsets):
    result = invoke("run", "--at", offsets)
    assert (result.exit_code, "such as 50,300" in result.output) == (2, True)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("osc:9000", "osc:HOST:PORT"),
        ("osc:127.0.0.1:0", "osc:HOST:PORT"),
        ("serial:COM3@fast", "PORT@BAUD"),
        ("serial:/no/port", "add --at"),
    ],
)
def test_wrong_sinks_are_refused(target, message):
    with pytest.raises(SettingsError, match=message):
        invoke("run", "--headless", "--send", target)
