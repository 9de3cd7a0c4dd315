"""Scores cleaning beside its peers, and measures the harm that it does.

python -m tools.evaluations.cleaning
"""

import warnings

import numpy as np
import pywt
import wfdb
from scipy import signal as sps

import streamecg
from tools import datasets
from tools.evaluations import cleaning_cases as cases
from tools.scoring import print_table


def ours(**options):
    return lambda x, fs, mains=None: streamecg.process(x, fs, labels="off", **options).clean[:, 0]


def notch(apply):
    def clean(x, fs, mains):
        for frequency in (h * mains for h in (1, 2, 3)):
            folded = abs((frequency + fs / 2) % fs - fs / 2)
            x = apply(*sps.iirnotch(min(folded, 0.499 * fs), folded / 7, fs), x)
        return x

    return clean


def butterworth(apply, band):
    return lambda x, fs, _: apply(
        *sps.butter(2, band, "band" if np.ndim(band) else "high", fs=fs), x
    )


def shrinkage(x, fs, _):
    """Undecimated wavelets, with a hard threshold from the local level of the finest band."""
    bands = pywt.swt(np.pad(x, (0, -len(x) % 16), "edge"), "sym4", 4, trim_approx=True)
    level = np.sqrt(np.convolve(bands[-1] ** 2, np.ones(fs) / fs, "same"))
    return pywt.iswt([bands[0], *(b * (np.abs(b) > 3 * level) for b in bands[1:])], "sym4")[
        : len(x)
    ]


def neurokit(x, fs, _):
    import neurokit2

    return neurokit2.ecg_clean(x, fs)


LIVE, PRECISE = {"mode": "live"}, {"mode": "precise"}
FLAT = {"baseline": "off"}
NOTCHES = {"causal notch": notch(sps.lfilter), "offline notch": notch(sps.filtfilt)}
ROWS = [
    ("hum", 50, LIVE | FLAT, NOTCHES),
    ("hum", 60, LIVE | FLAT, NOTCHES),
    ("wander", None, LIVE, {"causal Butterworth": butterworth(sps.lfilter, 0.5)}),
    (
        "wander",
        None,
        PRECISE,
        {"offline Butterworth": butterworth(sps.filtfilt, 0.5), "NeuroKit2": neurokit},
    ),
    ("white", None, PRECISE | FLAT, {"wavelet shrinkage": shrinkage, "NeuroKit2": neurokit}),
    ("white", None, PRECISE | FLAT | {"denoise": "ehos"}, {}),
    (
        "muscle",
        None,
        PRECISE,
        {"offline 0.5 to 40 Hz": butterworth(sps.filtfilt, (0.5, 40)), "NeuroKit2": neurokit},
    ),
    ("untouched", None, LIVE | FLAT, {"causal notch": NOTCHES["causal notch"]}),
    ("untouched", None, PRECISE | FLAT, {}),
]


def scores(method, case, fs, mains):
    pairs = [(cases.reference(r, fs), cases.noise(case, r, fs, mains)) for r in cases.TEST_RECORDS]
    return [
        cases.score(method(clean + noise, fs, mains or 50), clean, fs) for clean, noise in pairs
    ]


def table():
    rows = []
    for case, mains, options, peers in ROWS:
        own = [scores(ours(**options), case, fs, mains) for fs in (360, 250)]
        others = "; ".join(
            f"{name} {np.mean(scores(peer, case, 360, mains)):.1f}" for name, peer in peers.items()
        )
        flags = " ".join(f"--{name} {value}" for name, value in options.items())
        title = f"{case}, {mains} Hz" if mains else case
        rows.append(
            [title, f"`{flags}`", *(f"{np.mean(s):.1f}" for s in own), f"{min(own[0]):.1f}", others]
        )
    print_table(["Noise", "Options", "360 Hz", "250 Hz", "Worst record", "Peers at 360 Hz"], rows)


def equation_14_with_best_gain():
    results = []
    for record in cases.TEST_RECORDS:
        clean = cases.reference(record, 360)
        out = ours(denoise="ehos", **FLAT)(clean + cases.noise("white", record, 360), 360)
        results.append(cases.score(out * (out @ clean) / (out @ out), clean, 360))
    print(f"Equation 14, scaled afterwards by the best gain: {np.mean(results):.1f} dB\n")


