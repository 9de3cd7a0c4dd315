"""Time goes on while a source is away, and no number comes from a rate that cannot be used."""

import numpy as np
import pylsl
import pytest

from hearts import steady, with_intervals
from helpers import until
from lsl_helpers import Receiver, Run, outlet, recorded, running, send, unique
from streamecg import synthetic_ecg

SLOW, FAST = (with_intervals(steady(rate, rate // 2))[0][:, None] for rate in (60, 110))


@pytest.mark.parametrize("reconnects", [False, True], ids=["silent", "reconnected"])
@pytest.mark.parametrize("outage", [10, 70, 500])
@pytest.mark.slow
def test_the_window_holds_what_is_truly_in_it(outage, reconnects):
    name = unique()
    source = outlet(name, 250)
    with running(name, measure="hrv"):
        clean, hrv = Receiver(f"{name}-clean"), Receiver(f"{name}-hrv")
        until(source.have_consumers)
        start = pylsl.local_clock() - outage - 70
        back = start + len(SLOW) / 250 + outage
        send(source, SLOW, 250, 25, start=start)
        clean.wait_for(len(SLOW))
        if reconnects:
            del source
            source = outlet(name, 250)
            until(source.have_consumers)
        send(source, FAST, 250, 25, start=back)
        until(lambda: len(hrv.rows) and hrv.stamps[-1] > back + 25)
    rates = hrv.rows[hrv.stamps > back, 0][:25]
    if outage > 60:
        assert np.nanmax(np.abs(rates - 110)) < 2 and np.isfinite(rates[5:]).all()
    else:  # 30 beats in 30 s, and 27 in the 15 s since the return
        assert rates[15] == pytest.approx(60 * 57 / 45, abs=3)


@pytest.mark.parametrize(
    ("declared", "true", "species"), [(250, 60, "human"), (1000, 400, "mouse")]
)
@pytest.mark.slow
def test_a_rate_that_cannot_be_used_is_said_and_the_recording_goes_on(
    tmp_path, declared, true, species
):
    name, x = unique(), synthetic_ecg(4, true).signal
    source = outlet(name, declared)
    with Run("--stream", name, "--species", species, "--record", tmp_path / "r.xdf") as run:
        clean = Receiver(f"{name}-clean")
        until(source.have_consumers)
        start = send(source, np.tile(x, (2, 1)), true, 4)
        clean.wait_for(2 * len(x))
        assert run.stop() == 0
    assert f"sends {true} Hz" in run.text and "no beats or measures are given" in run.text
    assert len(recorded(tmp_path / "r.xdf", name)[0]["time_stamps"]) == 2 * len(x)
    for track in ("beats", "hrv", "waves"):
        assert not [
            s
            for s in recorded(tmp_path / "r.xdf", f"{name}-{track}")
            if (s["time_stamps"] > start + 3).any()
        ]


def test_a_source_that_comes_back_is_taken_to_have_the_same_wrong_rate():
    name = unique()
    source = outlet(name, 180)
    with running(name, measure="hrv") as (_, view):
        until(source.have_consumers)
        start = pylsl.local_clock() - 80
        back = start + len(SLOW) / 250 + 6
        send(source, SLOW[:1000], 250, 25, start=start)
        until(lambda: view.said("using 250 Hz"))
        hrv = Receiver(f"{name}-hrv")
        send(source, SLOW[1000:], 250, 25, start=start + 4)
        until(lambda: len(hrv.rows) and hrv.stamps[-1] > start + 25)
        del source
        source = outlet(name, 180)
        until(source.have_consumers)
        send(source, SLOW, 250, 25, start=back)
        until(lambda: len(hrv.rows) and hrv.stamps[-1] > back + 25)
    np.testing.assert_allclose(hrv.rows[hrv.stamps > back, 0], 60, atol=1)
    assert sum("using" in notice for notice in view.notices) == 1
