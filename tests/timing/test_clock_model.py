"""Whatever a sender does to its stamps, each sample comes once, near its true time, and no gap is unseen."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest

from faulty_senders import Packet, Sender, as_pulled
from streamecg import synthetic_ecg
from streamecg.timing.repeats import Repeat
from streamecg.timing.source_timing import SourceTiming
from streamecg.timing.stamp_scan import StampScan
from streamecg.timing.stamps import Spacing
from streamecg.timing.timeline import Chunk, Timeline, stamp_if_steady

START = 5000.25


class Received:
    """A sender's packets after the timing, on a simulated clock. ``errors`` are those of the stamps.

    ``rates`` are the fitted ones, from when results may be given.
    If ``busy`` is given, the packets come as ``as_pulled`` has them. A sample is its own index, unless
    ``values`` are given.
    """

    def __init__(self, sender, seconds, seed=0, *, pace=1.0, busy=None, values=None):
        timing, held, parts, self.notices = SourceTiming(sender.fs), [], [], []
        self.rates = []
        packets = [*sender.packets(seconds, START, seed)]
        for index, stamps, arrival in packets if busy is None else as_pulled(packets, seed, busy):
            # Repeats are found by a row's sum, in which the index then cancels.
            rows = index[:, None] * 1.0 if values is None else np.c_[index, values[index] - index]
            held.append((rows, stamps, now := START + arrival / pace))
            if timing.format or timing.learn(*[*zip(*held)][1:], now, 0.0):
                for chunk in held:
                    parts += self._feed(timing, *chunk)
                    timing.timeline.refit()
                held = []
                if timing.timeline.is_rate_measured:
                    self.rates.append(timing.timeline.rate)
                self.notices += timing.timeline.clock.notices
                timing.timeline.clock.notices.clear()
        self.chunks = [part for part in [*parts, *timing.release()] if not isinstance(part, Repeat)]
        self.repeats = [part for part in parts if isinstance(part, Repeat)]
        self.sent = np.unique(np.concatenate([packet.index for packet in packets]))
        self.index = np.concatenate([chunk.samples[:, 0] for chunk in self.chunks]).astype(int)
        self.stamps = np.concatenate([chunk.stamps for chunk in self.chunks])
        self.errors = self.stamps - START - sender.time_of(self.index)
        self.gaps = {int(chunk.samples[0, 0]): chunk.lost for chunk in self.chunks if chunk.lost}
        self.lost = sum(chunk.lost for chunk in self.chunks if not chunk.is_break)
        self.true_gaps = {
            int(b): int(b - a - 1) for a, b in zip(self.sent, self.sent[1:]) if b > a + 1
        }

    @staticmethod
    def _feed(timing, samples, stamps, arrival):
        """As in a run, the compiled loop takes the blocks that it can."""
        if timing.is_steady and stamp_if_steady(
            steady := timing.steady(0.0), stamps, arrival, even := stamps * 0
        ):
            timing.note_steady(steady, samples, stamps, arrival)
            return [Chunk(samples, even, 0)]
        return timing.feed(samples, stamps, arrival, 0.0)


def scanned(stamps, fs, spacing=Spacing.UNKNOWN):
    """The finished scan of a file with these stamps."""
    scan = StampScan(fs, spacing=spacing)
    scan.scan(stamps)
    scan.finish()
    return scan


def recorded(sender, seconds, seed=0):
    """The scan of the file that another recorder makes of this sender."""
    packets = sender.packets(seconds, START, seed)
    return scanned(np.concatenate([packet.stamps for packet in packets]), sender.fs)


@pytest.mark.parametrize("seed", range(54))
@pytest.mark.parametrize("busy", [None, 0.0], ids=["whole", "in pieces"])
@pytest.mark.slow
def test_random_mixtures_of_faults(seed, busy):
    sender = Sender.drawn(seed, 80)
    got = Received(sender, 80, seed, busy=busy)
    np.testing.assert_array_equal(got.index, got.sent)
    assert np.diff(got.stamps).min() > 0
    assert np.abs(got.errors).max() < 0.02 + 6 * sender.jitter
    assert got.true_gaps.keys() <= got.gaps.keys()
    slack = len(got.true_gaps) * (1 + 3 * sender.jitter * sender.fs)
    assert got.lost == pytest.approx(sum(got.true_gaps.values()), abs=slack)
    assert len(got.gaps) <= len(got.true_gaps) + len(sender.steps)
    assert sum("stepped" in notice for notice in got.notices) == (
        0 if sender.resolution else len(sender.steps)
    )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("mixture", [5, 7, 8, 11, 14])
def test_a_busy_receiver_that_pulls_bursts_in_pieces_gets_the_same_times(mixture, seed):
    sender = Sender.drawn(mixture, 22)
    whole, pieces = (Received(sender, 22, seed, busy=busy) for busy in (None, 0.1))
    np.testing.assert_array_equal(pieces.index, pieces.sent)
    assert pieces.true_gaps.keys() <= pieces.gaps.keys() and pieces.lost == whole.lost
    np.testing.assert_allclose(pieces.errors, whole.errors, atol=0.05)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("size", [10, 250])
def test_stamps_in_whole_seconds_outlast_a_stall_and_a_repeat_on_a_busy_receiver(size, seed):
    sender = Sender(500, size, origin=1.7e9, resolution=1.0, stalls=[(8, 0.8)], repeats=[12])
    got = Received(sender, 16, seed, busy=0.1)
    np.testing.assert_array_equal(got.index, got.sent)
    # The very last packets have no later ones to show that they were only late.
    assert min(got.gaps, default=7500) >= 7500 and np.abs(got.errors[:7500]).max() < 0.05


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("wrong_start", [False, True])
@pytest.mark.parametrize(("pace", "interrupted"), [(3e-4, 0.02), (1e-3, 0.15)])
def test_a_sender_that_is_interrupted_within_its_bursts_gets_the_right_times(
    pace, interrupted, wrong_start, seed
):
    faults = {"wrong_start": wrong_start, "losses": [(8, 1.1)], "repeats": [12]}
    sender = Sender(130, 73, "burst", pace=pace, interrupted=interrupted, **faults)
    got = Received(sender, 16, seed, busy=0.0)
    np.testing.assert_array_equal(got.index, got.sent)
    assert got.gaps == got.true_gaps and np.abs(got.errors).max() < 0.02


@pytest.mark.parametrize("seed", range(6))
def test_a_file_of_interrupted_bursts_has_their_gap_and_their_rate(seed):
    sender = Sender(130, 73, "burst", pace=3e-4, interrupted=0.02, losses=[(20, 1.1)])
    scan = recorded(sender, 60, seed)
    assert scan.places == [(35 * 73, 146)] and scan.rate == pytest.approx(130, rel=1e-3)


class SampleBySample(Sender):
    """Each sample arrives by itself, with the stamp of the device's clock."""

    def packets(self, seconds, start, seed=0):
        for index, stamps, arrival in super().packets(seconds, start, seed):
            for row, wait in enumerate(self._sending([seed, index[0]])):
                yield Packet(index[row : row + 1], stamps[row : row + 1], arrival + wait)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("resolution", "unit"), [(1.0, "s"), (0.1, "ms")])
