"""Scores the trigger beside the peak finder that labs write, clean and in noise.

python -m tools.evaluations.trigger [--validation]

--validation takes the DS1 records on which the trigger's thresholds were chosen.
"""

import argparse

import numpy as np
from scipy import signal as sps

import streamecg
from streamecg.heart.matching import match
from tools import datasets
from tools.evaluations.cleaning_cases import at_rate
from tools.scoring import print_table

_START, _WITHIN = 10, 0.1
# Atrial fibrillation or flutter, and bundle-branch block.
_NOT_SINUS = (202, 210, 219, 221, 222, 111, 212, 214, 231, 232)
_DS1_SINUS = (101, 106, 112, 114, 115, 116, 119, 122, 205, 209, 215, 220, 223, 230)


def ours(x, fs):
    """The time at which each trigger is known, and the interval that it predicts."""
    rows = streamecg.process(x, fs, mode="live", labels="off", measure="trigger").tracks["trigger"]
    return rows.times + rows["delay"], rows["next_rr"]


def percentile_finder(x, fs):
    """After a causal notch and high-pass, a local maximum over the 98th percentile of the last 4 s.

    The lead is turned over if its peaks point down.
    """
    notches = [sps.tf2sos(*sps.iirnotch(mains, 8, fs)) for mains in (50, 60)]
    y = sps.sosfilt(np.vstack([*notches, sps.butter(1, 1, "high", fs=fs, output="sos")]), x - x[0])
    y *= np.sign(np.sum(np.percentile(y, [0.5, 99.5])))
    step, found = round(fs / 2), [-np.inf]
    heights = np.percentile(
        np.lib.stride_tricks.sliding_window_view(y, 8 * step)[::step], 98, axis=1
    )
    for peak in sps.find_peaks(y)[0]:
        if (
            peak >= 8 * step
            and y[peak] > heights[peak // step - 8]
            and peak + 1 - found[-1] > 0.3 * fs
        ):
            found.append(peak + 1)
    return np.array(found[1:]) / fs, np.full(len(found) - 1, np.nan)


def in_noise(x, fs, first):
    """Electrode motion 6 dB under the ECG, and hum as large as its deviation."""
    size = sps.sosfiltfilt(sps.butter(2, 0.5, "high", fs=fs, output="sos"), x).std()
    motion = np.resize(
        np.roll(at_rate(datasets.signal("nstdb/em")[0][:, 0], 360, fs), -first), len(x)
    )
    hum = np.sin(2 * np.pi * 50 / fs * np.arange(len(x)))
    return x + size * (0.5 * (motion - motion.mean()) / motion.std() + hum)


def peaks_in(x, fs, samples):
    """Each mark, moved to the lead's own peak."""
    reach = round(0.04 * fs)
    near = np.clip(samples[:, None] + np.arange(-reach, reach + 1), 0, len(x) - 1)
    shape = np.median(x[near] - x[near[:, :1]], axis=0)
    return (
        near[np.arange(len(near)), (np.sign(shape[np.abs(shape).argmax()]) * x[near]).argmax(1)]
        / fs
    )


def unmarked(times, peaks):
    """Which times lie inside 3 s or more without a mark; capnobase marks no beat in its artefacts."""
    edges = np.r_[-np.inf, peaks, np.inf]
    after = np.searchsorted(edges, times)
    since, until = times - edges[after - 1], edges[after] - times
    return (since + until > 3) & (np.minimum(since, until) > _WITHIN)


def score(name, method, is_noisy):
    """Beats of the usual shape, hits, triggers and true triggers; delays; and errors of the next R."""
    (x, fs), (samples, symbols, _) = datasets.signal(name), datasets.annotations(name)
    peaks, is_usual = peaks_in(x[:, 0], fs, samples), ~np.isin(symbols, list("VEFQa"))
    known, predicted = method(in_noise(x[:, 0], fs, len(samples) * 97) if is_noisy else x[:, 0], fs)
    scored = (known > _START) & ~unmarked(known, peaks)
    known, predicted = known[scored], predicted[scored]
    pairs = match(peaks, known, _WITHIN)
    hits = pairs[is_usual[pairs[:, 0]]]
    counts = np.sum(is_usual & (peaks > _START)), len(hits), len(known), len(pairs)
    is_normal = np.isin(symbols, list("NLR"))
    intervals = np.diff(peaks, prepend=np.nan, append=np.nan)
    beat, trigger = hits[np.r_[is_normal[1:] & is_normal[:-1], False][hits[:, 0]]].T
    misses = np.abs(intervals[beat + 1] - [predicted[trigger], intervals[beat]]).T
    return np.array(counts), known[hits[:, 1]] - peaks[hits[:, 0]], misses


def row(title, names, method, is_noisy):
    counts, delays, misses = zip(*(score(name, method, is_noisy) for name in names))
    (beats, hits, triggers, true), delays = sum(counts), 1000 * np.concatenate(delays)
    jitter = 1000 * np.median([np.std(d) for d in _each(delays / 1000, counts)])
    next_r = np.nanmedian(1000 * np.concatenate(misses), axis=0) if method is ours else None
    return [
        f"{title}, {'in noise' if is_noisy else 'clean'}", f"{100 * hits / beats:.1f}",
        f"{100 * true / triggers:.2f}", "{:.0f}, {:.0f}".format(*np.percentile(delays, [50, 95])),
        f"{jitter:.1f}", "" if next_r is None else "{:.0f} ({:.0f})".format(*next_r),
    ]  # fmt: skip


def _each(delays, counts):
    return [part for part in np.split(delays, np.cumsum([c[1] for c in counts])[:-1]) if len(part)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--validation", action="store_true")
    sinus = [f"mitdb/{n}" for n in datasets.DS2 if n not in _NOT_SINUS] + datasets.records(
        "capnobase"
    )
    sets = {"Sinus rhythm": sinus, "The rest of DS2": [f"mitdb/{n}" for n in _NOT_SINUS]}
    if parser.parse_args().validation:
        sets = {"DS1, sinus rhythm": [f"mitdb/{n}" for n in _DS1_SINUS]}
    header = ["Beats hit, %", "Precision, %", "Delay, ms: median, 95%", "Jitter, ms", "Next R, ms"]
    for title, names in sets.items():
        methods = {"streamecg": ours, "percentile finder": percentile_finder}
        rows = [
            row(k, names, method, noisy) for k, method in methods.items() for noisy in (False, True)
        ]
        print_table([title, *header], rows)


if __name__ == "__main__":
    main()
