"""Who an outlet is: a receiver that reconnects by itself stays with one source and one layout."""

import time

import numpy as np
import pylsl
import pytest

from helpers import run, until
from lsl_helpers import Receiver, Run, Strap, outlet, send, unique
from streamecg import synthetic_ecg
from systems import needs_signals


def ids_of(name):
    return {stream.source_id() for stream in pylsl.resolve_byprop("name", name, 9, 1.5)}


@needs_signals
def test_a_receiver_does_not_slide_to_the_other_participant():
    name = unique()
    with Strap(name, "a", 1, heart_rate=60), Run("--stream", name) as first:
        first.wait_for("HR")
        assert ids_of(f"{name}-beats") == {f"streamecg:{name}-beats"}
        beats = Receiver(f"{name}-beats", recover=True)
        with Strap(name, f"{name}-b", 2, heart_rate=120), Run("--stream", f"{name}-b") as second:
            second.wait_for(f"{name} (id {name}-b):  HR")
            first.wait_for(f"{name} (id a):  HR")
            assert ids_of(f"{name}-beats") == {
                f"streamecg:{name}-beats{tag}" for tag in ("", f"@{name}-b")
            }
            assert first.stop() == 0
            other = Receiver(f"streamecg:{name}-beats@{name}-b")
            until(lambda: len(beats.rows) and len(other.rows) > 6)
            assert np.nanmax(beats.rows[:, 1]) < 70 < np.nanmin(other.rows[:, 1])


def test_runs_that_are_given_the_same_name_do_not_share_ids():
    names, shared = [unique(), unique()], unique("Ann")
    with (
        Strap(names[0], names[0], 1),
        Strap(names[1], names[1], 2),
        Run("--stream", names[0], "--name", shared) as first,
        Run("--stream", names[1], "--name", shared) as second,
    ):
        for monitor in (first, second):
            monitor.wait_for(f"Outlets: {shared}-clean")
        until(lambda: len(ids_of(f"{shared}-clean")) == 2)


def counted_back(true):
    """As liblsl stamps a chunk that was declared to be twice as fast."""
    return true[-1] + (true - true[-1]) / 2


@pytest.mark.slow
def test_a_new_layout_has_a_new_id():
    name = unique()
    out = outlet(name, 250)
    with Run("--stream", name) as monitor:
        clean, beats = Receiver(f"{name}-clean", recover=True), Receiver(f"{name}-beats")
        until(out.have_consumers)
        ecg = synthetic_ecg(12, 125).signal
        start = send(out, ecg[:500], 125, 5, stamp=counted_back)
        monitor.wait_for("using 125 Hz")
        (new_id,) = ids_of(f"{name}-clean")
        corrected, before = Receiver(new_id), len(clean.rows)
        send(out, ecg[500:1000], 125, 5, stamp=counted_back)
        corrected.wait_for(400)
        time.sleep(0.2)
        assert new_id.startswith(f"streamecg:{name}-clean#")
        assert (corrected.info.nominal_srate(), len(clean.rows)) == (125, before)
        assert clean.stamps[-1] < start + 4
        assert len(beats.rows) > 4
        assert not beats.is_lost


@pytest.mark.parametrize("name", ["", "O'Brien", "a\nb"])
def test_a_name_that_no_receiver_could_find_is_refused(name):
    result = run("run", "--name", name)
    assert (result.returncode, "--name" in result.stderr) == (2, True)
