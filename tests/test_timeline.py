import numpy as np
import pytest

from streamecg.core.timeline import Timeline

RNG = np.random.default_rng(0)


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
