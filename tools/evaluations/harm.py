"""Measures what cleaning does to things that it must leave alone.

python -m tools.evaluations.harm
"""

import warnings
from functools import cache, partial

import numpy as np
import wfdb
from scipy import signal as sps

import streamecg
from tools import datasets
from tools.evaluations import cleaning_cases as cases
from tools.evaluations.cleaning import DENOISED, LIVE, PRECISE, ours
from tools.scoring import print_table


def with_noise(clean, snr, seed=0):
    return clean + np.random.default_rng(seed).standard_normal(len(clean)) * clean.std() * 10 ** (
        -snr / 20
    )


@cache
def detrended(name, first, end):
    x, fs = datasets.signal(name)
    beats, symbols, _ = datasets.annotations(name)
    low, high = round(first * fs), round(end * fs)
    inside = (beats > low + fs) & (beats < high - fs)
    clean = cases.high_passed(x[low:high, 0], fs)
    return clean, beats[inside] - low, symbols[inside]


def around(x, beats, start, end):
    windows = x[np.asarray(beats)[:, None] + np.arange(round(start * 360), round(end * 360))]
    return sps.detrend(windows, type="constant")


def lone_ventricular_beats():
    """The 60 s before and 5 s after each ventricular beat that has no other in the 75 s before it."""
    for record in (100, 105, 121, 123, 202, 210, 219, 231, 234):
        beats, symbols, _ = datasets.annotations(f"mitdb/{record}")
        times = beats[symbols == "V"] / 360
        for time in times[(np.diff(times, prepend=0) > 75) & (times < 1790)]:
            yield detrended(f"mitdb/{record}", time - 60, time + 5)


def with_burst(clean, snr, seed):
    """With 3 s of electrode motion, which begins 0.5 to 2.5 s before the 60th second."""
    first = round((57.5 + 2 * np.random.default_rng(seed).random()) * 360)
    added = np.roll(cases.high_passed(cases.noise("motion", 100, 360), 360), 4 * 360 * seed)
    return clean + cases.as_bursts(added, clean, [slice(first, first + 3 * 360)]) * 10 ** (
        -snr / 20
    )


def ventricular(method, snr, add=with_noise):
    """Their correlation with the true shape, their size, and how many are more like the normal beat."""
    likeness, sizes, made_normal = [], [], 0
    for index, (clean, beats, symbols) in enumerate(lone_ventricular_beats()):
        noisy = add(clean, snr, index * (add is with_burst))
        true, got = (around(x, [60 * 360], -0.1, 0.35)[0] for x in (clean, method(noisy, 360)))
        normal = np.median(around(clean, beats[symbols != "V"], -0.1, 0.35), axis=0)
        likeness.append(np.corrcoef(true, got)[0, 1])
        sizes.append(np.ptp(got) / np.ptp(true))
        made_normal += np.linalg.norm(got - normal) < np.linalg.norm(got - true)
    shape = (
        f"{np.median(likeness):.3f} (least {min(likeness):.2f}), size {100 * np.median(sizes):.0f}%"
    )
    return f"{shape}; {np.sum(np.array(sizes) < 0.5)} lost, {made_normal} nearer normal"


def painted_p(method, snr):
    """Record 202 is in sinus rhythm at first and in fibrillation later; the two are spliced."""
    sinus, beats, _ = detrended("mitdb/202", 0, 90)
    later, later_beats, _ = detrended("mitdb/202", 1300, 1360)
    shape = sps.detrend(around(sinus, beats, -0.25, -0.08).mean(axis=0))
    clean, shares = np.r_[sinus, later], []
    for seed in range(5):
        error = method(with_noise(clean, snr, seed), 360) - clean
        shares.append(
            around(error, later_beats + len(sinus), -0.25, -0.08) @ shape / (shape @ shape)
        )
    shares = np.mean(shares, axis=0)
    early, late = (round(100 * part.mean()) for part in (shares[:10], shares[10:]))
    return f"{early}% in the first 10 beats, {late}% after"


def dropped(method, snr, run=1, in_bursts=False):
    """Every 12th beat of record 103, and the next ones of the ``run``, give way to a straight line."""
    clean, beats, _ = detrended("mitdb/103", 0, 180)
    clean = clean.copy()
    size, gone = np.median(np.ptp(around(clean, beats, -0.06, 0.06), axis=1)), beats[40::12]
    gone = beats[np.searchsorted(beats, gone[:-1])[:, None] + np.arange(run)]
    for first, last in gone[:, [0, -1]]:
        clean[first - 90 : last + 170] = np.linspace(
            clean[first - 90], clean[last + 170], last - first + 260
        )
    noisy = with_noise(clean, snr)
    if in_bursts:
        motion = np.resize(cases.high_passed(cases.noise("motion", 103, 360), 360), len(clean))
        spans = [slice(first - 360, first + 720) for first in gone[:, 0]]
        noisy = clean + cases.as_bursts(motion, clean, spans) * 10 ** (-snr / 20)
    left = np.ptp(around(method(noisy, 360), gone.ravel(), -0.06, 0.06), axis=1) / size
    return f"{100 * np.median(left):.1f}% (most {100 * left.max():.0f}%)"


