import pickle

import numpy as np
import pytest

from streamecg.timing.repeats import Repeat, RepeatFilter
from streamecg.timing.timeline import Timeline

RNG = np.random.default_rng(0)


@pytest.fixture(autouse=True)
def same_draws_in_any_order():
    RNG.bit_generator.state = np.random.default_rng(0).bit_generator.state


def play(declared, chunks):
    """Feeds (indices, stamps); returns the indices, their even stamps, the gaps and the clock."""
    timeline, pieces = Timeline(declared), []
    for index, stamps in chunks:
        pieces += timeline.feed(index, stamps, float(index[-1]) / declared)
        timeline.refit()
    pieces += timeline.release()
    index, stamps = (np.concatenate([piece[k] for piece in pieces]) for k in (0, 1))
    return index, stamps, [(int(p.samples[0]), p.lost) for p in pieces if p.lost], timeline


def source(rate, size, seconds, *, jitter=0.0, burst=False, skip=(), split=False):
    for number, first in enumerate(range(0, round(rate * seconds), size)):
        index = np.arange(first, first + size)
        stamps = 1000 + (index[-1] / rate + 2e-5 * np.arange(size) if burst else index / rate)
        stamps = stamps + jitter * RNG.random()
        cut = RNG.integers(1, size) if split else size
        if number not in skip:
            yield from (
                (index[part], stamps[part])
                for part in (slice(cut), slice(cut, None))
                if len(index[part])
            )


def test_even_stamps_pass_unchanged_and_one_lost_sample_is_seen():
    index, stamps, gaps, _ = play(500, source(500.02, 1, 20, skip=(4000, 7000, 7001, 7002, 7010)))
    assert gaps == [(4001, 1), (7003, 3), (7011, 1)]
    np.testing.assert_allclose(stamps, 1000 + index / 500.02, atol=1e-4)


@pytest.mark.parametrize("rate", [128.2, 130, 131])
@pytest.mark.parametrize("split", [False, True])
def test_bursts_from_a_strap_give_intervals_within_a_sample(rate, split):
    index, stamps, gaps, timeline = play(
        130, source(rate, 73, 120, jitter=0.06, burst=True, skip=(100,), split=split)
    )
    assert gaps == [(7373, 73)]
    error = (stamps[130:] - stamps[:-130]) - (index[130:] - index[:-130]) / rate
    assert np.abs(error[700:]).max() < 1 / 130
    assert np.abs(stamps - 1000.03 - index / rate)[2000:].max() < 0.04
    assert timeline.rate == pytest.approx(rate, rel=1e-3)
    assert timeline.true_rate() is None


