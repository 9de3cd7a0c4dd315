"""Whatever a link loses or holds up, each interval is right or has a gap in it, and losses are counted.

Each sample's value is its own number, so that what comes out shows what truly lay between.
"""

import os

import numpy as np
import pytest

from radio_link import Link, bunches
from simulated_strap import Strap
from streamecg.io.devices import brainflow_board
from streamecg.io.devices.board_samples import EvenSamples, learn_layout
from streamecg.io.devices.lines import LineReader
from streamecg.io.devices.polar import FrameTimes, parse_frame
from streamecg.io.devices.stamping import Stamper
from streamecg.timing.late_or_lost import Counted
from streamecg.timing.stamps import Spacing
from streamecg.timing.timeline import Timeline

SECONDS, ROUNDS = 60, int(os.environ.get("STREAMECG_LINK_ROUNDS", 2))
# A beat detector bridges a gap of up to this many seconds, and trusts its length.
BRIDGED = 0.02


def numbered(numbering, fs, number_of, packet_of):
    def play(link, rng, drift):
        index = np.arange(SECONDS * fs)
        packets = packet_of(index)
        times = (np.searchsorted(packets, packets, "right") - 1) / fs / drift
        index, arrivals = (x[~link.is_lost(times)] for x in (index, link.arrivals(times, rng)))
        arrivals = np.minimum.accumulate(arrivals[::-1])[::-1]
        kind = brainflow_board.KnownNumbers if numbering else brainflow_board.UnknownNumbers
        numbers, stamper, count = kind(*filter(None, [numbering])), Stamper(), 0
        for part, now in bunches(arrivals, 0.012):
            received = np.arange(part.start, part.stop)
            counts = count + np.cumsum(
                1 + numbers.lost_before(1.0 * number_of(index[part], received))
            )
            count = counts[-1]
            yield from stamper.feed(
                Counted(index[part, None], counts / fs, now), numbers.cycle / fs
            )

    return fs, play


def printing(fs, line):
    def play(link, rng, drift):
        index = np.arange(SECONDS * fs)
        times = index / fs / drift
        index, arrivals = (x[~link.is_lost(times)] for x in (index, link.arrivals(times, rng)))
        reader, lines, seen_at, samples = LineReader(), [], [], None
        for part, now in bunches(arrivals, 0.016):
            new = reader.feed(b"".join(map(line, index[part].tolist())))
            if samples:
                yield from samples.feed(new, now)
                continue
            lines, seen_at = lines + new, seen_at + [now] * len(new)
            if now > 3:
                samples = EvenSamples(learn_layout(lines, seen_at, fs))

    return fs, play


def strap(link, rng, drift):
    device, times = Strap("AA11BB01", np.arange(SECONDS * 131), rate=130 * drift), FrameTimes()
    firsts = np.arange(0, SECONDS * 130 - 73, 73)
    sent, link.jitter = (firsts + 72) / device.rate, 0.06
    for first, now, is_lost in zip(firsts, link.arrivals(sent, rng), link.is_lost(sent)):
        if not is_lost and (block := times.block(*parse_frame(device.frame_of(first)), now)):
            yield block


