"""Measures whether the cancellers do harm, from many starting points, and reports the worst.

python -m tools.evaluations.cancellers
"""

import warnings

import numpy as np
from scipy import signal as sps

import streamecg
from tools import datasets
from tools.evaluations import cleaning_cases as cases
from tools.scoring import print_table

STARTS = 24
MODES = ("live", "precise")
EEGMAT = [f"eegmat/Subject0{person}_{task}.edf" for person in (0, 1) for task in (1, 2)]
FAULTS = ("knocked", "loose", "silent, then loud", "jumps to another offset")


def run(x, info, **options):
    return streamecg.process(x, info, **{"labels": "off", "measure": "none"} | options)


def with_hum(x, fs, size):
    phases = 2 * np.pi * 50 * np.arange(len(x))[:, None] / fs + np.arange(x.shape[1])
    return x + size * np.sin(phases)


def excerpts(x, fs, seconds, hum, starts=STARTS):
    """Yields (first sample, excerpt) from evenly spaced starts, every other one with hum of this size."""
    length = round(seconds * fs)
    for first in np.linspace(0, len(x) - length, starts).astype(int):
        excerpt = x[first : first + length]
        yield first, excerpt
        yield first, with_hum(excerpt, fs, hum)


def peak_ratio(after, before):
    return float((np.nanmax(np.abs(after), axis=0) / np.nanmax(np.abs(before), axis=0)).max())


def tutorial_eeg():
    """The recording, the samples of its blinks, and its scalp channels."""
    x, info = streamecg.read(datasets.path("eeg/eeglab-tutorial.edf"))
    vertical = x[:, info.labels.index("FPz")] - x[:, info.labels.index("EOG1")]
    vertical = sps.filtfilt(*sps.butter(2, (1, 8), "band", fs=info.fs), vertical)
    scalp = [c for c, label in enumerate(info.labels) if "EOG" not in label]
    peaks = sps.find_peaks(vertical, height=100, distance=40)[0]
    # Once, the eyes stay shut for over a second. The end of that is no blink.
    is_brief = x[peaks, 0] - x[peaks - round(0.3 * info.fs), 0] > 100
    return x, info, peaks[is_brief], scalp


def blink_scores(has_eog, starts=STARTS):
    """For each run: the highest ratio of peaks, and the share of the mean blink that is left at FPz."""
    x, info, blinks, scalp = tutorial_eeg()
    if not has_eog:
        x, info = x[:, scalp], info.pick(scalp)
    scores = []
    for first, excerpt in excerpts(x, info.fs, 90, 30, starts):
        late = blinks[(blinks > first + 8 * info.fs) & (blinks < first + len(excerpt) - 26)] - first
        for mode in MODES:
            after, before = (run(excerpt, info, mode=mode, reference=r).clean for r in ((), "none"))
            sizes = [
                np.ptp(y[late[:, None] + np.arange(-25, 26), 0].mean(axis=0))
                for y in (after, before)
            ]
            scores.append((peak_ratio(after, before), sizes[0] / sizes[1]))
    return np.array(scores)


def alpha_changes(name, starts=STARTS):
    """For each run: the largest relative change of any channel's alpha power, with no options."""
    x, info = streamecg.read(datasets.path(name))
    changes = []
    for _, excerpt in excerpts(x, info.fs, 40, 20, starts):
        after, before = (run(excerpt, info, mode="live", reference=r).clean for r in ((), "none"))
        powers = [
            sps.welch(y, info.fs, nperseg=1000, axis=0)[1][16:27].sum(axis=0)
            for y in (after, before)
        ]
        changes.append(np.abs(powers[0] / powers[1] - 1).max())
    return changes