def st_and_r(**options):
    """For each lead of each record: the mean change of R height (%) and of ST level (µV).

    Both are taken against the 20 ms before the annotated QRS onset; ST at 60 ms after its end.
    """
    changes = []
    for name in (f"ludb/{number}" for number in range(1, 11)):
        record = wfdb.rdrecord(str(datasets.path(name)))
        clean = streamecg.process(
            record.p_signal, 500, labels="off", measure="none", **options
        ).clean
        for c, lead in enumerate(record.sig_name):
            marks = wfdb.rdann(str(datasets.path(name)), lead)
            at = [
                i
                for i in range(1, len(marks.symbol) - 1)
                if "".join(marks.symbol[i - 1 : i + 2]) == "(N)"
            ]
            measured = []
            for onset, end in ((marks.sample[i - 1], marks.sample[i + 1]) for i in at):
                both = np.stack((record.p_signal[:, c], clean[:, c]))
                both = both - both[:, onset - 10 : onset].mean(axis=1, keepdims=True)
                peak = onset + np.abs(both[0, onset:end]).argmax()
                measured.append(
                    (
                        100 * (both[1, peak] / both[0, peak] - 1),
                        1000 * np.diff(both[:, end + 25 : end + 35].mean(axis=1))[0],
                    )
                )
            changes.append(np.abs(np.mean(measured, axis=0)))
    figures = zip(
        np.percentile(changes, [50, 95, 100], axis=0).T, np.sum(np.array(changes) > (5, 25), axis=0)
    )
    return [f"{m:.1f}, {p:.1f}, {w:.1f} ({over} over)" for (m, p, w), over in figures]


def tachycardia_onset(method, snr):
    """The first 3 s of the standard's tachycardia, which starts at 31 s."""
    x, fs = datasets.signal("aami-ec13/aami4b_d")
    clean = cases.high_passed(cases.at_rate(x[:, 0], fs, 360), 360)[: 40 * 360]
    noise = with_noise(clean[: 30 * 360], snr) - clean[: 30 * 360]
    true, got = (
        y[31 * 360 : 34 * 360] for y in (clean, method(clean + np.resize(noise, len(clean)), 360))
    )
    return f"{np.corrcoef(true, got)[0, 1]:.3f}, size {100 * got.std() / true.std():.0f}%"


def st_step(method, snr):
    """The ST level rises by 100 µV from the 60th beat on. The share that shows in the fifth beat."""
    shares = []
    for record in (100, 103, 117, 121, 123):
        clean, beats, _ = detrended(f"mitdb/{record}", 0, 100)
        stepped = clean.copy()
        for beat in beats[60:]:
            stepped[beat + 14 : beat + 86] += 0.1 * sps.windows.tukey(72, 0.4)
        noise, at = with_noise(clean, snr) - clean, beats[64]
        stepped = clean + cases.high_passed(stepped - clean, 360)
        change = method(stepped + noise, 360) - method(clean + noise, 360)
        shares.append(1000 * (change[at + 32 : at + 60].mean() - change[at - 26 : at - 16].mean()))
    return f"{np.median(shares):.0f}% (least {min(shares):.0f}%)"


def main():
    warnings.simplefilter("ignore")
    measures = {
        "Isolated early ventricular beat: correlation with its true shape": ventricular,
        "The same inside a burst of electrode motion, in place of the white noise": partial(
            ventricular, add=with_burst
        ),
        "Onset of ventricular tachycardia: correlation and size": tachycardia_onset,
        "Onset of atrial fibrillation: share of the sinus P wave added": painted_p,
        "Dropped beat: what is left, against the QRS complex": dropped,
        "Sudden pause of five beats: the same": partial(dropped, run=5),
        "Pause of two beats inside a burst of electrode motion: the same": partial(
            dropped, run=2, in_bursts=True
        ),
        "Step of 100 µV in the ST level: share shown in the fifth beat": st_step,
    }
    for mode, options in (("`precise`", PRECISE), ("`live --denoise on`", DENOISED)):
        rows = [
            [title, *(measure(ours(**options), snr) for snr in (12, 0))]
            for title, measure in measures.items()
        ]
        print_table([f"{mode}, with white noise at", "12 dB", "0 dB"], rows)
    modes = {
        "`precise`": PRECISE,
        "`live`": LIVE,
        "`live --denoise on`": DENOISED,
        "`live --baseline 0.05`": LIVE | {"baseline": 0.05},
    }
    header = ["ludb, 120 leads: median, 95%, most", "R height change, %", "ST level change, µV"]
    print_table(header, [[title, *st_and_r(**options)] for title, options in modes.items()])


if __name__ == "__main__":
    main()
