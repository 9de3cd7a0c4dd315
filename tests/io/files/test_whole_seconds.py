"""A file whose stamps are whole seconds has its true rate, its gaps, and no others."""

import numpy as np
import pytest

from faulty_senders import Sender
from file_makers import markers_of, opened, xdf_bytes, xdf_stream
from streamecg import process, read, synthetic_ecg
from streamecg.timing.stamp_scan import StampScan

KINDS = [(360, 1, "clock"), (256, 12, "push"), (250, 10, "burst"), (130, 73, "burst")]


def scanned(sender, start, seconds=60):
    """The scan of this sender, and the rows that follow its losses."""
    index, stamps, _ = zip(*sender.packets(seconds, start))
    scan = StampScan(sender.fs)
    for piece in np.array_split(np.concatenate(stamps), 3):
        scan.scan(piece)
    scan.finish()
    return scan, np.flatnonzero(np.diff(np.concatenate(index)) > 1) + 1


@pytest.mark.parametrize("phase", [0.0, 0.26, 0.55, 0.85])
@pytest.mark.parametrize(
    "faults", [{}, {"drift": -0.013}, {"stalls": [(9, 0.8), (33, 2.5)]}], ids=str
)
@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_with_no_loss_there_is_no_gap(kind, faults, phase):
    sender = Sender(*kind, resolution=1.0, **faults)
    scan, _ = scanned(sender, 5000 + phase)
    assert scan.places == [] and scan.rate == pytest.approx(1 / sender.time_of(1), rel=2e-3)
    times = np.array([3.0, 20, 45])
    np.testing.assert_allclose(
        sender.time_of(scan.samples_at(5000 + phase + times)), times, atol=0.12
    )


@pytest.mark.parametrize("phase", [0.0, 0.26, 0.55, 0.85])
@pytest.mark.parametrize("kind", KINDS[:3], ids=str)
def test_each_loss_has_a_gap_at_its_place(kind, phase):
    sender = Sender(*kind, resolution=1.0, losses=[(14, 2.1), (26.5, 0.25), (40.3, 0.6)])
    scan, true_rows = scanned(sender, 5000 + phase)
    rows, lost = np.transpose(scan.places)
    distances = np.abs(rows - true_rows[:, None]) / sender.fs
    assert distances.min(axis=1).max() < 0.16 and distances.min(axis=0).max() < 1.2
    assert lost.sum() / sender.fs == pytest.approx(2.95, abs=0.15)


@pytest.mark.parametrize("phase", [0.0, 0.26, 0.55])
def test_a_loss_after_a_backlog_has_a_gap_at_its_place(phase):
    sender = Sender(250, 1, "push", resolution=1.0, stalls=[(20, 3)], losses=[(21, 2)])
    scan, (row,) = scanned(sender, 5000 + phase)
    assert min(abs(place - row) for place, _ in scan.places) < 0.16 * 250


def test_small_losses_in_many_seconds_are_no_lower_rate():
    scan, rows = scanned(
        Sender(
            250,
            1,
            resolution=1.0,
            losses=[(at, 0.1) for at in (3, 5, 12, 16, 18, 27, 33, 36, 47, 49, 57)],
        ),
        5000.3,
    )
    assert np.abs(np.array(scan.places)[:, :1] - rows).min(axis=0).max() < 0.16 * 250
    assert scan.rate == pytest.approx(250, rel=1e-3)


def test_time_that_starts_again_is_a_break():
    scan, _ = scanned(Sender(250, 1, resolution=1.0, steps=[(20, -30)]), 5000.25)
    assert scan.places == [(5000, 250)] and scan.rate == pytest.approx(250)


def test_a_sender_that_wakes_once_a_second_has_no_rounded_stamps():
    scan, _ = scanned(Sender(250, 250, "push", jitter=1e-4), 5000.004)
    assert scan.samples_at(np.array([5030.004])) == pytest.approx(7500, abs=1)


@pytest.mark.parametrize("suffix", [".xdf", ".csv"])
def test_every_interval_that_is_measured_is_a_true_one(tmp_path, suffix):
    ecg, path = synthetic_ecg(60, 250), tmp_path / f"a{suffix}"
    index = np.delete(np.arange(15_000), np.r_[3630:3700, 7000:7600, 11_020:11_060])
    stamps, values = np.floor(1_700_000_000.3 + index / 250), ecg.signal[index, 0]
    if suffix == ".xdf":
        offsets = [(1_700_000_000 + at, 2 + 2e-5 * at) for at in range(0, 61, 5)]
        markers = xdf_stream(2, ["go"], [1_700_000_052.3], kind="Markers", fs=0, format="string")
        path.write_bytes(xdf_bytes(xdf_stream(1, values, stamps, offsets=offsets), markers))
        assert markers_of(opened(path)[0]) == [(pytest.approx(50, abs=0.02), "go")]
    else:
        rows = [f"{stamp:.0f},{value:.4f}" for stamp, value in zip(stamps, values)]
        path.write_text("\n".join(["timestamp,ecg", *rows]))
    signal, info = read(path)
    assert info.fs == 250 and len(signal) == pytest.approx(15_000, abs=3)
    measured = [beat for beat in process(signal, info).labelled if np.isfinite(beat.rr)]
    for beat in measured:
        nearest = np.abs(ecg.beats - beat.time).argmin()
        assert beat.rr == pytest.approx(ecg.beats[nearest] - ecg.beats[nearest - 1], abs=0.01)
    assert len(measured) > 50


@pytest.mark.parametrize(
    ("fs", "size", "drift"),
    [
        (240, 32, 0),
        (245, 50, 0),
        (180, 100, 0),
        (250, 25, -0.005),
        (250, 125, -0.01),
        (130, 250, -0.001),
        (250, 275, 0),
    ],
)
def test_seconds_that_are_regularly_one_packet_short_have_lost_nothing(fs, size, drift):
    scan, _ = scanned(Sender(fs, size, "burst", drift, 0.005, resolution=1.0), 5000.37, seconds=300)
    assert scan.places == [] and scan.rate == pytest.approx(fs * (1 + drift), rel=2e-3)


def test_a_file_of_four_seconds_has_its_rate(tmp_path):
    values = synthetic_ecg(4, 250).signal[:, 0]
    rows = [f"{int(1.7e9 + 0.37 + i / 250)},{value:.4f}" for i, value in enumerate(values)]
    (tmp_path / "a.csv").write_text("\n".join(["timestamp,ecg", *rows]))
    signal, info = read(tmp_path / "a.csv")
    assert (info.fs, len(signal)) == (250, 1000)


def test_one_stamp_for_the_packet_of_each_second_is_the_time_of_its_end(tmp_path):
    stamps = 5000.366 + 1 + np.arange(5000) // 250
    markers = xdf_stream(2, ["go"], [5010.37], kind="Markers", fs=0, format="string")
    signal = xdf_stream(1, synthetic_ecg(20, 250).signal, stamps)
    (tmp_path / "a.xdf").write_bytes(xdf_bytes(signal, markers))
    assert markers_of(opened(tmp_path / "a.xdf")[0]) == [(10, "go")]