@pytest.mark.parametrize(("size", "jitter"), [(1, 0.003), (10, 0.02), (12, 0.08), (73, 0.1)])
def test_jitter_is_no_gap_but_a_dropout_is(size, jitter):
    skip = range(5000 // size, 5300 // size + 1)
    _, stamps, gaps, _ = play(250, source(250, size, 60, jitter=jitter, skip=skip))
    assert len(gaps) == 1
    assert gaps[0][1] == pytest.approx(len(skip) * size, abs=250 * jitter + 1)
    assert np.diff(stamps).min() > 0.003


def test_a_late_burst_that_catches_up_is_no_gap():
    chunks = list(source(130, 73, 60, burst=True, jitter=0.02))
    chunks[40] = chunks[40][0], chunks[40][1] + 0.5
    index, _, gaps, _ = play(130, chunks)
    assert (gaps, len(index)) == ([], 73 * len(chunks))


@pytest.mark.parametrize("jump", [-5000, 1e6])
def test_wild_stamps_and_a_clock_that_is_set(jump):
    chunks = [(i, s + jump * (i[0] > 5000)) for i, s in source(250, 5, 40)]
    for _, stamps in chunks[50::97]:
        stamps[2] -= 0.05
    chunks[300][1][1] = 0.1
    index, stamps, gaps, _ = play(250, chunks)
    assert gaps == []
    np.testing.assert_allclose(stamps, 1000 + index / 250, atol=0.004)


@pytest.mark.parametrize("size", [1, 10, 25])
def test_a_wrong_rate_is_noticed_within_2_s(size):
    def backdated(seconds):
        return [(i, s[-1] - (i[-1] - i) / 250) for i, s in source(125, size, seconds, jitter=0.002)]

    assert play(250, backdated(2.1))[3].true_rate() == 125
    index, stamps, gaps, _ = play(250, backdated(30))
    assert gaps == []
    np.testing.assert_allclose(stamps[-1000:], 1000 + index[-1000:] / 125, atol=0.06)


def test_a_dropout_of_a_slow_source_is_no_packet_loss():
    chunks = source(125, 5, 12, jitter=0.002, skip=range(100, 140))
    _, _, gaps, timeline = play(250, [(i, s[-1] - (i[-1] - i) / 250) for i, s in chunks])
    assert (len(gaps), timeline.is_lossy, timeline.true_rate()) == (1, False, 125)


def lossy(size, share, jitter, seed):
    rng = np.random.default_rng(seed)
    skip = set(np.flatnonzero(rng.random(15000 // size) < share))
    return list(source(500, size, 30, jitter=jitter, skip=skip))


@pytest.mark.parametrize("size", [2, 5, 20])
@pytest.mark.parametrize(("share", "jitter"), [(0.45, 0.0005), (0.45, 0.006), (0.1, 0.0005)])
def test_random_packet_loss_is_counted_and_is_no_wrong_rate(size, share, jitter):
    index, _, gaps, timeline = play(500, lossy(size, share, jitter, seed=size))
    assert (timeline.is_lossy, timeline.true_rate()) == (True, None)
    counted = sum(lost for _, lost in gaps) + timeline.unplaced
    assert counted == pytest.approx(np.ptp(index) + 1 - len(index), rel=0.06)


@pytest.mark.parametrize("rate", [125, 200, 247])
@pytest.mark.parametrize(("size", "jitter"), [(1, 0.0005), (5, 0.008), (12, 0.03)])
def test_a_slow_source_is_not_taken_for_a_lossy_one(rate, size, jitter):
    chunks = [(i, s[-1] - (i[-1] - i) / 250) for i, s in source(rate, size, 20, jitter=jitter)]
    _, _, gaps, timeline = play(250, chunks)
    assert (gaps, timeline.unplaced, timeline.is_lossy) == ([], 0, False)


@pytest.mark.parametrize("stuck", [1010.0, 1500.0, np.nan])
def test_stamps_that_stop_hold_nothing_back_and_leave_no_growing_state(stuck):
    sizes = []
    for seconds in (40, 160):
        chunks = [(i, np.where(i < 2500, s, stuck)) for i, s in source(250, 10, seconds)]
        timeline, passed = Timeline(250), 0
        for index, stamps in chunks:
            passed += sum(
                len(piece.stamps) for piece in timeline.feed(index, stamps, index[-1] / 250)
            )
            timeline.refit()
        assert passed > 250 * (seconds - 4)
        sizes.append(len(pickle.dumps(timeline)))
    assert timeline.is_frozen
    assert sizes[1] < 1.3 * sizes[0]


def without_repeats(rate, values, chunks):
    timeline = Timeline(rate)
    repeats, kept, found = RepeatFilter(timeline), [], []
    for index, stamps in chunks:
        for part in repeats.process(values[index], stamps):
            if isinstance(part, Repeat):
                timeline.take_back(part.passed)
                found.append(part)
            else:
                timeline.feed(*part, index[-1] / rate)
                kept.append(part.samples)
        timeline.refit()
    return np.concatenate([*kept, *(part.samples for part in repeats.release())]), found


@pytest.mark.parametrize(("size", "burst"), [(73, True), (73, False), (12, False)])
@pytest.mark.parametrize("delivery", ["alone", "with its neighbours", "in two parts"])
def test_a_repeated_burst_is_taken_out(size, burst, delivery):
    values = RNG.standard_normal((8000, 1))
    chunks = list(source(130, size, 40, jitter=0.02, burst=burst))
    index, stamps = chunks[40]
    again = [(index, stamps + 0.002)]
    if delivery == "in two parts":
        again = [(index[part], stamps[part] + 0.002) for part in (slice(3), slice(3, None))]
    chunks[41:41] = again
    if delivery == "with its neighbours":
        chunks[40:43] = [tuple(map(np.concatenate, zip(*chunks[40:43])))]
    kept, (repeat,) = without_repeats(130, values, chunks)
    assert repeat == Repeat(size, 0)
    np.testing.assert_array_equal(kept, values[: len(kept)])


@pytest.mark.parametrize(
    "values",
    [
        np.sin(np.arange(25) / 25 * 2 * np.pi),
        np.zeros(25),
        np.random.default_rng(1).integers(3, size=9000),
    ],
)
def test_a_tone_or_a_coarse_signal_with_uneven_stamps_is_no_repeat(values):
    values = np.resize(values, (9000, 1))
    chunks = list(source(250, 25, 30, jitter=0.09, burst=True))
    kept, found = without_repeats(250, values, chunks)
    assert (len(kept), found) == (7500, [])


@pytest.mark.parametrize("declared", [128, 160])
def test_even_stamps_at_over_twice_the_declared_rate_are_kept(declared):
    index, stamps, gaps, timeline = play(declared, source(360, 10, 30))
    assert timeline.true_rate() == 360 and not gaps
    np.testing.assert_allclose(stamps[3600:], 1000 + index[3600:] / 360, atol=0.01)


def test_stamps_that_never_move_hold_no_more_than_a_few_seconds_back():
    timeline, passed = Timeline(250), 0
    for index, _ in source(250, 10, 30):
        passed += sum(len(chunk.stamps) for chunk in timeline.feed(index, np.full(10, 1e3), 1e3))
        timeline.refit()
        assert index[-1] - passed < 250 * 6
