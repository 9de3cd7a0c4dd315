"""Holds results against a simulated session's truth, each for the span that it describes.

Each function gives, by field, the (lowest, highest) value that is near enough.
"""

from collections import defaultdict

import numpy as np

from simulated_session import SLOW_WAVE
from streamecg import hrv
from streamecg.measures.variability.extended import extended_measures
from streamecg.measures.variability.indices import measure
from streamecg.measures.variability.method import Method
from streamecg.measures.variability.window import Intervals
from streamecg.timing.time_base import TimeBase

# The power of time in each field, and its relative and absolute tolerance for a human heart. These
# allow for the few intervals after a gap that the truth has and the detector cannot.
HRV = {
    "hr": (-1, 0.009, 0), "rmssd": (1, 0.08, 0), "sdnn": (1, 0.08, 0), "pnn50": (0, 0, 10),
    "lf": (2, 0.3, 20), "hf": (2, 0.3, 20), "lf_hf": (0, 0.5, 0.1), "rsa": (0, 0, 0.3),
    "sd1": (1, 0.08, 0), "sd2": (1, 0.08, 0), "dfa1": (0, 0, 0.2), "coherence": (0, 0.5, 0.2),
    "excluded": (0, 0, 8),
}  # fmt: skip
OF_EPOCHS = {
    "mean_rr": (1, 0.009, 0), "lf_nu": (0, 0, 10), "hf_nu": (0, 0, 10), "lf_peak": (-1, 0, 0.01),
    "hf_peak": (-1, 0, 0.01), "stress_index": (0, 0.2, 0), "triangular_index": (0, 0.4, 0),
    "sample_entropy": (0, 0.4, 0),
}  # fmt: skip
# No epoch of the session is long enough for these, so they must be NaN.
OF_LONGER_EPOCHS = {"vlf", "total_power", "vlf_peak", "dfa2"}
# A run begins again once it has found a wrong rate, which takes up to this many seconds of stamps.
RATE_FOUND_SECONDS = 2.0
# The breathing wave's level and the mean beat follow noise as well, and take these seconds to come back.
WAVE_SETTLES = 3.0
# After a range, it says that the value need not be given.
OPTIONAL = "optional"
FEW_INTERVALS, SHORTEST_RR = 10, 0.5
# The end of T is the hardest to place; this is twice its mean error on real recordings.
T_END_MS = 40
WAVE_MS, ST_MV, BREATHS_A_MINUTE, BEAT_SECONDS = 25, 0.06, 2, 0.006


def near(value, relative=0.0, absolute=0.0):
    """Around a value, or around the range of several."""
    low, high = np.nanmin(value), np.nanmax(value)
    return low - relative * abs(low) - absolute, high + relative * abs(high) + absolute


def in_trouble(truth, starts, ends):
    """Whether each stretch touches a disturbance, or the waves of a beat at its ends do."""
    reach = 0.5 / truth.scale
    return np.any(
        [(starts - reach < last) & (first < ends + reach) for first, last in truth.troubles], axis=0
    )


def is_undisturbed(truth, times, rr):
    """Whether an interval must be used, if it is a normal one: a detector needs a moment to start."""
    starts = [RATE_FOUND_SECONDS * truth.device.replay_speed, *(end for _, end in truth.gaps)]
    is_settling = np.any(
        [(times > start) & (times - rr < start + 3 / truth.scale) for start in starts], axis=0
    )
    # The last beat before a gap is cut short, and is not surely normal.
    is_cut = np.any([(times < start) & (start < times + rr) for start, _ in truth.gaps], axis=0)
    return ~in_trouble(truth, times - rr, times) & ~is_settling & ~is_cut & (times - rr > starts[0])


def measures_of(rr, used, *, of_epoch):
    if not of_epoch:
        return hrv(rr, used)
    measured = measure(Intervals(np.cumsum(rr), rr, used), Method())
    return measured.fields(TimeBase()) | extended_measures(measured, TimeBase())


