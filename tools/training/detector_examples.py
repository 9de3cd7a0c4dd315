"""Random training examples for the beat network: real and synthetic ECG, spoilt in many ways."""

from dataclasses import dataclass

import numpy as np
from scipy import signal as sps

from streamecg.heart.detection import network
from streamecg.simulation.synthetic.ecg import synthetic_ecg
from tools.training import hard_examples
from tools.training.detector_sources import plain
from tools.training.noises import FS, Noises
from tools.training.tachycardia import tachycardia, ventricular_shapes

STRETCHES = np.exp(np.linspace(np.log(0.62), np.log(1.45), 24))
# Rate tells ventricular rhythms apart, so these are hardly stretched.
_SLIGHT_STRETCHES = STRETCHES[10:17]
_SHARES = {"ectopic": 0.21, "holter": 0.19, "synthetic": 0.04, "resting": 0.08, "handheld": 0.08,
           "bedside": 0.05, "malignant": 0.13, "tachycardia": 0.06, "hard": 0.1, "moving": 0.06}  # fmt: skip
# These bring their own noise, so less is added.
_NOISY_KINDS = ("hard", "moving")
# Of the examples that keep their own rhythm, the shares with small complexes and with huge ectopic ones.
_SMALL_COMPLEXES, _HUGE_ECTOPICS = 0.2, 0.05


@dataclass
class Scene:
    """One lead, with the fields of a ``Source``. ``alive`` is where a heart beats."""

    signal: np.ndarray
    beats: np.ndarray
    opposite: np.ndarray
    known: np.ndarray
    fibrillating: np.ndarray
    alive: np.ndarray

    def replace(self, span, signal, beats=(), opposite=(), *, fibrillating=False):
        """Fades to ``signal`` during ``span``, where only the beats given are then kept."""
        inside = np.zeros(len(self.signal), bool)
        inside[span] = True
        blend = sps.lfilter([0.1], [1, -0.9], inside * 1.0, zi=[0.9 * inside[0]])[0]
        self.signal = self.signal * (1 - blend) + signal * blend
        self.beats, self.opposite = (
            np.sort(np.r_[old[~inside[old.astype(int)]], [at for at in new if inside[int(at)]]])
            for old, new in ((self.beats, beats), (self.opposite, opposite))
        )
        self.known[span] = True
        self.fibrillating[span] = fibrillating
        self.alive[span] = len(beats) > 0


