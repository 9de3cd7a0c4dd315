"""Makes each paper's main figure again, with streamecg, for the pages in docs/papers/.

python -m tools.evaluations.papers

The table for Mihandoost and Amirani comes from tools.evaluations.labels.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import streamecg
from tools import datasets
from tools.evaluations import cleaning_cases as cases
from tools.evaluations.cleaning import equation_14
from tools.scoring import print_table

FOLDER = Path(__file__).parents[2] / "docs" / "images"
FS, SHOWN = 360, (20, 24)
_SAMPLES = slice(SHOWN[0] * FS, SHOWN[1] * FS)
_TIME = np.arange(_SAMPLES.start, _SAMPLES.stop) / FS


def decibels(clean, output):
    """The signal-to-noise ratio from the shown seconds on."""
    kept = slice(_SAMPLES.start, -2 * FS)
    return 10 * np.log10(np.sum(clean[kept] ** 2) / np.sum((output - clean)[kept] ** 2))


def draw_trace(axes, signal, title, clean=None):
    if clean is not None:
        axes.plot(_TIME, clean[_SAMPLES], color="#e69f00", linewidth=1.4)
    axes.plot(_TIME, signal[_SAMPLES], color="#0072b2", linewidth=0.7)
    axes.set(title=title, ylabel="mV")


def draw_spectrum(axes, columns, values, title, **colours):
    rows, within = columns.freqs <= 40, (columns.times >= SHOWN[0]) & (columns.times <= SHOWN[1])
    axes.pcolormesh(
        columns.times[within], columns.freqs[rows], values[within][:, rows].T, **colours
    )
    axes.set(title=title, ylabel="Hz")


def jani_and_islam():
    """Their figures 3 and 5. Another record, played faster, stands for the second heart."""
    clean, reference = cases.reference(103, FS), np.resize(cases.reference(100, FS // 2), 120 * FS)
    noisy = clean + np.convolve(reference, [1.2, -0.5, 0.3])[: len(clean)]
    cancellers = {
        "the paper's LMS, with μ = 0.005": streamecg.Canceller(
            FS, method="lms", step=0.005, high_pass=0
        ),
        "normalised LMS, the default": streamecg.Canceller(FS),
        "RLS": streamecg.Canceller(FS, method="rls"),
    }
    outputs = {
        title: canceller.process(noisy, reference) for title, canceller in cancellers.items()
    }
    figure = Figure(figsize=(10, 8), layout="constrained")
    axes = figure.subplots(4, sharex=True)
    draw_trace(axes[0], noisy, "Two hearts in one lead")
    for own, (title, output) in zip(axes[1:3], outputs.items()):
        draw_trace(own, output, f"After {title}", clean)
    scalogram = streamecg.Scalogram(FS, wavelet="mexh").process(outputs["RLS"])
    draw_spectrum(axes[3], scalogram, np.abs(scalogram.values), "Scalogram with the Mexican hat")
    axes[3].set_xlabel("s")
    figure.savefig(FOLDER / "jani-islam.png", dpi=80)
    rows = [
        [title, f"{decibels(clean, output):.1f}"]
        for title, output in ({"none": noisy} | outputs).items()
    ]
    print_table(["Canceller", "Signal-to-noise ratio, dB"], rows)


def al_shoshan():
    """Their figures 4 to 7: white noise of changing strength at 0 dB, both spectra, and the rebuilt ECG."""
    clean = cases.reference(103, FS)
    noisy = clean + cases.noise("white", 103, FS)
    spectra = streamecg.process(noisy, FS, spectrum="es,ehos", denoise="off").spectra
    literal = equation_14(noisy, FS, None)
    ours = streamecg.process(noisy, FS, denoise="ehos", baseline="off").clean[:, 0]
    figure = Figure(figsize=(10, 9), layout="constrained")
    axes = figure.subplots(5, sharex=True)
    draw_trace(axes[0], noisy, "An ECG in noise of the same power")
    draw_spectrum(axes[1], spectra["es"], spectra["es"].values, "Evolutionary spectrum")
    draw_spectrum(axes[2], spectra["ehos"], np.abs(spectra["ehos"].values), "Bispectrum at 10 Hz")
    draw_trace(axes[3], literal, "Rebuilt by the paper's equation 14", clean)
    draw_trace(axes[4], ours, "Rebuilt by --denoise ehos", clean)
    axes[4].set_xlabel("s")
    figure.savefig(FOLDER / "al-shoshan.png", dpi=80)


def mousa_and_saleem():
    """Their figures 1 to 4, and the energy of the cross terms."""
    figure, rows = Figure(figsize=(12, 6), layout="constrained"), []
    records = {103: "normal", 233: "ventricular ectopy"}
    for axes, (record, title) in zip(figure.subplots(3, 2, sharex=True).T, records.items()):
        x = cases.reference(record, FS)
        # Lags of 1.2 s reach from one beat to the next, which is what makes cross terms between them.
        out = streamecg.process(x, FS, spectrum="bessel,wvd", bessel_window=1.2, denoise="off")
        beats = datasets.annotations(f"mitdb/{record}")[0] / FS
        beats = beats[(beats > 2) & (beats < 118)]
        draw_trace(axes[0], x, f"MIT-BIH {record}, {title}")
        shares = []
        for own, name, label in zip(axes[1:], ("wvd", "bessel"), ("Wigner-Ville", "Bessel")):
            values, times, freqs = columns = out.spectra[name]
            energy = np.sum(values[:, (freqs >= 10) & (freqs <= 40)] ** 2, axis=1)
            between, on = (
                energy[np.abs(times[:, None] - at).min(axis=1) <= 0.04].mean()
                for at in ((beats[1:] + beats[:-1]) / 2, beats)
            )
            shares.append(f"{10 * np.log10(between / on):.1f}")
            top = 0.2 * np.abs(values[(times >= SHOWN[0]) & (times <= SHOWN[1])]).max()
            draw_spectrum(own, columns, values, label, cmap="RdBu_r", vmin=-top, vmax=top)
        axes[2].set_xlabel("s")
        rows.append([f"{record}, {title}", *shares])
    figure.savefig(FOLDER / "cross-terms.png", dpi=85)
    print_table(["MIT-BIH record", "Wigner-Ville, dB", "Bessel, dB"], rows)


if __name__ == "__main__":
    jani_and_islam()
    al_shoshan()
    mousa_and_saleem()