def variability(truth, start, end, *, wholly=False):
    """Of the intervals that end in the span, or that lie ``wholly`` in it."""
    times, rr, measured, used = truth.intervals()
    second = 1 / truth.scale  # as a human heart has it
    # A detector needs a moment to start, and an interval on the span's edge may fall either way.
    starts = [0, *(end for _, end in truth.gaps)]
    since_start = np.min([np.abs(times - start) for start in starts], axis=0)
    spans = [(start, end), (start + 1.5 * second, end), (start - 1.5 * second, end + 2 * second)]
    found = RATE_FOUND_SECONDS * truth.device.replay_speed
    restarts = np.arange(found / 2, found + 3 * second, second / 2)
    spans += [(restart, end) for restart in restarts if restart > start]
    versions, fields = [], HRV | OF_EPOCHS if wholly else HRV
    for first, last in spans:
        chosen = ((times - rr if wholly else times) > first) & (times <= last)
        for settling in np.arange(0, 3.1, 3 if used[chosen].sum() > 2 * FEW_INTERVALS else 0.5):
            for is_clear in (True, ~in_trouble(truth, times - rr, times)):
                is_kept = is_clear & (since_start > settling * second)
                counted, rated = (used & is_kept)[chosen], rr[measured & is_kept & chosen]
                unknown = dict.fromkeys(fields, np.nan)
                versions.append(
                    measures_of(rr[chosen] / second, counted, of_epoch=wholly)
                    | {"hr": 60 * second / rated.mean()}  # ectopic beats count too
                    if counted.sum() > 1
                    else unknown
                )
    ranges = {}
    for field, (power, relative, absolute) in fields.items():
        values = np.array([version[field] for version in versions])
        if np.isfinite(values).any():
            low, high = near(values, relative, absolute)
            shift = 2 * np.log(second) if field == "rsa" else 0
            ranges[field] = low * second**power + shift, high * second**power + shift
            if not np.isfinite(values[1::2]).all():  # those without the noisy intervals
                ranges[field] += (OPTIONAL,)
    if "hr" in ranges:  # an ectopic beat has two intervals, and may be clear enough for only one
        inside = measured & (times > start) & (times <= end)
        odd = np.flatnonzero(inside & ~used)
        rates = [
            60 * (inside.sum() - 1) / (rr[inside].sum() - rr[i]) for i in odd if inside.sum() > 1
        ]
        if rates:
            low, high = near(np.array(rates), HRV["hr"][1])
            ranges["hr"] = min(low, ranges["hr"][0]), max(high, ranges["hr"][1]), *ranges["hr"][2:]
    if "lf_peak" in ranges:  # this one is known outright
        ranges["lf_peak"] = (
            *near(SLOW_WAVE / second, absolute=0.01 / second),
            *ranges["lf_peak"][2:],
        )
    few = rr[used & (times > start) & (times <= end)]
    if (
        len(few) < FEW_INTERVALS and ((times > start) & (times <= end)).any()
    ):  # each of them matters
        ranges["excluded"] = 0, 100
        if len(few):
            ranges |= {
                "hr": near(60 / rr[measured & (times > start) & (times <= end)], HRV["hr"][1]),
                "mean_rr": near(1000 * few, HRV["hr"][1]),
            }
    return ranges


def breathing_rate(truth, start, end):
    rates = truth.breathing_rate[(truth.grid >= start) & (truth.grid <= end)]
    return near(rates, absolute=BREATHS_A_MINUTE * truth.scale)


def waves(truth, chosen, summary=lambda values: values):
    """Of the chosen beats."""
    tolerances = defaultdict(lambda: WAVE_MS / truth.scale, st=ST_MV)
    tolerances |= dict.fromkeys(("t_off", "qt"), T_END_MS / truth.scale)
    tolerances["qtc"] = T_END_MS / truth.scale / np.cbrt(SHORTEST_RR / truth.scale)
    return {
        field: near(summary(values[chosen]), absolute=tolerances[field])
        for field, values in truth.waves.items()
        if np.isfinite(values[chosen]).any()
    }


def beat_at(truth, time):
    """The index of the true beat, which there must be."""
    index = np.abs(truth.beats - time).argmin()
    assert abs(truth.beats[index] - time) < 0.03 / truth.scale, f"no beat at {time:.3f} s"
    return index


def beat_row(truth, time, span):
    times, rr, is_unbroken, _ = truth.intervals()
    ranges, own = {"quality": (0, 1)}, truth.beats[beat_at(truth, time)]
    unbroken = np.flatnonzero(
        (times <= own) & (np.cumsum(~is_unbroken) == np.sum(~is_unbroken[times <= own]))
    )
    unbroken = unbroken[is_unbroken[unbroken]]
    if len(unbroken):
        ranges["rr"] = near(rr[unbroken[-1]], 0.003, BEAT_SECONDS / truth.scale)
        last = rr[unbroken[::-1][:8]]
        rates = 60 * np.arange(1, len(last) + 1) / np.cumsum(last)
        # The rate starts afresh with the detector; once it has settled, it is that of 7 or 8 intervals.
        # Noise may move a beat, or start the rate afresh.
        is_calm = not in_trouble(truth, own - last.sum(), own)
        settled = rates[6:] if len(unbroken) > 20 and is_calm else rates
        ranges["hr"] = near(settled, 0.008 if is_calm else 0.03)
    if rmssd := variability(truth, own + span[0], own).get("rmssd"):
        ranges["rmssd"] = rmssd
    return ranges