def first_ganglion(index, _):
    """A sample numbered 0, and then pairs from 101 to 200."""
    return np.where(index % 201, 100 + (index % 201 + 1) // 2, 0)


def wavy(n):
    """The sample's number, in a form that is not taken for a counter."""
    return n + 100_000 * (n % 2)


COUNTING = {
    "cyton": numbered(brainflow_board.CYTON, 250, lambda n, _: n % 256, lambda n: n),
    "daisy": numbered(brainflow_board.DAISY, 125, lambda n, _: 2 * n % 256, lambda n: n),
    "ganglion 3": numbered(brainflow_board.GANGLION, 200, lambda n, _: 100 + n // 2 % 100, lambda n: n // 2),
    "ganglion 2": numbered(
        brainflow_board.GANGLION, 200, first_ganglion, lambda n: n // 201 * 101 + (n % 201 + 1) // 2
    ),
    "muse": numbered(brainflow_board.MUSE, 256, lambda n, _: (n // 12 + 65_000) % 65_536, lambda n: n // 12),
    "micros": printing(250, lambda n: b"%d,%d\n" % ((4000 * n - 20_000_000) % 2**32, wavy(n))),
    "counter": printing(200, lambda n: b"%d,%d\n" % (n % 256, wavy(n))),
    "strap": (130, strap),
}  # fmt: skip
# Only arrivals show what these lose.
SILENT = {
    "shimmer": numbered(None, 512, lambda _, received: received, lambda n: n),
    "bare numbers": printing(250, lambda n: b"%d\n" % wavy(n)),
}


def received(device, link, seed=0, drift=1.0):
    """Each sample's own number and its stamp, and its place as a run counts it, with the gaps."""
    fs, play = device
    timeline, pieces = Timeline(fs, spacing=Spacing.EVEN), []
    for block in play(link, np.random.default_rng(seed), drift):
        pieces += timeline.feed(*block)
        timeline.refit()
        assert timeline.true_rate() is None
    steps = [np.r_[lost + 1, np.ones(len(stamps) - 1)] for _, stamps, lost, _ in pieces]
    numbers = np.concatenate([piece.samples[:, 0] for piece in pieces]) % 100_000
    return (
        numbers,
        np.concatenate([piece.stamps for piece in pieces]),
        np.cumsum(np.concatenate(steps)),
    )


def assert_right_or_broken(device, link, seed, drift):
    fs, (numbers, stamps, places) = device[0], received(device, link, seed, drift)
    assert np.diff(stamps).min() > 0
    is_spanned = np.diff(places) <= 1 + np.ceil(BRIDGED * fs)
    np.testing.assert_array_equal(np.diff(places)[is_spanned], np.diff(numbers)[is_spanned])
    for stretch in np.split(np.arange(len(places)), np.flatnonzero(~is_spanned) + 1):
        earlier, later = stretch[:-fs], stretch[fs:]
        true = (numbers[later] - numbers[earlier]) / fs / drift
        np.testing.assert_allclose(stamps[later] - stamps[earlier], true, rtol=0.008)
    lost, truly_lost = (np.ptp(x) + 1 - len(x) for x in (places, numbers))
    assert lost == pytest.approx(truly_lost, abs=0.25 * fs)
    assert truly_lost < (sum(length for _, length in link.losses) + 10) * fs


@pytest.mark.parametrize("seed", range(ROUNDS))
@pytest.mark.parametrize("name", COUNTING)
def test_a_device_that_counts_its_samples(name, seed):
    rng = np.random.default_rng(seed)
    assert_right_or_broken(
        COUNTING[name], Link.drawn(rng, SECONDS), seed, rng.uniform(0.998, 1.002)
    )


@pytest.mark.parametrize("seed", range(ROUNDS))
@pytest.mark.parametrize("name", SILENT)
def test_a_device_that_does_not(name, seed):
    rng = np.random.default_rng(seed)
    link = Link.drawn(rng, SECONDS, shortest_loss=0.06)
    assert_right_or_broken(SILENT[name], link, seed, rng.uniform(0.998, 1.002))


@pytest.mark.parametrize("name", [*COUNTING])
def test_losses_alone_are_counted_to_the_sample(name):
    link = Link(
        ((10, 0.004), (14, 0.08), (18, 0.08), (22, 0.95), (30, 0.6), (40, 2.5), (50, 1.024))
    )
    numbers, stamps, places = received(COUNTING[name], link)
    np.testing.assert_array_equal(np.diff(places), np.diff(numbers))
    assert np.ptp(stamps - numbers / COUNTING[name][0]) < 0.06


@pytest.mark.parametrize("name", [*COUNTING, *SILENT])
def test_a_stall_loses_nothing(name):
    device = (COUNTING | SILENT)[name]
    numbers, _, places = received(
        device, Link(delays=((20, 0.3, 0.3), (40, 1.024, 1.024), (50, 4, 4)))
    )
    assert set(np.diff(numbers)) == set(np.diff(places)) == {1}


@pytest.mark.parametrize("late", [0.6, 1.5])
def test_a_straps_backlog_leaves_its_intervals_exact(late):
    numbers, stamps, places = received(COUNTING["strap"], Link(delays=((20, 25, late),)))
    assert set(np.diff(numbers)) == set(np.diff(places)) == {1}
    np.testing.assert_allclose(stamps[130:] - stamps[:-130], 1, atol=0.0015)