def test_coarse_stamps_on_large_packets_that_trickle_in_keep_their_unit_and_rate(
    resolution, unit, seed
):
    options = {"resolution": resolution, "unit": unit, "pace": 3e-4, "interrupted": 0.03}
    got = Received(SampleBySample(130, 73, origin=1.7e9 + seed / 4, **options), 12, seed)
    assert not got.gaps and np.abs(got.errors).max() < 0.06


@pytest.mark.parametrize("backlog", [2, 5, 20])
def test_stamps_from_zero_are_moved_to_their_arrival_after_a_backlog_too(backlog):
    got = Received(Sender(origin=0.004, stalls=[(0, backlog)]), backlog + 5)
    assert not got.gaps and np.abs(got.errors).max() < 0.02


@dataclass
class DelayedSender(Sender):
    """Its link is 0.2 s slower from the sixth second until ``until``."""

    until: float = math.inf

    def packets(self, seconds, start, seed=0):
        for index, stamps, arrival in super().packets(seconds, start, seed):
            delay = np.clip(self.until + 0.3 - arrival, 0, 0.3) / 1.5 if arrival > 6 else 0.0
            yield Packet(index, stamps, arrival + delay)


def test_stamps_in_whole_seconds_tell_a_lasting_delay_from_a_loss():
    got = Received(DelayedSender(origin=1.7e9, resolution=1.0, losses=[(15, 0.2)], until=11), 20)
    assert got.gaps == pytest.approx(got.true_gaps, abs=2) and np.abs(got.errors).max() < 0.02


