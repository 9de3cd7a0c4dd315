"""The one rule for which intervals count."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hearts import labels_of, live, motion_noise, steady, with_intervals
from streamecg.core.beat_row import BeatRow, Reason
from streamecg.heart.beat_table import ROW, BeatTable
from streamecg.heart.intervals import NnIntervalFilter


def reasons(middle, time_scale=1.0):
    """Of the intervals before and after a beat that stands among steady ones, once a second."""
    rows = [*map(BeatRow, range(10)), middle, BeatRow(middle.time + 1)]
    rows = [row._replace(time=row.time / time_scale) for row in rows]
    return [beat.reason.word for beat in NnIntervalFilter(time_scale).judge(rows)[-2:]]


@pytest.mark.parametrize("time_scale", [1, 7])
@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (BeatRow(10), ["", ""]),
        (BeatRow(9.7), ["", ""]),
        (BeatRow(9.7, label=""), ["ectopic", "ectopic"]),
        (BeatRow(10, label="V"), ["ectopic", "ectopic"]),
        (BeatRow(10, label="Q"), ["shape", "shape"]),
        (BeatRow(10, doubt=Reason.NOISE), ["noise", "noise"]),
        (BeatRow(10, break_before=Reason.LEAD), ["lead", ""]),
        (BeatRow(11), ["rhythm", ""]),
        (BeatRow(9.5), ["rhythm", ""]),
        (BeatRow(12.1), ["gap", ""]),
    ],
)
def test_each_unused_interval_has_its_reason(row, expected, time_scale):
    assert reasons(row, time_scale) == expected


@pytest.mark.parametrize(("error", "expected"), [(0, ["", ""]), (0.002, ["noise", "noise"])])
def test_a_jump_counts_in_clean_signal_and_not_in_noise(error, expected):
    times = np.cumsum(0.8 + 0.02 * np.sin(np.arange(30) * 1.6))
    rows = [*map(BeatRow, times.tolist())]
    rows[-2] = BeatRow(times[-2] - 0.2, quality=0.8, timing_error=error)
    assert [beat.reason.word for beat in NnIntervalFilter().judge(rows)[-2:]] == expected


@pytest.mark.parametrize("time_scale", [1, 7])
@pytest.mark.parametrize(
    ("swing", "error", "expected"),
    [
        (0.001, 0.0005, ""),
        (0.001, 0.003, "timing"),
        (0.04, 0.0019, ""),
        (0.04, 0.003, "timing"),
        (0.04, 0.02, "timing"),
    ],
)
def test_a_time_must_be_sure_beside_this_persons_variability(swing, error, expected, time_scale):
    times = np.cumsum(1 + swing * np.sin(np.arange(30) * 1.6)) / time_scale
    rows = [*map(BeatRow, times.tolist())]
    rows[-2] = rows[-2]._replace(timing_error=error / time_scale)
    judged = NnIntervalFilter(time_scale).judge(rows)
    assert [beat.reason.word for beat in judged[-3:]] == ["", expected, expected]


def test_beats_that_were_timed_by_different_templates_give_no_interval():
    rows = [BeatRow(at, template=template) for at, template in enumerate([1, 1, 1, 2, 2, 0, 1])]
    words = [beat.reason.word for beat in NnIntervalFilter().judge(rows)[1:]]
    assert words == ["", "", "shape", "", "", ""]


ROWS = st.tuples(st.floats(0.3, 3.5), st.sampled_from("NNNNVQ"), st.sampled_from([0, 0, 0, 1]))


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(ROWS, min_size=2, max_size=30), st.floats(0, 1))
def test_a_span_of_a_table_is_judged_as_the_whole_stream_was(drawn, share):
    times = np.cumsum([rr for rr, _, _ in drawn * 50]).tolist()
    rows = [
        BeatRow(at, label, break_before=Reason(gap), timing_error=1 / 32, af=0.0)
        for at, (_, label, gap) in zip(times, drawn * 50)
    ]
    start = max(share * times[-1], times[1])
    expected = [beat for beat in NnIntervalFilter().judge(rows) if beat.row.time >= start]
    assert [*BeatTable(np.array(rows, ROW)).judged(start, np.inf, 1.0)] == expected


@pytest.mark.parametrize("seconds", [1, 70])
@pytest.mark.parametrize(("before", "after"), [(60, 110), (70, 150), (110, 60), (60, 80)])
def test_after_a_gap_another_heart_rate_is_used_within_a_few_beats(before, after, seconds):
    first, second = (with_intervals(steady(rate, rate))[0] for rate in (before, after))
    out = live(np.r_[first, np.full(seconds * 250, np.nan), second])
    later = [interval for interval in out.intervals if interval.time > len(first) / 250]
    assert len(later) >= after - 1
    # At over twice the rate, the P wave rides on the T wave, and that shape takes a few seconds to learn.
    assert all(interval.used for interval in later[5 if after < 2 * before else 13 :])
    assert "S" not in labels_of(out)


@pytest.mark.parametrize("noise", [0.0, 0.15])
def test_a_long_interval_in_noise_is_a_break_and_in_clean_signal_a_pause(noise):
    x, beats = with_intervals([*steady(70, 20), 1.7, *steady(70, 10)])
    near = slice(round(250 * beats[19]), round(250 * beats[22]))
    x[near] += noise * motion_noise(len(x) / 250)[near]
    after = min(live(x).beats, key=lambda beat: abs(beat.time - beats[21]))
    assert after.rr == pytest.approx(np.nan if noise else 1.7, abs=0.01, nan_ok=True)
