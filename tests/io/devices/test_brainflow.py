"""BrainFlow's boards, through its own drivers where a pseudo-terminal can stand in for the link."""

import re
import sys

import numpy as np
import pytest

from device_helpers import assert_true_intervals, bridged, host, real_ecg
from helpers import until
from lsl_helpers import Receiver, Run, running, unique
from radio_link import Link
from simulated_amplifiers import Cyton, Shimmer
from streamecg import Pipeline, SettingsError, StreamEcgError
from streamecg.io.devices import brainflow_board, make_device

brainflow = pytest.importorskip("brainflow")


@pytest.mark.parametrize(("board", "fs"), [("cyton", 250), ("cyton_daisy", 125)])
@pytest.mark.slow
def test_a_cytons_losses_are_gaps_in_the_right_place(board, fs):
    """The heart is a metronome, so that any interval but 0.8 s is false."""
    time = np.arange(60 * 250) / 250 % 0.8
    waves = ((0.2, 0.02, 150), (0.36, 0.01, 1200), (0.39, 0.01, -300), (0.62, 0.04, 300))
    signal = sum(size * np.exp(-0.5 * ((time - at) / width) ** 2) for at, width, size in waves)
    signal += 5 * np.random.default_rng(0).standard_normal(len(time))
    name, link = (
        unique(),
        Link(((4, 0.08), (6.1, 0.008), (7.6, 1.024), (11, 0.08)), ((12, 0.7, 0.7),)),
    )
    with (
        Cyton((signal + 40_000) / Cyton.MICROVOLTS, link) as cyton,
        running(name, labels="off", measure="none") as (_, view),
        bridged(f"brainflow:{board}:{cyton.path}", name),
    ):
        beats, raw = Receiver(f"{name}-beats"), Receiver(name)
        until(lambda: len(beats.rows) and beats.stamps[-1] > cyton.began + 15)
        samples = raw.rows
    assert (raw.info.nominal_srate(), raw.info.get_channel_units()[0]) == (fs, "uV")
    sent = signal.reshape(-1, 250 // fs).mean(axis=1)  # a Daisy's sample is the mean of two packets
    assert samples[:, 0].max() == pytest.approx(40_000 + sent.max(), abs=60)
    intervals = beats.rows[:, 0]
    np.testing.assert_allclose(intervals[np.isfinite(intervals)], 0.8, atol=0.004)
    assert np.isfinite(intervals).sum() >= 7
    steps = np.diff(raw.stamps) - 1 / fs
    assert steps[steps > 0.5 / fs][-3:] == pytest.approx([0.008, 1.024, 0.08], abs=0.03)
    gaps = [float(seconds) for seconds in re.findall(r"lost \(([\d.]+) s", " ".join(view.notices))]
    assert gaps[-3:] == pytest.approx(steps[steps > 0.5 / fs][-3:], abs=0.002)


def test_a_shimmer_gives_counts_at_its_own_rate():
    if not hasattr(brainflow.BoardIds, "SHIMMER3_BOARD"):
        pytest.skip("this BrainFlow has no Shimmer3")
    with Shimmer(np.arange(9000), rate=256) as shimmer:
        connection = make_device(f"brainflow:shimmer3:{shimmer.path}", host()).connect()
        info, samples = next(connection).info, next(connection).samples
        connection.close()
    assert (info.fs, info.units[0], samples[0, 0]) == (256, "counts", 0)


def test_ant_neuros_bipolar_inputs_are_there_for_the_ecg():
    rows, info = brainflow_board.signals(brainflow_board.board_id("ant_neuro_ee_511"))
    assert (rows, info.labels[23:26], info.units[0]) == (
        [*range(1, 29)],
        ("ch24", "BIP1", "BIP2"),
        "V",
    )
    assert set(Pipeline(info).plan.leads) <= {24, 25, 26, 27}
    assert brainflow_board.signals(brainflow_board.board_id("ant_neuro_ee_410"))[1].channels == 8


@pytest.mark.parametrize(
    ("address", "field"),
    [
        ("muse_2:Muse-1A2B", "serial_number"),
        ("muse_2:00:55:DA:B0:1A:2B", "mac_address"),
        ("ganglion_native:5E1B3C1D-7F0A-4B6E-9C2D-0123456789AB", "mac_address"),
        ("cyton_wifi:192.0.2.1", "ip_address"),
    ],
)
def test_each_kind_of_address_goes_where_the_driver_looks(address, field):
    parameters = make_device(f"brainflow:{address}", host()).parameters
    assert (getattr(parameters, field), parameters.serial_port) == (address.partition(":")[2], "")


def test_brainflows_playback_board_carries_a_real_ecg(tmp_path, record):
    x, name = 1000 * real_ecg(record, 250), unique()
    table = np.zeros((brainflow.BoardShim.get_num_rows(0), len(x)))
    table[0], table[2] = np.arange(len(x)) % 256, x + 40_000
    table[brainflow.BoardShim.get_timestamp_channel(0)] = 1.7e9 + np.arange(len(x)) / 250
    np.savetxt(tmp_path / "cyton.csv", table.T, "%.6f", "\t")
    with Run("--device", f"brainflow:playback:{tmp_path}/cyton.csv", "--name", name) as monitor:
        beats = Receiver(f"{name}-beats")
        beats.wait_for(16)
        assert_true_intervals(record, beats, 0.01)
        assert monitor.stop() == 0


def test_brainflows_faults_name_their_remedies(monkeypatch):
    for address, message in (
        ("cytn", "such as cyton"),
        ("streaming", "no board"),
        ("playback:/no/file", "FILE@BOARD"),
    ):
        with pytest.raises(SettingsError, match=message):
            make_device(f"brainflow:{address}", host())
    with pytest.raises(StreamEcgError, match="plug the device in"):
        next(make_device("brainflow:cyton:/no/such/port", host()).connect())
    monkeypatch.setitem(sys.modules, "brainflow", None)
    with pytest.raises(StreamEcgError, match="pip install brainflow"):
        make_device("brainflow:cyton", host())