@pytest.mark.parametrize("phase", [0.0, 0.437])
@pytest.mark.parametrize("resolution", [0.1, 1.0])
@pytest.mark.parametrize(
    "fault",
    [
        {"losses": [(10, 0.12)]},
        {"losses": [(10.3, 2.3)]},
        {"repeats": [10]},
        {"steps": [(10.3, 3)]},
        {"steps": [(10.3, -3)]},
    ],
    ids=str,
)
def test_coarse_stamps_keep_a_lasting_delay_apart_from_a_later_fault(fault, resolution, phase):
    got = Received(DelayedSender(origin=1.7e9 + phase, resolution=resolution, **fault), 16)
    np.testing.assert_array_equal(got.index, got.sent)
    assert got.gaps == pytest.approx(got.true_gaps, abs=3) and np.abs(got.errors).max() < 0.03


def test_one_late_tick_before_a_long_loss_is_no_lasting_delay():
    sender = Sender(
        origin=1.7e9 + 0.02, resolution=1.0, stalls=[(9.95, 0.25)], losses=[(10.7, 2.1)]
    )
    got = Received(sender, 17)
    assert got.gaps == pytest.approx(got.true_gaps, abs=2) and np.abs(got.errors).max() < 0.02


@pytest.mark.parametrize("backlog", [4, 20])
def test_whole_seconds_that_begin_with_a_backlog_have_a_later_loss_in_its_place(backlog):
    faults = {"stalls": [(0, backlog)], "losses": [(backlog + 5.3, 0.2)]}
    got = Received(Sender(origin=1.7e9 + 0.21, resolution=1.0, **faults), backlog + 9)
    assert got.gaps == pytest.approx(got.true_gaps, abs=2) and np.abs(got.errors).max() < 0.02


def test_whole_seconds_that_come_faster_than_real_time_have_one_gap_for_a_loss():
    got = Received(
        Sender(250, 500, origin=1.7e9 + 0.3, resolution=1.0, losses=[(12, 2)]), 30, pace=8
    )
    assert got.gaps == pytest.approx(got.true_gaps, abs=1) and np.ptp(got.errors) < 0.01


@pytest.mark.parametrize(
    ("fs", "size", "stamping"), [(130, 73, "burst"), (130, 73, "arrival"), (250, 25, "arrival")]
)
def test_jitter_in_the_first_seconds_is_neither_a_wrong_rate_nor_a_loss(fs, size, stamping):
    runs = [Received(Sender(fs, size, stamping, jitter=0.015), 8, seed) for seed in range(20)]
    assert not any(got.gaps for got in runs)
    misses = [np.abs(np.array(got.rates) / fs - 1).max() for got in runs]
    assert np.median(misses) < 0.006 and max(misses) < 0.03


@pytest.mark.parametrize("drift", [-0.22, 0.25])
@pytest.mark.parametrize("stamping", ["burst", "arrival"])
def test_results_wait_until_large_packets_have_shown_a_wrong_rate(stamping, drift):
    got = Received(Sender(130, 73, stamping, drift), 8)
    assert len(got.rates) > 4 and got.rates == pytest.approx(
        [130 * (1 + drift)] * len(got.rates), rel=0.03
    )


@pytest.mark.parametrize("drift", [-0.5, -0.22, 0.25])
@pytest.mark.parametrize(("size", "resolution"), [(50, 0.1), (10, 1.0), (128, 0.0)])
def test_our_recording_of_a_source_with_a_wrong_rate_has_only_the_true_gap(size, resolution, drift):
    sender = Sender(256, size, drift=drift, resolution=resolution, losses=[(15, 3)])
    got = Received(sender, 40)
    scan = scanned(got.stamps, 256, Spacing.STEERED)
    ((row, lost),), ((place, true_lost),) = scan.places, got.true_gaps.items()
    assert got.index[row] == place and lost == pytest.approx(true_lost, rel=0.03)


