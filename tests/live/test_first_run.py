"""While the kernels compile, a run shows the raw signal, then cleans, and at last catches up."""

import threading

import numpy as np
import pylsl
import pytest

import streamecg
from helpers import until
from lsl_helpers import Receiver, Recorded, outlet, send, unique
from streamecg import Settings, synthetic_ecg
from streamecg.live import processor, rebuild
from streamecg.live.messages import Samples
from streamecg.live.session import Session
from streamecg.live.source import SourceSearch

ECG = synthetic_ecg(60, 250).signal.astype("f4")


class Drawn(Recorded):
    draws, raw, clean = True, 0, 0

    def send(self, message):
        super().send(message)
        if isinstance(message, Samples):
            self.raw = max(self.raw, message.raw_start + len(message.raw))
            self.clean = max(self.clean, message.clean_start + len(message.output.clean))


@pytest.mark.parametrize("denoise", ["off", "on"])
def test_nothing_is_lost_the_numbers_are_the_same_and_no_pulse_is_for_the_past(
    monkeypatch, denoise
):
    """The compiler is held back, as a slow machine would hold it."""
    may_clean, may_analyse = threading.Event(), threading.Event()
    monkeypatch.setattr(rebuild, "precompile", lambda *_: may_analyse.wait())
    monkeypatch.setattr(
        processor, "missing_parts", lambda parts: [] if may_clean.is_set() else parts
    )
    source, view = outlet(name := unique(), 250), Drawn()
    settings = Settings(denoise=denoise)
    session = Session(SourceSearch(name), settings, [view], offsets=[50], starts_early=True)
    thread = threading.Thread(target=session.run)
    thread.start()
    try:
        clean, beats, pulses = (
            Receiver(f"{name}-{track}") for track in ("clean", "beats", "pulses")
        )
        until(source.have_consumers)
        start = pylsl.local_clock() - 70
        send(source, ECG[:2500], 250, 25, start=start)
        until(lambda: view.raw == 2500)
        assert (view.clean, len(clean.rows)) == (0, 0)
        may_clean.set()
        send(source, ECG[2750:12_500], 250, 25, start=start + 11)
        until(lambda: len(clean.rows) == 12_250 and view.clean == 12_500)
        assert not len(beats.rows)
        may_analyse.set()
        beats.wait_for(1)
        send(source, ECG[12_500:], 250, 25, start=start + 50)
        x = ECG.copy()
        x[2500:2750] = np.nan
        expected = streamecg.process(x, 250, mode="live", denoise=denoise)
        rows, found = clean.wait_for(14_750), beats.wait_for(len(expected.beats) - 1)
    finally:
        may_analyse.set()
        session.stopping.set()
        thread.join()
    np.testing.assert_array_equal(rows, np.delete(expected.clean, np.s_[2500:2750], 0).astype("f4"))
    np.testing.assert_allclose(
        beats.stamps - start, [beat.time for beat in expected.beats[: len(found)]], atol=1e-4
    )
    assert not len(pulses.rows)


def test_a_wrong_rate_does_not_make_the_cleaning_wait_for_the_compiler(monkeypatch):
    may_analyse = threading.Event()
    monkeypatch.setattr(rebuild, "precompile", lambda *_: may_analyse.wait())
    monkeypatch.setattr(
        processor, "missing_parts", lambda parts: [p for p in parts if not p.is_for_cleaning]
    )
    source, view = outlet(name := unique(), 400), Drawn()
    session = Session(SourceSearch(name), Settings(), [view], starts_early=True)
    thread = threading.Thread(target=session.run)
    thread.start()
    try:
        until(source.have_consumers)
        start, cleaned, rates = pylsl.local_clock() - 70, [], []
        session.publisher.listeners["clean"] = lambda _, stamps: cleaned.extend(stamps)
        session.publisher.listeners["beats"] = lambda rows, _: rates.extend(rows[:, 1])
        send(source, ECG[:5000], 250, 25, start=start)
        until(lambda: len(cleaned) == 5000 and view.said("using 250 Hz"))
        may_analyse.set()
        until(lambda: len(rates) > 20)
    finally:
        may_analyse.set()
        session.stopping.set()
        thread.join()
    assert len(cleaned) == 5000 and np.all(np.diff(cleaned) > 0)
    assert np.nanmedian(rates) == pytest.approx(72, abs=3)


def test_a_source_that_comes_back_during_compiling_is_taken_at_once(monkeypatch):
    may_analyse = threading.Event()
    monkeypatch.setattr(rebuild, "precompile", lambda *_: may_analyse.wait())
    monkeypatch.setattr(
        processor, "missing_parts", lambda parts: [p for p in parts if not p.is_for_cleaning]
    )
    session = Session(SourceSearch(name := unique()), Settings(), [Drawn()], starts_early=True)
    start, cleaned, beats = pylsl.local_clock() - 70, [], []
    session.publisher.listeners["clean"] = lambda _, stamps: cleaned.extend(stamps)
    session.publisher.listeners["beats"] = lambda _, stamps: beats.extend(stamps)
    thread = threading.Thread(target=session.run)
    thread.start()
    try:
        for count, first in enumerate((0, 3000), 1):
            source = outlet(name, 250)
            until(source.have_consumers)
            send(source, ECG[first : first + 2500], 250, 25, start=start + first / 250)
            until(lambda count=count: len(cleaned) == 2500 * count)
            del source
            until(lambda: session.status.trouble)
    finally:
        may_analyse.set()
        session.stopping.set()
        thread.join()
    np.testing.assert_allclose(np.array(cleaned) - start, np.r_[:2500, 3000:5500] / 250, atol=1e-4)
    true = synthetic_ecg(60, 250).beats
    assert (
        len(beats) > 21 and np.abs(np.subtract.outer(beats, start + true)).min(axis=1).max() < 0.004
    )
    assert session.status.lost == 500
