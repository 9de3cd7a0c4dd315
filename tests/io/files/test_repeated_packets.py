"""A packet that another recorder has stored twice is read once, and no other sample is left out."""

import numpy as np
import pytest

from faulty_senders import Sender
from file_makers import markers_of, opened, xdf_bytes, xdf_stream
from streamecg import process, read, synthetic_ecg
from streamecg.timing.stamp_scan import StampScan

START = 5000.25


def stored(sender, seconds):
    """The index and the stamp of each row that a recorder gets from this sender."""
    index, stamps, _ = zip(*sender.packets(seconds, START))
    return np.concatenate(index), np.concatenate(stamps)


def noisy_ecg(seconds, fs):
    signal = synthetic_ecg(seconds, fs).signal[:, 0]
    return np.round(signal + np.random.default_rng(0).normal(0, 0.01, len(signal)), 3)


def scanned(index, stamps, values, fs, piece):
    """The scan of these rows, and the indices that it keeps."""
    scan, cuts = StampScan(fs), range(piece, len(index), piece)
    for rows, times in zip(np.split(index, cuts), np.split(stamps, cuts)):
        scan.scan(times, values[rows, None])
    scan.finish()
    return scan, np.concatenate(list(scan.repeats.without(np.split(index, cuts))))


@pytest.mark.parametrize("piece", [97, 100_000])
@pytest.mark.parametrize("faults", [{}, {"drift": 0.1}, {"losses": [(18.4, 1.2)]}], ids=str)
@pytest.mark.parametrize(
    "kind", [(130, 73, "burst"), (130, 73, "push"), (256, 12, "push"), (250, 25, "clock")], ids=str
)
def test_each_repeat_is_left_out_and_leaves_no_gap(kind, faults, piece):
    repeats = [0, 3, 20, 36, 36.8, 54, 71]
    index, stamps = stored(Sender(*kind, repeats=repeats, **faults), 80)
    values = noisy_ecg(80, kind[0])
    scan, kept = scanned(index, stamps, values, kind[0], piece)
    np.testing.assert_array_equal(values[kept], values[sent := np.unique(index)])
    assert [row for row, _ in scan.places] == (np.flatnonzero(np.diff(sent) > 1) + 1).tolist()
    assert scan.repeats.kept_row(len(index)) == len(sent)


@pytest.mark.parametrize(
    "sender",
    [
        Sender(250, 73, "burst", losses=[(at, 0.3) for at in range(3, 200, 4)]),
        Sender(250, 12, "push", stalls=[(at, 0.3) for at in range(3, 200, 4)]),
        Sender(250, 12, "push", resolution=0.1),
        Sender(250, 25, "arrival", jitter=0.015),
    ],
    ids=["losses", "stalls", "coarse stamps", "jitter"],
)
def test_hum_in_a_coarse_signal_and_a_periodic_signal_are_no_repeats(sender):
    index, stamps = stored(sender, 200)
    hum = np.round(12 * noisy_ecg(200, 250) + 5 * np.sin(np.arange(50_000) * np.pi / 5))
    for values in (hum, np.resize(noisy_ecg(2, 250)[:200], 50_000)):
        np.testing.assert_array_equal(scanned(index, stamps, values, 250, 20_000)[1], index)


@pytest.mark.parametrize("every", [0.1, 1.3])
@pytest.mark.parametrize("stamping", ["clock", "push", "burst"])
def test_frequent_repeats_are_all_left_out(stamping, every):
    index, stamps = stored(Sender(250, 25, stamping, repeats=[*np.arange(0, 40, every)]), 40)
    scan, kept = scanned(index, stamps, values := noisy_ecg(40, 250), 250, 20_000)
    np.testing.assert_array_equal(values[kept], values[np.unique(index)])
    assert scan.places == [] and scan.rate == pytest.approx(250, rel=1e-3)


def test_equal_samples_for_which_the_stamps_have_time_are_kept():
    index, stamps = stored(Sender(130, 73, "burst"), 20)
    values = noisy_ecg(20, 130)
    values[730:803] = values[657:730]
    np.testing.assert_array_equal(scanned(index, stamps, values, 130, 20_000)[1], index)


@pytest.mark.parametrize("suffix", [".xdf", ".csv"])
def test_a_file_with_repeats_gives_the_beats_and_markers_of_one_without(tmp_path, suffix):
    values, results = noisy_ecg(40, 130), []
    for repeats in ([], [5, 10.3, 15.9, 22]):
        index, stamps = stored(Sender(130, 73, "push", repeats=repeats), 40)
        path = tmp_path / f"{len(repeats)}{suffix}"
        if suffix == ".xdf":
            markers = xdf_stream(2, ["go"], [START + 30], kind="Markers", fs=0, format="string")
            path.write_bytes(xdf_bytes(xdf_stream(1, values[index], stamps, fs=130), markers))
        else:
            rows = [f"{at:.5f},{values[i]},{'go' * int(i == 3900)}" for at, i in zip(stamps, index)]
            path.write_text("\n".join(["time,ecg,marker", *rows]))
        results.append((*opened(path), [beat.time for beat in process(*read(path)).labelled]))
    (plain, plain_samples, plain_beats), (recording, samples, beats) = results
    np.testing.assert_array_equal(samples, plain_samples)
    assert beats == plain_beats and len(beats) > 40
    assert markers_of(recording) == markers_of(plain) == [(pytest.approx(30, abs=0.02), "go")]
    assert (
        recording.notes[-1] == "The source sent 292 samples twice, in 4 places. Each is used once."
    )