@pytest.mark.parametrize("drift", [-0.5, -0.1, 0.05, 0.2, 1.0])
def test_stamps_in_whole_seconds_follow_a_rate_that_is_not_the_declared_one(drift):
    got = Received(Sender(origin=1.7e9, resolution=1.0, drift=drift), 20)
    assert not got.gaps and np.abs(got.errors[2500:]).max() < 0.03


class UnevenSender(Sender):
    """Sends bursts of random sizes, as a program does that polls its device."""

    def packets(self, seconds, start, seed=0):
        ends = np.cumsum(np.random.default_rng(seed).integers(45, 100, 2 * seconds))
        for index in np.split(np.arange(ends[-1]), ends[:-1]):
            arrival = self.time_of(index[-1]) + self.jitter
            stamps = start + arrival + self.pace * np.arange(len(index))
            if not any(at <= arrival < at + length for at, length in self.losses):
                yield Packet(index, stamps, arrival)
            if any(
                self.time_of(index[0]) <= at < self.time_of(index[-1] + 1) for at in self.repeats
            ):
                yield Packet(index, stamps + self.pace * len(index), arrival)


@pytest.mark.parametrize("seed", range(8))
def test_a_loss_is_not_rounded_to_whole_bursts_if_their_sizes_vary(seed):
    got = Received(UnevenSender(130, losses=[(15, 1.3)]), 25, seed, busy=0.0)
    assert got.gaps == pytest.approx(got.true_gaps, abs=1) and np.abs(got.errors).max() < 0.02


@pytest.mark.parametrize("seed", range(20))
def test_a_repeat_is_found_among_bursts_of_any_size_however_they_are_pulled(seed):
    got = Received(UnevenSender(130, pace=1e-4, repeats=[6, 10, 14]), 18, seed, busy=0.0)
    index, firsts = np.unique(got.index, return_index=True)
    np.testing.assert_array_equal(index, got.sent)
    assert (
        len(got.repeats) == 3 and got.lost == 0 and np.abs(got.errors[firsts][-200:]).max() < 0.03
    )
    # The start of a repeat may be passed on before it can be known. No interval spans it then.
    assert len(got.index) - len(index) == sum(repeat.passed for repeat in got.repeats) < 8
    assert len(got.gaps) == sum(repeat.passed > 0 for repeat in got.repeats)


class InSmallPieces(UnevenSender):
    def packets(self, seconds, start, seed=0):
        for index, stamps, arrival in super().packets(seconds, start, seed):
            for first in range(0, len(index), 9):
                yield Packet(index[first : first + 9], stamps[first : first + 9], arrival)


@pytest.mark.parametrize("seed", range(10))
def test_a_repeat_of_a_coarse_signal_is_found_in_small_pieces(seed):
    values = np.round(
        60 * synthetic_ecg(20, 130).signal[:, 0] + np.random.default_rng(seed).random(2600)
    )
    got = Received(InSmallPieces(130, pace=1e-4, repeats=[5, 9]), 13, seed, values=values)
    np.testing.assert_array_equal(got.index, got.sent)
    assert not got.gaps and np.abs(got.errors).max() < 0.02


@pytest.mark.parametrize(
    "sender", [Sender(250, 25), Sender(130, 73, "burst")], ids=["true", "bursts"]
)
def test_a_repeat_that_its_values_do_not_show_is_no_clock_step_and_no_wrong_rate(sender):
    got = Received(replace(sender, repeats=[10]), 30, values=np.zeros(8000))
    assert len(got.gaps) == 1 and got.lost == 0 and "came too many" in got.notices[0]
    assert np.abs(got.errors[round(15 * sender.fs) :]).max() < 0.02
    scan = scanned(got.stamps, sender.fs, Spacing.STEERED)
    assert scan.rate == pytest.approx(sender.fs, rel=1e-3)


def test_a_suspect_that_needs_no_verdict_does_not_make_a_later_loss_a_clock_step():
    """A late packet is held, and then turns out to be a repeat."""
    timeline, chunks = Timeline(250), []

    def feed(first, late):
        times = START + (first + np.arange(10)) / 250 + late
        chunks.extend(timeline.feed(np.zeros((10, 1)), times, times[-1] + 0.002))
        timeline.refit()

    for first, late in zip(range(0, 1500, 10), np.random.default_rng(0).uniform(0, 0.002, 150)):
        feed(first, late)
    feed(1500, 0.04)
    assert timeline.is_holding
    timeline.take_back(10)
    for first in (1500, 1510, *range(2020, 2300, 10)):
        feed(first, 0.001)
    assert sum(chunk.lost for chunk in chunks) == pytest.approx(500, abs=3)
    assert not timeline.clock.notices