def quality(truth, time, start, end):
    """It must be usable where the span has nothing amiss, and not in the middle of junk or a gap."""
    second = 1 / truth.scale
    faults = [(0, RATE_FOUND_SECONDS * truth.device.replay_speed), *truth.gaps, *truth.troubles]
    faults.append((truth.duration - second, np.inf))
    is_amiss = any(first < end and start < last + 2 * second for first, last in faults)
    # The first beat of another shape is explained by no earlier one.
    if not is_amiss and truth.is_normal[(truth.beats > start) & (truth.beats < end)].all():
        return {"quality": (0.8, 1), "snr": (12, 40), "usable": (1, 1)}
    if any(first + second < time < last - second for first, last in truth.gaps):
        return {"quality": (0, 0.5), "usable": (0, 0)}
    return {"quality": (0, 1), "snr": (-np.inf, 40), "usable": (0, 1)}


def track_row(truth, name, time, span):
    start, end = time + span[0], time + span[1]
    if name == "beats":
        return beat_row(truth, time, span)
    if name == "hrv":
        return variability(truth, start, end)
    if name == "breathing":
        return {"rate": breathing_rate(truth, start, end), "quality": (0, 1), "wave": (-4, 4)}
    if name == "quality":
        return quality(truth, time, start, end)
    if name == "rhythm":
        return {"af": (0, 0.5), "vf": (0, 0.5)}
    index = beat_at(truth, time)
    if name == "trigger":
        rr = np.diff(truth.beats[max(index - 8, 0) : index + 3])
        return {"delay": (0, 0.03 / truth.scale), "next_rr": near(rr, 0.1)}
    assert name == "waves", f"the simulated session has no truth for the track {name}"
    # The simulated ventricular beats have no stated boundaries.
    return (
        waves(truth, [index])
        if truth.is_normal[index]
        else dict.fromkeys(truth.waves, (-np.inf, np.inf))
    )


def epoch_row(truth, start, end):
    inside = truth.is_seen & (truth.beats >= start) & (truth.beats < end)
    times, rr, _, used = truth.intervals()
    used &= (times - rr > start) & (times < end)
    covered = [rr[used & is_kept].sum() for is_kept in (is_undisturbed(truth, times, rr), used)]
    ectopic = np.sum(inside & ~truth.is_normal)
    doubtful = np.sum(inside & in_trouble(truth, truth.beats, truth.beats))
    return (
        variability(truth, start, end, wholly=True)
        | waves(truth, inside & truth.is_normal, np.nanmedian)
        | {
            "breathing_rate": breathing_rate(truth, start, end),
            "beats": (inside.sum() - 4 - doubtful, inside.sum() + 1),
            "corrected": (0, 0),
            "coverage": near(100 * np.array(covered) / (end - start), absolute=3),
            "ectopic": near(
                100 * ectopic / max(inside.sum(), 1), absolute=100 * 2 / max(inside.sum(), 1)
            ),
        }
    )


class Tally:
    """Collects the values that are wrong, and how often each field is given outside the gaps."""

    def __init__(self, truth):
        self._truth, self._gaps = truth, truth.gaps
        self.wrong, self._given = [], defaultdict(list)

    def check_track(self, track, time, span, row):
        """Where a disturbance sets in, a beat or a trigger can be false, and boundaries count only
        where intervals are given."""
        truth = self._truth
        if track in ("beats", "trigger") and in_trouble(truth, time, time):
            return
        is_after_trouble = in_trouble(truth, time - WAVE_SETTLES / truth.scale, time)
        if not (track == "waves" and is_after_trouble and np.isnan(row["qrs"])):
            self.check(track, time, row, track_row(truth, track, time, span))

    def check(self, name, time, row, ranges):
        """A field that has no range has no true value, so it must be NaN."""
        for field, value in row.items():
            low, high, *optional = ranges.get(field, (np.nan, np.nan, OPTIONAL))
            if not optional and not any(start < time < end for start, end in self._gaps):
                self._given[f"{name}.{field}"].append(value == value)
            if value == value:
                self._given.setdefault(f"{name}.{field}", [])
            if value == value and not low <= value <= high:
                self.wrong.append(
                    f"{name}.{field} at {time:.2f} s is {value:.4g}, not {low:.4g} to {high:.4g}"
                )

    def given(self):
        """By field, the given share of the values that had to be. One that never came is absent."""
        return {field: np.mean(known or [True]) for field, known in self._given.items()}
