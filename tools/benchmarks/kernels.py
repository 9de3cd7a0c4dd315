"""Each kernel beside its peer, and how cost grows with the size of the work."""

import timeit

import numpy as np
import padasip
from scipy import fft

import streamecg
from streamecg.cleaning.adaptive_filter import Rule
from streamecg.cleaning.baseline import BaselineTracker
from streamecg.cleaning.canceller import Canceller
from streamecg.cleaning.hum.canceller import HumCanceller
from streamecg.cleaning.live.denoiser import LiveDenoiser
from streamecg.heart.detection.detector import BeatDetector, Detection
from streamecg.heart.labels.labeller import Labeller
from streamecg.simulation.replay.demo import bundled_record
from streamecg.spectra.bessel import BesselDistribution
from streamecg.spectra.evolutionary import EvolutionarySpectrum
from tools.scoring import print_table

RNG = np.random.default_rng(0)


def best(work, repeat=7):
    work()
    return min(timeit.repeat(work, number=1, repeat=repeat))


def nlms():
    x = RNG.standard_normal((100_000, 2))
    ours = best(lambda: Canceller(1000, 1, 1, Rule(taps=32)).process(x)) / len(x)
    taps = padasip.input_from_history(x[:10_031, 1], 32)
    peer = best(lambda: padasip.filters.FilterNLMS(32, mu=0.1).run(x[:10_000, 0], taps), 3) / 10_000
    return "NLMS sample, 32 taps", "padasip", ours, peer


def bessel():
    """Both get the analytic signal, and make 256 bins from 64 lags, 50 times a second."""
    stage = BesselDistribution(150, window=128 / 150, max_frequency=75, resolution=75 / 256)
    assert (stage.lags, len(stage.freqs)) == (64, 256)
    weights, count = stage._weights, 256
    reach = len(weights) - 1
    parts = RNG.standard_normal((3 * (count - 1) + 2 * (reach + 63) + 1, 2)).astype("f4")
    z, out = parts.view("c8")[:, 0], np.empty((count, 256), "f4")
    kernel = np.vstack((weights[:0:-1], 2 * weights[:1], weights[1:]))

    def batched():
        t, m = np.arange(63, len(z) - 63)[:, None], np.arange(64)
        products = np.lib.stride_tricks.sliding_window_view(
            z[t + m] * z[t - m].conj(), len(kernel), 0
        )
        return fft.hfft(np.einsum("cmp,pm->cm", products[::3], kernel), 256)

    stage._columns(parts, out)
    np.testing.assert_allclose(out, batched(), atol=1e-4)
    ours = best(lambda: stage._columns(parts, out), 200)
    return (
        "Bessel column, 64 lags, 256 bins",
        "batched numpy",
        ours / count,
        best(batched, 30) / count,
    )


def evolutionary():
    stage, x = EvolutionarySpectrum(150), RNG.standard_normal(30_000)
    frames = RNG.standard_normal((256, stage.size)).astype("f4")
    return (
        "ES column",
        "its FFT alone",
        best(lambda: stage.process(x), 30) / 10_000,
        best(lambda: fft.rfft(frames), 300) / 256,
    )


def kernels():
    rows = [
        (what, peer, f"{ours * 1e9:,.0f} ns", f"{theirs * 1e9:,.0f} ns",
         f"{theirs / ours:.1f} times as fast" if theirs > ours else f"{ours / theirs:.1f} times as long")
        for what, peer, ours, theirs in (nlms(), bessel(), evolutionary())
    ]  # fmt: skip
    print_table(["Kernel", "Peer", "streamecg", "Peer", "Ratio"], rows)
    x = streamecg.read(bundled_record())[0]
    humming = x + 0.3 * np.sin(2 * np.pi * 50 / 360 * np.arange(len(x)))[:, None]
    beats = [beat for beat in BeatDetector(360).process(x) if isinstance(beat, Detection)]
    places = [beat[:2] for beat in beats]
    rows = [
        (
            "Hum, a sample",
            f"{best(lambda: HumCanceller(360, 1).process(humming)) / len(x) * 1e9:.0f} ns",
        ),
        (
            "Baseline, a sample",
            f"{best(lambda: BaselineTracker(360, 1).process(x)) / len(x) * 1e9:.0f} ns",
        ),
        (
            "Detector, a second of one lead",
            f"{best(lambda: BeatDetector(360).process(x)) / 300 * 1e6:.0f} µs",
        ),
        (
            "Live denoiser, a second of one lead",
            f"{best(lambda: LiveDenoiser(360, 1).process(x, places), 3) / 300 * 1e6:.0f} µs",
        ),
        (
            "Label, a beat",
            f"{best(lambda: Labeller(360, 1).process(x, beats), 3) / len(beats) * 1e3:.2f} ms",
        ),
    ]
    print_table(["Stage", "Time"], rows)


def scaling():
    def cost(channels, fs, seconds):
        x = np.tile(streamecg.synthetic_ecg(seconds, fs).signal, (1, channels))
        x += 0.1 * np.sin(2 * np.pi * 50 / fs * np.arange(len(x)))[
            :, None
        ] + 0.01 * RNG.standard_normal(x.shape)
        info = streamecg.SignalInfo(fs, ("",) * channels)

        def work():
            pipeline = streamecg.Pipeline(info, spectrum="es,bessel")
            for first in range(0, len(x), fs):
                pipeline.process(x[first : first + fs])

        return best(work, 3)

    usual = cost(12, 500, 60)
    rows = [
        (name, f"{cost(*size) / usual:.1f}")
        for name, size in (
            ("120 channels", (120, 500, 60)),
            ("5 kHz", (12, 5000, 60)),
            ("10 minutes", (12, 500, 600)),
        )
    ]
    print_table(["Ten times 12 channels, 500 Hz, 1 minute", "Times the cost"], rows)