def test_right_stamps_pass_unchanged_through_stalls_losses_and_repeats():
    sender = Sender(jitter=0.02, losses=[(10, 3)], stalls=[(20, 5), (30, 0.3)], repeats=[13.5, 40])
    got = Received(sender, 60)
    assert (got.gaps, got.notices) == (got.true_gaps, [])
    np.testing.assert_allclose(got.errors, 0, atol=1e-8)


@pytest.mark.parametrize("pace", [1.5, 4, 100])
def test_a_source_that_is_faster_than_real_time_keeps_its_stamps_and_its_gaps(pace):
    got = Received(Sender(losses=[(10, 3), (30, 0.2)]), 60, pace=pace)
    assert (got.gaps, got.notices) == (got.true_gaps, [])
    np.testing.assert_allclose(got.errors, 0, atol=1e-8)


@pytest.mark.parametrize("step", [3, -3, 0.3, -0.3, -0.06])
def test_a_clock_step_loses_nothing_and_breaks_no_interval(step):
    got = Received(Sender(steps=[(10, step)]), 20)
    way = "forward" if step > 0 else "back"
    assert got.notices == [
        f"the source's stamps stepped {way} by {abs(step):.3f} s, which is undone"
    ]
    assert not got.gaps and np.abs(got.errors).max() < 1e-6


def test_a_step_within_a_loss_is_told_from_it_by_the_arrivals():
    got = Received(Sender(losses=[(10, 2)], steps=[(11, 30)]), 20)
    assert got.gaps == pytest.approx(got.true_gaps, abs=2) and np.abs(got.errors).max() < 0.01


@pytest.mark.parametrize("seed", range(10))
def test_two_lost_packets_within_the_jitter_are_a_gap_in_their_place(seed):
    sender = Sender(500, 17, "arrival", jitter=0.015, losses=[(20, 0.068)])
    got = Received(sender, 40, seed)
    ((place, lost),), ((true_place, true_lost),) = got.gaps.items(), got.true_gaps.items()
    assert abs(place - true_place) <= 17 and lost == pytest.approx(true_lost, abs=10)


@pytest.mark.parametrize("origin", [None, 0.004])
@pytest.mark.parametrize("drift", [-0.015, 0.015])
@pytest.mark.slow
def test_stamps_that_count_at_a_wrong_rate_come_to_follow_the_arrivals(origin, drift):
    got = Received(Sender(stamping="count", drift=drift, origin=origin), 900)
    assert np.abs(got.errors).max() < 0.6 and np.abs(got.errors[-20_000:]).max() < 0.05


def test_a_loss_that_counted_stamps_hide_breaks_the_interval_and_is_made_up():
    got = Received(Sender(stamping="count", origin=0.004, losses=[(10, 2)]), 90)
    assert got.true_gaps.keys() < got.gaps.keys() and got.lost == pytest.approx(500, abs=10)
    assert np.abs(got.errors[-2000:]).max() < 0.02


@pytest.mark.parametrize(
    "sender",
    [
        Sender(steps=[(20, -0.3)]),
        Sender(500, 17, "arrival", jitter=0.015, losses=[(20, 0.068)]),
    ],
)
def test_in_a_file_no_interval_spans_a_step_back_or_a_small_loss(sender):
    scan = recorded(sender, 40)
    ((row, _),) = scan.places
    assert row / sender.fs == pytest.approx(20, abs=0.08) and scan.rate == pytest.approx(
        sender.fs, rel=1e-3
    )


@pytest.mark.parametrize("seconds", [0.32, 2])
def test_counted_stamps_that_seem_sound_break_the_interval_at_each_loss(seconds):
    got = Received(Sender(stamping="count", losses=[(10, seconds), (20, seconds)]), 30)
    assert got.gaps.keys() == got.true_gaps.keys() and len(got.gaps) == 2
    assert sum("may have been lost" in notice for notice in got.notices) == 2


@pytest.mark.parametrize("step", [0.3, 0.5, 1, -0.5])
def test_a_clock_step_within_a_backlog_is_no_loss(step):
    got = Received(Sender(stalls=[(10, 2)], steps=[(11, step)]), 20)
    assert got.lost == 0 and np.abs(got.errors).max() < 0.01


