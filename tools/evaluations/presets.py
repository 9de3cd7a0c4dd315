"""Scores the fetal and the EEG preset.

python -m tools.evaluations.presets
"""

import numpy as np
import wfdb
from scipy import signal as sps

import streamecg
from streamecg.io.files.reading import open_recording
from tools import datasets
from tools.scoring import counts, f1, print_table


def fetal_times(x, info, **options):
    out = streamecg.process(x, info, preset="fetal", labels="off", **options)
    return np.array([beat.time for beat in out.fetal_beats]), out


def fetal():
    results, delays = {}, []
    for name in datasets.records("fetal/set-a"):
        found, out = fetal_times(*streamecg.read(datasets.path(name)))
        results[name] = counts(
            wfdb.rdann(str(datasets.path(name)), "fqrs").sample / 1000, found, 0.05
        )
        delays += [beat.delay for beat in out.fetal_beats]
    path = datasets.path("fetal/r01.edf")
    truth = [marker.time for marker in open_recording(path).annotations() if marker.is_beat]
    r01 = counts(truth, fetal_times(*streamecg.read(path), channels="1,2,3,4")[0], 0.05)
    worst = min(results, key=lambda name: f1(results[name]))
    totals = {
        "set-a, 25 records": sum(results.values()),
        f"its worst, {worst[-3:]}": results[worst],
        "r01, abdominal leads": r01,
    }
    print_table(
        ["Fetal beats", "Found", "False", "Missed", "F1"],
        [[k, *v, f"{f1(v):.1f}"] for k, v in totals.items()],
    )
    print(f"Median delay {np.median(delays):.1f} s.")
    false = [len(fetal_times(*datasets.signal(f"mitdb/{n}", 60))[0]) for n in datasets.DS2]
    print(f"Adults with no fetus, the first minute of each DS2 record: {sum(false)} false fetal beats, "
          f"in {np.count_nonzero(false)} of {len(false)} records.\n")  # fmt: skip


def daisy():
    x, info = streamecg.read(datasets.path("fetal/FOETAL_ECG.dat"))
    before = streamecg.process(x, info, mode="live", channels="0,1,2,3,4", labels="off").clean
    rows = []
    for title, options in (
        ("chest references", {"reference": "5,6,7"}),
        ("abdominal leads alone", {"channels": "0,1,2,3,4"}),
    ):
        found, out = fetal_times(x, info, **options)
        mother = np.array([beat.time for beat in out.beats])
        clear = found[np.abs(found[:, None] - mother).min(axis=1) > 0.1]

        def size(signal, times):
            windows = np.round(times[(times > 2) & (times < 9.8)] * 250).astype(int)[
                :, None
            ] + np.arange(-10, 11)
            return np.linalg.norm(sps.detrend(signal[windows].mean(axis=0), axis=0))

        kept = (
            f"{100 * size(out.clean, times) / size(before, times):.0f}%"
            for times in (mother, clear)
        )
        rows.append([title, *kept, len(mother), len(found)])
    print_table(
        [
            "DaISy, from 2 s on",
            "Mother's complex left",
            "Fetal complex kept",
            "Her beats",
            "Fetal beats",
        ],
        rows,
    )


def eeg():
    x, info = streamecg.read(datasets.path("eeg/eeglab-tutorial.edf"))
    column = info.labels.index
    vertical = sps.filtfilt(
        *sps.butter(2, (1, 8), "band", fs=128), x[:, column("FPz")] - x[:, column("EOG1")]
    )
    blinks = sps.find_peaks(vertical, height=100, distance=40)[0]
    eyes = [column("EOG1"), column("EOG2")]
    scalp = [c for c in range(info.channels) if c not in eyes]

    def clean(signal, described, **options):
        return streamecg.process(signal, described, preset="eeg", mode="live", **options).clean

    def blink(signal):  # the first has yet to be learnt
        return np.ptp(signal[blinks[1:, None] + np.arange(-25, 26), 0].mean(axis=0))

    def background(signal):  # at FPz, from 2 to 30 Hz, where the eyes rest
        band = sps.filtfilt(*sps.butter(2, (2, 30), "band", fs=128), signal[:, 0])
        return np.mean(band[np.convolve(np.abs(vertical) > 30, np.ones(129), "same") == 0] ** 2)

    def alpha(signal):  # O1, Oz and O2, from 8 to 13 Hz
        return sps.welch(signal[:, -3:], 128, nperseg=256, axis=0)[1][16:27].sum()

    before = clean(x, info, reference="none")
    cleaned = {
        "EOG channels": clean(x, info),
        "forehead, with no EOG": clean(x[:, scalp], info.pick(scalp)),
    }
    rows = [
        [
            k,
            f"{100 * blink(v) / blink(before):.0f}%",
            f"{100 * (background(v) / background(before) - 1):+.1f}%",
            f"{100 * (alpha(v) / alpha(before) - 1):+.1f}%",
        ]
        for k, v in cleaned.items()
    ]
    print_table(
        [
            "References",
            f"Left of {len(blinks) - 1} blinks at FPz",
            "Power at FPz between them",
            "Occipital alpha power",
        ],
        rows,
    )

    # EEG from the longest stretch with no blink or eye movement, and EOG from the stretch with the most.
    quiet, busy = x[94 * 128 : 132 * 128][:, scalp[:8]], x[150 * 128 : 188 * 128][:, eyes]
    gains = np.column_stack((np.linspace(1.0, 0.3, 8), np.linspace(-0.5, 0.5, 8))).T
    quiet, busy = np.vstack((quiet, quiet[::-1], quiet)), np.vstack((busy, busy[::-1], busy))
    described = info.pick(scalp[:8] + eyes)
    mixed = np.hstack((quiet + busy @ gains, busy))
    truth = clean(np.hstack((quiet, busy)), described, reference="none")
    errors = [(clean(mixed, described, reference=r) - truth)[20 * 128 :] for r in ("none", ())]
    fall = 10 * np.log10(np.sum(errors[0] ** 2) / np.sum(errors[1] ** 2))
    print(f"Real EOG mixed in at known gains falls by {fall:.1f} dB.")


if __name__ == "__main__":
    fetal()
    daisy()
    eeg()