def heart_scores(name, reference="ECG ECG", starts=STARTS):
    """For each run, from 30 s on: the share of the mean heartbeat that is left in A2-A1, and the RMS
    change of the median scalp channel.
    """
    x, info = streamecg.read(datasets.path(name))
    scores, settled = [], round(30 * info.fs)
    for _, excerpt in excerpts(x, info.fs, len(x) / info.fs * 0.85, 0, starts // 2):
        after, before = (run(excerpt, info, mode="live", reference=r) for r in (reference, "none"))
        peaks = np.array([b.sample for b in before.beats if settled < b.sample < len(excerpt) - 26])
        windows = peaks[:, None] + np.arange(-25, 26)
        sizes = [np.ptp(out.clean[windows, -1].mean(axis=0)) for out in (after, before)]
        change = (after.clean - before.clean)[settled:, :-1].std(axis=0)
        scores.append(
            (sizes[0] / sizes[1], np.median(change / before.clean[settled:, :-1].std(axis=0)))
        )
    return np.array(scores)


def faulty_reference(fault, ecg, noise, at, fs, rng):
    """Returns the noisy ECG beside a reference that has this fault at the sample ``at``."""
    noise = noise * ecg.std() / noise.std()
    reference = noise + 0.01 * noise.std() * rng.standard_normal(len(noise))
    size = noise.std() * 10 ** rng.uniform(1, 3)
    if fault == "knocked":
        reference[at : at + round(0.1 * fs)] += size * np.hanning(round(0.1 * fs))
    elif fault == "loose":
        reference[at : at + round(6 * fs)] = size * rng.standard_normal(round(6 * fs))
    elif fault == "silent, then loud":
        reference[:at], noise[:at] = 1e-4 * noise.std() * rng.standard_normal(at), 0
    else:
        reference[at:] += size
    return np.column_stack((ecg + sps.lfilter([0.8, 0.3, -0.2], 1, noise), reference))


def fault_scores(fault, method, starts=STARTS):
    """For each run: the ratio of peaks, whether an event told of the fault, and the dB gained at the end."""
    scores, fs, info = [], 360, streamecg.SignalInfo(360, ("II", "REF"))
    for start in range(starts):
        rng, record = np.random.default_rng(start), cases.TEST_RECORDS[start % 12]
        part = slice(start * 2 * fs, (start * 2 + 50) * fs)
        ecg = cases.reference(record, fs)[part]
        noise = cases.noise(("white", "muscle", "motion")[start % 3], record, fs)[part]
        x = faulty_reference(fault, ecg, noise, round(rng.uniform(3, 25) * fs), fs, rng)
        x = with_hum(x, fs, ecg.std()) if start % 2 else x
        for mode in MODES:
            options = {"mode": mode, "canceller": method, "channels": "II", "denoise": "off"}
            after, before = (run(x, info, reference=r, **options) for r in ("REF", "none"))
            truth = run(np.c_[ecg, ecg], info, **options).clean
            errors = [(out.clean - truth)[-10 * fs :].var() for out in (before, after)]
            is_told = any(event.kind == "reference fault" for event in after.events)
            scores.append(
                (
                    peak_ratio(after.clean, before.clean),
                    is_told,
                    10 * np.log10(errors[0] / errors[1]),
                )
            )
    return np.array(scores)


def alpha_kept(has_eog, is_average):
    """The share of alpha power that the worst channel keeps, more than 2.5 s from any blink."""
    x, info, blinks, scalp = tutorial_eeg()
    x = x - is_average * x[:, scalp].mean(axis=1, keepdims=True)
    x, info = (x, info) if has_eog else (x[:, scalp], info.pick(scalp))
    powers = []
    for reference in ((), "none"):
        _, times, power = sps.spectrogram(
            run(x, info, reference=reference).clean.T, info.fs, "hann", 128, 0
        )
        is_calm = np.abs(times[:, None] - blinks / info.fs).min(axis=1) > 2.5
        powers.append(power[:, 8:13, is_calm].sum(axis=(1, 2)))
    return (powers[0] / powers[1]).min()


def eyes():
    rows = []
    for title, has_eog in (("with EOG", True), ("with no EOG", False)):
        peaks, left = blink_scores(has_eog).T
        alpha = "; ".join(f"{alpha_kept(has_eog, is_average):.0%}" for is_average in (False, True))
        rows.append(
            [title, f"{peaks.max():.2f}", f"{np.median(left):.0%}; {left.max():.0%}", alpha]
        )
    titles = [
        "Highest peak",
        "Mean blink left at FPz: median; worst",
        "Alpha kept; with an average reference",
    ]
    print_table(["EEG with blinks", *titles], rows)


def without_blinks():
    rows = []
    for name in EEGMAT:
        left, change = heart_scores(name).T
        rows.append([
            name[7:-4], f"{max(alpha_changes(name)):.1%}", f"{np.median(left):.0%}; {left.max():.0%}",
            f"{change.max():.1%}",
        ])  # fmt: skip
    titles = ["Change of alpha", "Heartbeat left: median; worst", "Change of the scalp"]
    print_table(["EEG with no blinks", *titles], rows)


def faults():
    rows = []
    for fault in FAULTS:
        peaks, told, gains = np.vstack(
            [fault_scores(fault, method) for method in ("nlms", "rls")]
        ).T
        rows.append(
            [
                fault,
                f"{peaks.max():.2f}",
                f"{told.mean():.0%}",
                f"{np.median(gains):.0f}; {gains.min():.0f}",
            ]
        )
    titles = ["Highest peak", "Runs with an event", "Noise removed afterwards, dB: median; worst"]
    print_table(["The reference of an ECG", *titles], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    eyes()
    without_blinks()
    faults()