@pytest.mark.parametrize("early", [-0.3, 0.2, 0.7, 2, 5, 20])
@pytest.mark.parametrize(("fs", "size", "stamping"), [(250, 10, "clock"), (130, 73, "burst")])
def test_a_first_chunk_with_misplaced_stamps_is_no_loss(fs, size, stamping, early):
    got = Received(Sender(fs, size, stamping, steps=[(0, -early), (size / fs, early)]), 10)
    assert got.lost == 0 and np.abs(got.errors).max() < 0.01


@pytest.mark.parametrize("late", [0.2, 0.7])
def test_first_chunks_that_only_come_late_keep_their_stamps(late):
    got = Received(Sender(stalls=[(0, late)]), 5)
    assert (got.gaps, got.notices) == ({}, []) and np.abs(got.errors).max() < 1e-8


FIRST_FAULTS = {
    "a loss": {"losses": [(1.5, 0.56)]},
    "a stall": {"stalls": [(1, 1)]},
    "a long stall": {"stalls": [(1, 6)]},
    "a step forward": {"steps": [(1.5, 2)]},
    "a step back": {"steps": [(1.5, -0.5)]},
    "a step after one packet": {"steps": [(0.9, 2)]},
    "a repeat": {"repeats": [1.0]},
    "a first packet in the future": None,
}


@pytest.mark.parametrize("fault", FIRST_FAULTS)
@pytest.mark.parametrize(
    "kind", [(130, 73, "burst"), (130, 73, "push"), (256, 12, "push"), (250, 10, "clock")], ids=str
)
def test_a_fault_in_the_first_seconds_is_judged_like_a_later_one(kind, fault):
    fs, size, _ = kind
    sender = Sender(*kind, **FIRST_FAULTS[fault] or {"steps": [(0, 0.4), (size / fs, -0.4)]})
    for seed in range(3):
        got = Received(sender, 9, seed)
        np.testing.assert_array_equal(got.index, got.sent)
        assert got.lost == pytest.approx(sum(got.true_gaps.values()), abs=2)
        assert got.true_gaps.keys() <= got.gaps.keys() and np.abs(got.errors).max() < 0.03
        assert got.rates == pytest.approx([fs] * len(got.rates), rel=0.01)


def test_a_sender_that_begins_by_emptying_its_buffer_gets_the_right_times():
    got = Received(Sender(256, 12, "push", stalls=[(0, 1.5)]), 6)
    assert not got.gaps and np.abs(got.errors).max() < 0.03


@pytest.mark.parametrize(("fs", "size"), [(130, 73), (250, 10)])
@pytest.mark.parametrize("origin", [None, 1.7e9 + 0.3])
def test_packets_that_are_counted_back_from_a_whole_second_go_by_arrival(fs, size, origin):
    got = Received(Sender(fs, size, "push", origin=origin, resolution=1.0, losses=[(8, 1.1)]), 16)
    assert got.notices == ["the source's stamps are rounded to 1 s, so times go by arrival"]
    assert got.gaps == pytest.approx(got.true_gaps, abs=2) and np.abs(got.errors).max() < 0.03


@pytest.mark.parametrize("stall", [0.9, 1.5, 4])
@pytest.mark.parametrize("beat", [100, 208, 250])
def test_a_periodic_signal_that_catches_up_after_a_stall_is_no_repeat(beat, stall):
    values = np.resize(np.random.default_rng(0).integers(-99, 99, beat), 4000)
    got = Received(Sender(250, 25, "push", stalls=[(7, stall)]), 16, values=values)
    np.testing.assert_array_equal(got.index, got.sent)
    assert not got.gaps and np.abs(got.errors).max() < 0.02


