"""Scores cleaning beside its peers.

python -m tools.evaluations.cleaning
"""

import warnings

import numpy as np
import pywt
from scipy import signal as sps

import streamecg
from streamecg.dsp.polynomials import evolutionary_window
from tools import datasets
from tools.evaluations import cleaning_cases as cases
from tools.scoring import print_table

LIVE, PRECISE, FLAT = {"mode": "live"}, {"mode": "precise"}, {"baseline": "off"}
DENOISED = LIVE | {"denoise": "on"}
NOISES = {
    "white": "white",
    "muscle": "muscle",
    "motion": "electrode motion",
    "wander": "wander",
    "muscle bursts": "bursts of muscle noise",
    "motion bursts": "bursts of electrode motion",
    "untouched": "none",
}


def ours(**options):
    quiet = {"labels": "off", "measure": "none"}
    return lambda x, fs, mains=None: streamecg.process(x, fs, **quiet, **options).clean[:, 0]


def notch(apply, quality):
    def clean(x, fs, mains):
        for frequency in (h * mains for h in (1, 2, 3)):
            folded = abs((frequency + fs / 2) % fs - fs / 2)
            x = apply(*sps.iirnotch(min(folded, 0.499 * fs), quality, fs), x)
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

    return neurokit2.ecg_clean(x, fs, powerline=60)


def scores(method, case, fs, mains=60, records=cases.TEST_RECORDS):
    pairs = [(cases.reference(r, fs), cases.noise(case, r, fs, mains)) for r in records]
    return [
        cases.score(method(clean + noise, fs, mains), clean, fs, case) for clean, noise in pairs
    ]


def mean(method, case, fs=360, mains=60):
    return np.mean(scores(method, case, fs, mains))


def best_of(methods, case, mains=60):
    figures = {name: mean(method, case, mains=mains) for name, method in methods.items()}
    best = max(figures, key=figures.get)
    return f"{figures[best]:.1f} ({best})"


def own_options(case, options):
    """Where nothing slow is added, removing the baseline could only count as error."""
    return options | FLAT if case in ("white", "untouched") and options != DENOISED else options


def noises():
    filters = {"0.5 Hz high-pass": 0.5, "0.5 to 40 Hz": (0.5, 40), "1 to 30 Hz": (1, 30)}
    causal, offline = (
        {name: butterworth(apply, band) for name, band in filters.items()}
        for apply in (sps.lfilter, sps.filtfilt)
    )
    rows = []
    for case, title in NOISES.items():
        plain, denoised, precise = (
            ours(**own_options(case, options)) for options in (LIVE, DENOISED, PRECISE)
        )
        own = [
            f"{np.mean(s := scores(method, case, 360)):.1f} ({min(s):.1f}); {mean(method, case, 250):.1f}"
            for method in (denoised, precise)
        ]
        peers = offline | {"wavelet shrinkage": shrinkage, "NeuroKit2": neurokit}
        others = ("", "") if case == "untouched" else (best_of(causal, case), best_of(peers, case))
        rows.append([title, f"{mean(plain, case):.1f}", own[0], others[0], own[1], others[1]])
    print_table(
        [
            "Noise",
            "`live`",
            "`live --denoise on`",
            "Best causal filter",
            "`precise`",
            "Best offline peer",
        ],
        rows,
    )


def other_records():
    """Those of DS2 that were never looked at while the denoisers were made."""
    records = [record for record in datasets.DS2 if record not in cases.TEST_RECORDS]
    rows = []
    for case, title in NOISES.items():
        figures = (
            scores(ours(**own_options(case, mode)), case, 360, records=records)
            for mode in (DENOISED, PRECISE)
        )
        rows.append([title, *(f"{np.mean(some):.1f} ({min(some):.1f})" for some in figures)])
    print_table(
        [f"The other {len(records)} records of DS2", "`live --denoise on`", "`precise`"], rows
    )


def hum():
    rows, method = [], ours(**LIVE, **FLAT)
    notches = [
        {f"Q = {q}": notch(apply, q) for q in (7, 15, 30)} for apply in (sps.lfilter, sps.filtfilt)
    ]
    for title, case, mains in (
        ("50 Hz", "hum", 50),
        ("60 Hz", "hum", 60),
        ("100 Hz alone", "second harmonic", 50),
        ("120 Hz alone", "second harmonic", 60),
        ("none", "untouched", 60),
    ):
        own = scores(method, case, 360, mains)
        figures = f"{np.mean(own):.1f} ({min(own):.1f}); {mean(method, case, 250, mains):.1f}"
        rows.append([title, figures, *(best_of(choices, case, mains) for choices in notches)])
    print_table(["Hum", "`live --baseline off`", "Best causal notch", "Best offline notch"], rows)


def equation_14(x, fs, mains):
    """The paper's own reconstruction: the signed cube root of Σ [w(m) x(m)]³, scaled to pass a constant."""
    weights = evolutionary_window(round(0.06 * fs) | 1, 3) ** 3
    return np.cbrt(np.convolve(x**3, weights / weights.sum(), "same"))


def third_moment():
    methods = {
        "`--denoise ehos`": ours(denoise="ehos", **FLAT),
        "the paper's equation 14": equation_14,
    }
    rows = [
        [
            name,
            *(
                f"{np.mean(scores(method, case, 360)):.1f}"
                for case in ("white", "muscle", "untouched")
            ),
        ]
        for name, method in methods.items()
    ]
    print_table(["By the third moment", "white", "muscle", "none"], rows)


def accelerometer():
    """No clean signal is known, so what counts is how far each beat lies from the mean of its neighbours."""
    rows = []
    for name in datasets.records("troika"):
        x, info = streamecg.read(datasets.path(name))
        outputs = [
            streamecg.process(x, info, mode="live", measure="none", reference=r)
            for r in ("none", "1,2,3")
        ]
        places = np.array([beat.sample for beat in outputs[0].beats[2:-2]])[:, None] + np.arange(
            -12, 30
        )
        scatter = [np.diff(out.clean[places, 0], 2, axis=0).var() for out in outputs]
        changed = np.abs(outputs[1].clean - outputs[0].clean) > 0.01 * outputs[0].clean.std()
        rows.append(
            [
                name,
                f"{100 * changed.mean():.0f}",
                f"{10 * np.log10(scatter[1] / scatter[0]):+.2f}",
                *(len(o.beats) for o in outputs),
            ]
        )
    print_table(
        [
            "With the wrist's accelerometer",
            "Samples changed, %",
            "Scatter of beats, dB",
            "Beats without",
            "Beats with",
        ],
        rows,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    noises()
    other_records()
    hum()
    third_moment()
    accelerometer()