def with_noise(clean, snr, seed=0):
    return clean + np.random.default_rng(seed).standard_normal(len(clean)) * clean.std() * 10 ** (
        -snr / 20
    )


def detrended(name, first, end):
    x, fs = datasets.signal(name)
    beats, symbols, _ = datasets.annotations(name)
    low, high = round(first * fs), round(end * fs)
    inside = (beats > low + fs) & (beats < high - fs)
    clean = sps.filtfilt(*sps.butter(2, 0.5, "high", fs=fs), x[low:high, 0])
    return clean, beats[inside] - low, symbols[inside]


def around(x, beats, start, end):
    windows = x[np.asarray(beats)[:, None] + np.arange(round(start * 360), round(end * 360))]
    return sps.detrend(windows, type="constant")


def ventricular(snr):
    """Correlation and size of ventricular beats that have no other in the 75 s before them."""
    likeness, sizes = [], []
    for record in (100, 105, 121, 123, 202, 210, 219, 231, 234):
        beats, symbols, _ = datasets.annotations(f"mitdb/{record}")
        times = beats[symbols == "V"] / 360
        for time in times[(np.diff(times, prepend=0) > 75) & (times < 1790)]:
            clean, _, _ = detrended(f"mitdb/{record}", time - 60, time + 5)
            true, got = (
                around(x, [60 * 360], -0.1, 0.35)[0]
                for x in (clean, ours()(with_noise(clean, snr), 360))
            )
            likeness.append(np.corrcoef(true, got)[0, 1])
            sizes.append(np.ptp(got) / np.ptp(true))
    size = f"size {100 * np.median(sizes):.0f}% (n = {len(sizes)})"
    return f"{np.median(likeness):.3f} (least {min(likeness):.2f}), {size}"


def painted_p(snr):
    """Record 202 is in sinus rhythm at first and in fibrillation later; the two are spliced."""
    sinus, beats, _ = detrended("mitdb/202", 0, 90)
    later, later_beats, _ = detrended("mitdb/202", 1300, 1360)
    shape = sps.detrend(around(sinus, beats, -0.25, -0.08).mean(axis=0))
    clean, shares = np.r_[sinus, later], []
    for seed in range(5):
        error = ours()(with_noise(clean, snr, seed), 360) - clean
        shares.append(
            around(error, later_beats + len(sinus), -0.25, -0.08) @ shape / (shape @ shape)
        )
    shares = np.mean(shares, axis=0)
    return f"{100 * shares[:10].mean():.0f}% in the first 10 beats, {100 * shares[10:].mean():.0f}% after"


def dropped(snr):
    """Every 12th beat of record 103 is replaced by a straight line."""
    clean, beats, _ = detrended("mitdb/103", 0, 180)
    size, gone = np.median(np.ptp(around(clean, beats, -0.06, 0.06), axis=1)), beats[40::12]
    for beat in gone:
        clean[beat - 90 : beat + 170] = np.linspace(clean[beat - 90], clean[beat + 170], 260)
    left = np.ptp(around(ours()(with_noise(clean, snr), 360), gone, -0.06, 0.06), axis=1) / size
    return f"{100 * np.median(left):.1f}% (most {100 * left.max():.0f}%)"


def st_and_r(**options):
    """For each lead of each record: the mean change of R height (%) and of ST level (µV).

    Both are taken against the 20 ms before the annotated QRS onset; ST at 60 ms after its end.
    """
    changes = []
    for name in (f"ludb/{number}" for number in range(1, 11)):
        record = wfdb.rdrecord(str(datasets.path(name)))
        clean = streamecg.process(record.p_signal, 500, labels="off", **options).clean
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


def harm():
    rows = [
        [title, *(measure(snr) for snr in (12, 0))]
        for title, measure in (
            ("Isolated ventricular beat: correlation with its true shape", ventricular),
            ("Share of the sinus P wave added to fibrillation", painted_p),
            ("Size of what is left where a beat was dropped", dropped),
        )
    ]
    print_table(["`precise`, with white noise at", "12 dB", "0 dB"], rows)
    modes = {
        "`precise`": PRECISE,
        "`live`": LIVE,
        "`live --baseline 0.05`": LIVE | {"baseline": 0.05},
    }
    header = ["ludb, 120 leads: median, 95%, most", "R height change, %", "ST level change, µV"]
    print_table(header, [[title, *st_and_r(**options)] for title, options in modes.items()])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table()
    equation_14_with_best_gain()
    harm()