@pytest.mark.parametrize(("fs", "size"), [(250, 10), (130, 73)])
@pytest.mark.parametrize("drift", [-0.023, -0.01, 0.01])
def test_counted_stamps_that_drift_are_steered_and_leave_no_gap(drift, fs, size):
    got = Received(Sender(fs, size, "count", drift), 60)
    assert not got.gaps and np.abs(got.errors).max() < 0.5
    # Steering is a packet behind the drift.
    assert np.abs(got.errors[25 * fs :]).max() < 0.04 + abs(drift) * size / fs
    assert np.abs(np.array(got.rates) / fs - 1 - drift / 2).max() < abs(drift) / 2 + 0.003
    assert got.rates[len(got.rates) // 2] == pytest.approx(fs * (1 + drift), rel=0.002)


@dataclass
class CongestedSender(Sender):
    """Its link's delay grows by 20 ms a second during ``ramp``, and then stays."""

    ramp: tuple = (0, 0)

    def packets(self, seconds, start, seed=0):
        for index, stamps, arrival in super().packets(seconds, start, seed):
            yield Packet(
                index, stamps, arrival + 0.02 * (np.clip(arrival, *self.ramp) - self.ramp[0])
            )


@pytest.mark.parametrize(("fs", "size"), [(250, 10), (130, 73)])
@pytest.mark.parametrize("ramp", [(3, 9), (0, 12), (4, 20), (25, 40)])
def test_right_stamps_pass_unchanged_over_a_link_that_congests(ramp, fs, size):
    got = Received(CongestedSender(fs, size, ramp=ramp), 60)
    assert not got.gaps and np.abs(got.errors).max() < 1e-6


@pytest.mark.parametrize("stamping", ["push", "burst"])
def test_in_a_file_no_interval_spans_a_repeat_in_the_first_seconds(stamping):
    scan = recorded(Sender(130, 73, stamping, repeats=[1]), 20)
    ((row, _),) = scan.places
    assert 73 <= row <= 3 * 73 and scan.rate == pytest.approx(130, rel=2e-3)


@pytest.mark.parametrize("until", [9, 12, math.inf])
def test_a_lasting_delay_is_no_drift_of_right_stamps(until):
    got = Received(DelayedSender(until=until), 28)
    assert not any("drift" in notice for notice in got.notices)
    assert got.lost == 0 and np.abs(got.errors[-250:]).max() < 1e-6


@pytest.mark.parametrize("stamping", ["clock", "push", "burst"])
@pytest.mark.parametrize("every", [0.8, 1.2])
def test_regular_losses_from_the_start_are_no_lower_rate(every, stamping):
    losses = [(at, 0.24) for at in np.arange(every, 6, every)]
    got = Received(Sender(stamping=stamping, losses=losses), 8)
    assert got.gaps == pytest.approx(got.true_gaps, abs=3) and np.abs(got.errors).max() < 0.03


@pytest.mark.parametrize("drift", [-0.5, -0.2, 0.1, 1.0])
@pytest.mark.parametrize("stamping", ["push", "burst"])
def test_a_file_of_large_packets_at_a_wrong_rate_has_that_rate_and_no_gap(stamping, drift):
    scan = recorded(Sender(130, 73, stamping, drift), 60)
    assert scan.places == [] and scan.rate == pytest.approx(130 * (1 + drift), rel=2e-3)


@pytest.mark.parametrize("drift", [-0.024, 0.0, 1.0])
@pytest.mark.parametrize("seed", range(3))
def test_a_file_of_two_second_packets_has_their_rate_and_no_gap(drift, seed):
    scan = recorded(Sender(250, 500, "push", drift, 0.005), 60, seed)
    assert scan.places == [] and scan.rate == pytest.approx(250 * (1 + drift), rel=1e-3)


@dataclass
class DrainingSender(Sender):
    """After a stall it sends its backlog at ``speed`` times real time, and stamps it then."""

    speed: float = math.inf

    def packets(self, seconds, start, seed=0):
        sent = -math.inf
        for index, _, ready in Sender(self.fs, self.size, losses=self.losses).packets(
            seconds, start, seed
        ):
            sent = max(ready, sent + self.size / self.fs / self.speed)
            sent = max([sent, *(at + length for at, length in self.stalls if sent > at)])
            yield Packet(index, start + sent - np.arange(self.size)[::-1] / self.fs, sent)


@pytest.mark.parametrize("speed", [1.3, 2, 5])
@pytest.mark.parametrize("pause", [(20, 0.75), (19.5, 3)])
def test_a_backlog_that_pauses_is_no_loss(pause, speed):
    got = Received(DrainingSender(360, 36, stalls=[(15, 4), pause], speed=speed), 60)
    assert got.lost == 0 and np.abs(got.errors).max() < 0.03


def test_a_run_that_ends_within_a_backlog_has_a_break_and_no_loss():
    got = Received(DrainingSender(stalls=[(15, 6)], speed=1.3), 25)
    assert len(got.gaps) == 1 and got.lost == 0 and np.abs(got.errors).max() < 0.03


def test_stamps_come_back_from_the_future_after_a_backlog_that_was_too_slow_to_be_known():
    got = Received(DrainingSender(stalls=[(15, 2)], speed=1.07), 110)
    assert np.abs(got.errors[-2500:]).max() < 0.5


@pytest.mark.parametrize("speed", [2, 1e4])
@pytest.mark.parametrize("stall", [0.6, 3, 10])
@pytest.mark.parametrize(("fs", "size"), [(250, 25), (130, 73), (250, 1)])
def test_a_backlog_that_is_stamped_as_it_is_sent_is_no_loss_and_moves_no_marker(
    fs, size, stall, speed
):
    sender = DrainingSender(fs, size, stalls=[(13, stall)], speed=speed)
    got = Received(sender, 40)
    assert not got.gaps and np.abs(got.errors).max() < 0.03
    scan = recorded(sender, 40)
    assert scan.places == [] and scan.rate == pytest.approx(fs, rel=5e-4)
    times = np.arange(1, 39, 0.3)
    np.testing.assert_allclose(scan.samples_at(START + times) / fs, times, atol=0.02)


@pytest.mark.parametrize("loss", [(13, 2), (14, 2)], ids=["oldest dropped", "newest dropped"])
@pytest.mark.parametrize("speed", [3, 1e4])
@pytest.mark.parametrize(("fs", "size"), [(250, 25), (130, 36)])
def test_no_interval_spans_a_loss_at_either_end_of_a_backlog(fs, size, speed, loss):
    sender = DrainingSender(fs, size, stalls=[(13, 3)], losses=[loss], speed=speed)
    got = Received(sender, 25)
    scan = recorded(sender, 25)
    ((place, lost),) = got.true_gaps.items()
    for rows in (np.searchsorted(got.sent, [*got.gaps]), np.array(scan.places)[:, 0]):
        assert np.abs(rows - np.searchsorted(got.sent, place)).min() < 0.16 * fs
    assert got.lost == pytest.approx(lost, abs=2) and np.abs(got.errors[-5 * fs :]).max() < 0.03


def test_stamps_that_are_read_off_a_clock_outlast_a_long_delay():
    got = Received(CongestedSender(stamping="arrival", ramp=(10, 38)), 120)
    assert (got.gaps, got.notices) == ({}, []) and np.abs(got.errors).max() < 0.02


@pytest.mark.parametrize("seconds", [26, 32, 45])
@pytest.mark.parametrize("drift", [-0.025, -0.01, 0.01])
def test_our_short_recording_of_stamps_that_were_steered_has_the_true_rate(drift, seconds):
    got = Received(Sender(360, 72, "count", drift), seconds)
    scan = scanned(got.stamps, 360, Spacing.STEERED)
    assert scan.places == [] and scan.rate == pytest.approx(360 * (1 + drift), rel=0.004)


def test_stamps_that_are_rounded_to_milliseconds_are_not_taken_for_large_packets():
    scan = scanned(np.round(np.delete(np.arange(15_000), np.s_[9000:9025]) / 250.25, 3), 250)
    assert scan.places == [(9000, 25)]


def test_a_rate_that_doubles_in_mid_file_is_not_taken_for_a_backlog():
    scan = scanned(np.r_[np.arange(15_000) / 250, 60 + np.arange(15_000) / 500], 250)
    assert scan.rate > 300


def test_stamps_that_stop_from_the_start_hold_samples_back_only_once():
    timeline, counts = Timeline(250), []
    for packet in range(100):
        chunks = timeline.feed(np.zeros((25, 1)), np.full(25, START), START + packet / 10)
        timeline.refit()
        counts.append(sum(len(chunk.stamps) for chunk in chunks))
    assert counts[65:] == [25] * 35


def test_a_fast_source_whose_stamps_have_stopped_is_not_watched_for_long():
    stamps, arrivals = [np.full(100, START + 0.123)] * 20, START + 0.6 + np.arange(20) / 20
    assert SourceTiming(250).learn(stamps, arrivals.tolist(), arrivals[-1], 0.0)