class Examples:
    def __init__(self, sources, seed):
        self.rng = rng = np.random.default_rng(seed)
        handheld, movement = (
            [sps.detrend(source.signal[:, 0]) for source in sources[kind]]
            for kind in ("noise", "movement")
        )
        self.noises = Noises(rng, handheld, movement)
        self.sources = sources | {"synthetic": [self._invent(index) for index in range(300)]}
        # Ectopic beats and fibrillation are rare and hard, so many examples are centred on them.
        self.ectopic, self.fibrillating = [], []
        for source in sources["holter"]:
            odd = source.beats[~np.isin(source.symbols, list("NLR/"))]
            self.ectopic += [(source, at) for at in rng.permutation(odd)[:150]]
        for source in sources["malignant"]:
            seconds = np.flatnonzero(source.fibrillating)[::FS]
            self.fibrillating += [(source, at) for at in rng.permutation(seconds)[:150]]
        self.shapes = [shape for s in sources["holter"]
                       for shape in ventricular_shapes(s.signal, s.beats[s.symbols == "V"], rng)]  # fmt: skip

    def _invent(self, seed):
        rng = self.rng
        rate = np.exp(rng.uniform(np.log(30), np.log(210)))
        if rng.random() < 0.2:  # a bench generator's triangles, each with a small S wave
            beats, signal = np.arange(FS, 69 * FS, 60 * FS / rate).round(), np.zeros(70 * FS)
            signal[beats.astype(int)] = 1
            dip = -rng.uniform(0.06, 0.25) * np.bartlett(7)
            pulse = np.r_[0 * dip, np.bartlett(rng.integers(12, 22) * 2 + 1), dip]
            return plain("synthetic", np.convolve(signal, pulse, "same")[:, None], beats)
        ecg = synthetic_ecg(
            70, FS, heart_rate=rate, variety=rng.uniform(0.2, 1), seed=seed,
            width=rng.uniform(0.7, 1.7 if rate < 110 else 1.0), fibrillation=rng.random() < 0.25,
            ventricular=rng.choice([0, 0.05, 0.3]), atrial=rng.choice([0, 0.15]),
            dropped=rng.choice([0, 0, 0.1]),
        )  # fmt: skip
        return plain("synthetic", ecg.signal, ecg.beats * FS)

    def _scene(self, kind, count):
        rng = self.rng
        if kind == "ectopic" or (kind == "malignant" and rng.random() < 0.7):
            places = self.ectopic if kind == "ectopic" else self.fibrillating
            source, at = places[rng.integers(len(places))]
            first = int(np.clip(at - rng.uniform(0.2, 0.9) * count, 0, len(source.signal) - count))
        else:
            source = self.sources[kind][rng.integers(len(self.sources[kind]))]
            first = rng.integers(len(source.signal) - count)
        span = slice(first, first + count)
        x = source.signal[span].astype(float)
        lead = x[:, 0]
        if x.shape[1] > 1 and rng.random() < 0.55 and kind != "bedside":
            angle = rng.uniform(0, np.pi) if rng.random() < 0.6 else np.pi / 2
            lead = x @ [np.cos(angle), np.sin(angle)]
        beats, opposite = (
            marks[(marks >= first) & (marks < first + count - 1)] - first
            for marks in (
                source.beats,
                source.beats if source.opposite is None else source.opposite,
            )
        )
        known, fibrillating = source.known[span].copy(), source.fibrillating[span].copy()
        return Scene(lead - np.median(lead), beats, opposite, known, fibrillating, ~fibrillating)

    def _reshape(self, x, beats):
        """Taller or flatter P and T waves, smaller single beats, and a duller or sharper QRS."""
        rng = self.rng
        near = np.zeros(len(x))
        near[beats.astype(int)] = 1
        if rng.random() < 0.3:
            qrs = np.minimum(sps.oaconvolve(near, sps.windows.tukey(81, 0.5), "same"), 1)
            x = x - sps.oaconvolve(x, np.hanning(361) / 180, "same")
            slow = sps.oaconvolve(x * (1 - qrs), np.hanning(19) / 9, "same")
            x = x + rng.uniform(-1.5, 2.5) * slow
        if rng.random() < 0.1 and len(beats) > 1 and np.median(np.diff(beats)) > 0.55 * FS:
            x = x + self._flow_waves(near) * np.quantile(np.abs(x - np.median(x)), 0.995)
            if rng.random() < 0.6:  # a scanner's monitor also keeps only a narrow band
                band = rng.uniform(1, 5), rng.uniform(12, 25)
                x = sps.sosfiltfilt(sps.butter(2, band, "band", fs=FS, output="sos"), x)
        if rng.random() < 0.15 and len(beats) > 1:
            x = x * np.interp(np.arange(len(x)), beats, np.exp(rng.normal(0, 0.3, len(beats))))
        if rng.random() < 0.2:
            pole = np.exp(-2 * np.pi * rng.uniform(0.5, 6) / FS)
            x = sps.lfilter([1, -1], [1, -pole], x)
        return x

    def _make_hard(self, scene):
        """Changes a scene with small complexes or huge ectopic beats. Returns whether it was changed."""
        chance, beats = self.rng.random(), scene.beats
        if len(beats) < 5 or not scene.known.all() or np.median(np.diff(beats)) < 0.4 * FS:
            return False
        if chance < _SMALL_COMPLEXES:
            scene.signal = hard_examples.with_small_complexes(scene.signal, beats, self.noises)
        elif chance < _SMALL_COMPLEXES + _HUGE_ECTOPICS and np.median(np.diff(beats)) > 0.6 * FS:
            scene.signal, scene.beats = hard_examples.with_huge_ventricular_beats(
                scene.signal, beats, self.shapes, self.noises
            )
            scene.opposite = scene.beats
        else:
            return False
        return True

    def _flow_waves(self, impulses):
        """The swings after each complex that flowing blood makes in a scanner's magnetic field."""
        rng, length = self.rng, FS // 2
        band = sps.butter(2, (2, rng.uniform(5, 12)), "band", fs=FS, output="sos")
        wave = sps.sosfilt(band, rng.standard_normal(3 * length))[-length:]
        wave *= np.interp(np.arange(length) / FS, (0.03, 0.1, 0.25, 0.5), (0, 1, 0.7, 0))
        wave *= rng.uniform(0.5, 2) / np.abs(wave).max()
        sizes = impulses * np.exp(rng.normal(0, 0.15, len(impulses)))
        return sps.oaconvolve(sizes, wave)[: len(impulses)]

    def _change_rhythm(self, scene, size, fate):
        """Tachycardia, fibrillation, another signal or nothing takes the heart's place for a time."""
        rng, noises, count = self.rng, self.noises, len(scene.signal)
        span = slice(0, count) if rng.random() < 0.35 else noises.episode(count, 2, 14)
        if fate == "tachycardia":
            run = tachycardia(count, self.shapes, noises)
            span = noises.episode(count, 1.2, 4) if rng.random() < 0.3 else span
            height = size * np.exp(rng.uniform(-0.3, 1.4)) * rng.choice([-1, 1])
            scene.replace(span, height * run.signal, run.beats, run.opposite)
        elif fate == "fibrillation":
            wave = noises.fibrillation(count) * size * rng.uniform(0.15, 1.2)
            scene.replace(span, wave, fibrillating=True)
        elif fate == "impostor":
            span = slice(0, count if rng.random() < 0.7 else rng.integers(count))
            scene.replace(span, noises.impostor(count) * size * np.exp(rng.uniform(0, 3.5)))
        elif fate == "twin":  # from a cold start, only their shapes tell these two apart
            span = slice(0, count)
            if rng.random() < 0.5:
                scene.replace(span, size * rng.choice([-1, 1]) * noises.fast_pulse(count))
            else:
                run = tachycardia(count, self.shapes, noises, rate=rng.uniform(120, 200))
                scene.replace(
                    span, size * rng.choice([-1, 1]) * run.signal, run.beats, run.opposite
                )
        elif fate == "nothing":
            scene.replace(span, rng.choice([0, 0, 0, 5]) * size)
        return span

    def one(self, frames):
        """Network input, and the targets of each frame."""
        rng, noises = self.rng, self.noises
        kind = rng.choice(list(_SHARES), p=list(_SHARES.values()))
        fates = ["as it is", "gain", "tachycardia", "fibrillation", "impostor", "nothing", "twin"]
        is_ventricular = kind in ("malignant", "tachycardia")
        fate = (
            "as it is"
            if is_ventricular
            else rng.choice(fates, p=[0.61, 0.06, 0.06, 0.02, 0.1, 0.07, 0.08])
        )
        keeps_rate = is_ventricular or fate in ("tachycardia", "fibrillation", "impostor", "twin")
        stretches = _SLIGHT_STRETCHES if keeps_rate else STRETCHES
        if kind in ("resting", "handheld", "hard"):  # too short to be sped up most
            stretches = stretches[stretches > 0.7]
        fs = FS / rng.choice(stretches) if rng.random() < 0.7 else FS
        count = int((frames / network.FRAME_RATE + 0.2) * fs)
        scene = self._scene(kind, count)
        is_plain = not is_ventricular and kind not in _NOISY_KINDS
        is_hard = is_plain and fate == "as it is" and self._make_hard(scene)
        if is_plain and not is_hard:
            scene.signal = self._reshape(scene.signal, scene.beats)
        slope = np.abs(np.r_[np.zeros(9), scene.signal[9:] - scene.signal[:-9]])
        sizes = [slope[max(int(b) - 15, 0) : int(b) + 24].max() for b in scene.beats]
        size = (
            np.quantile(sizes, 0.25 if is_hard else 0.5) if sizes else np.quantile(slope, 0.99)
        ) + 1e-6
        span = self._change_rhythm(scene, size, fate)
        gain = np.ones(count)
        if fate == "gain":
            gain[noises.episode(count, 3, 20)] = np.exp(rng.uniform(-2.1, 1.6))
            scene.signal = scene.signal * (1 + sps.lfilter([0.05], [1, -0.95], gain - 1))
        noise = rng.standard_normal(count) * size * np.exp(rng.uniform(-8, -3.5))
        is_spared = keeps_rate or is_hard or kind in _NOISY_KINDS
        for _ in range(rng.choice(3, p=[0.6, 0.35, 0.05] if is_spared else [0.2, 0.57, 0.23])):
            noise += noises.noise(count, size) * np.minimum(gain, 1)
        if rng.random() < 0.04:
            noise += size * hard_examples.huge_artefact(count, noises)
        x = scene.signal + noise
        if fate == "nothing" and rng.random() < 0.2:
            x[span] = rng.choice([0, x[span][0], 5 * size])
        elif rng.random() < (0.2 if fate == "tachycardia" else 0.04):
            x = np.clip(x, *np.quantile(x, [rng.uniform(0, 0.04), 1 - rng.uniform(0, 0.04)]))
        if rng.random() < 0.08:
            step = size * rng.uniform(0.01, 0.08)
            x = np.round(x / step) * step
        return self._frames(x, fs, frames), self._targets(scene, noise / size, fs, frames)

    def _frames(self, x, fs, count):
        slow = network.make_resampler(fs, 1).process(x[:, None])[:, 0]
        padded = np.r_[np.full(network.WINDOW - 1, slow[0]), slow]
        frames = np.empty((count, network.FRAME_SIZE), np.float32)
        network.make_frames(padded, np.zeros(1, network.LEVEL_STATE), 0, frames)
        return frames

    def _targets(self, scene, noise, fs, count):
        """For each frame: the offset of the nearest beat, and of the nearest opposite mark; the
        quality; whether a heart beats; whether it fibrillates; and whether beats are known."""
        frame = np.arange(count)
        sample = (frame / network.FRAME_RATE * fs).astype(int)

        def nearest(marks):
            places = np.r_[-1e6, marks / fs * network.FRAME_RATE, 1e6]
            after = np.searchsorted(places, frame)
            ahead, behind = places[after] - frame, places[after - 1] - frame
            return np.clip(np.where(ahead < -behind, ahead, behind), -3, 3), behind

        (offset, behind), (opposite, _) = nearest(scene.beats), nearest(scene.opposite)
        smooth = np.convolve(noise, np.ones(5) / 5, "same")
        power = np.minimum(np.r_[np.zeros(9), smooth[9:] - smooth[:-9]] ** 2, 0.5)
        recent = sps.lfilter([1 / FS], [1, 1 / FS - 1], power)[sample]
        beating = scene.alive[sample] | (behind > -30)
        quality = beating / (1 + (recent / 0.2**2) ** 1.5)
        targets = (
            offset,
            opposite,
            quality,
            beating,
            scene.fibrillating[sample],
            scene.known[sample],
        )
        return np.stack(targets, 1).astype(np.float32)
