import numpy as np
import pytest

from streamecg.core.tracks import Track
from streamecg.timing.time_base import TimeBase

UNITS = ("s", "ms²", "bpm", "ln ms²", "ms", "%", "mV")
TRACK = Track(
    "some", tuple("abcdefg"), UNITS, 4.0, 2.0, span=(-32.0, 2.0), time_powers=(("e", 2 / 3),)
)


@pytest.mark.parametrize(("scale", "stretch"), [(1, 1.03), (7, 1), (2.5, 0.98)])
def test_each_field_is_converted_by_its_unit(scale, stretch):
    time_base, second = TimeBase(scale), stretch / scale
    time_base.stretch = stretch
    expected = [
        3 * second,
        3 * second**2,
        3 / second,
        np.log(np.exp(3) * second**2),
        3 * second ** (2 / 3),
        3,
        3,
    ]
    np.testing.assert_allclose(time_base.values(TRACK, np.full((2, 7), 3.0)), [expected] * 2)


def test_a_track_is_described_in_true_seconds():
    track = TimeBase(2.5).track(TRACK)
    assert (track.rate, track.delay, track.span) == (10, 0.8, (-12.8, 0.8))
