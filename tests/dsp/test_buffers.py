"""The buffers against plain lists, under random use."""

import pickle

import numpy as np
import pytest

from streamecg.dsp.buffers import SlidingWindows
from streamecg.dsp.ring_buffer import RingBuffer


@pytest.mark.parametrize("channel_major", [False, True])
@pytest.mark.parametrize("capacity", [None, 50])
@pytest.mark.parametrize("shape", [(), (3,), (3, 2)])
def test_a_ring_buffer_behaves_as_a_list(shape, capacity, channel_major):
    rng, start = np.random.default_rng(0), -7
    ring = RingBuffer(*shape, start=start, capacity=capacity, channel_major=channel_major)
    plain, views = [], []
    for action in rng.integers(6, size=1000):
        count, dropped = int(rng.choice([0, 1, 5, 30, 200])), 0
        index = start + int(rng.integers(-20, len(plain) + 20))
        if action < 2:
            rows = rng.standard_normal((count, *shape))
            ring.append(rows)
            plain += list(rows)
            dropped = max(len(plain) - capacity, 0) if capacity else 0
        elif action == 2:
            ring.drop_before(index)
            dropped = min(max(index - start, 0), len(plain))
        elif action == 3:
            views.append((ring.take(count), plain[:count]))
            dropped = min(count, len(plain))
        elif action == 4:
            held = dict(enumerate(plain, start))
            expected = [held.get(i, np.full(shape, np.nan)) for i in range(index, index + count)]
            views.append((ring.between(index, index + count), expected))
        else:
            ring = pickle.loads(pickle.dumps(ring))
        plain, start = plain[dropped:], start + dropped
        assert (ring.start, ring.end) == (start, start + len(plain))
        np.testing.assert_array_equal(ring.rows, np.reshape(plain, (-1, *shape)))
        storage, origin = ring.channels()
        assert (storage if channel_major else ring.rows).flags.c_contiguous
        np.testing.assert_array_equal(storage[..., start - origin : ring.end - origin], ring.rows.T)
    for view, expected in views:  # nothing that came later has overwritten them
        np.testing.assert_array_equal(view, np.reshape(expected, (-1, *shape)))


@pytest.mark.parametrize(("before", "after", "hop"), [(0, 0, 1), (5, 3, 1), (8, 0, 3), (1, 1, 10)])
def test_sliding_windows_are_those_of_the_padded_stream(before, after, hop):
    rng = np.random.default_rng(0)
    x, windows, found = rng.standard_normal(300), SlidingWindows(before, after, hop), []
    blocks, span = np.split(x, np.sort(rng.integers(len(x), size=120))), before + after + 1
    for block in blocks:
        held, count = windows.push(block, last=block is blocks[-1])
        found += [held[i * hop : i * hop + span] for i in range(count)]
    padded = np.pad(x, (before, after), "edge")
    np.testing.assert_array_equal(found, [padded[i : i + span] for i in range(0, len(x), hop)])
