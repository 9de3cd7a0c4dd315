"""Random training examples for the beat network: real and synthetic ECG, spoilt in many ways."""

import numpy as np
from scipy import signal as sps

from streamecg.beats import front_end
from streamecg.synthetic.ecg import synthetic_ecg
from tools import datasets

FS = 360
STRETCHES = np.exp(np.linspace(np.log(0.62), np.log(1.45), 24))


class Examples:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.motion = 0.0
        self.real = [self._load(name) for name in datasets.DETECTOR_TRAINING]
        self.synthetic = [self._invent(index) for index in range(500)]
        # Only the second noise channel: the first is what the evaluations add.
        self.recorded = [datasets.signal(f"nstdb/{n}")[0][:, 1] for n in ("em", "em", "ma", "bw")]
        self.coloured = [self._colour() for _ in range(60)]
        # Ectopic beats are rare and hard, so half of the real examples are centred on one.
        self.odd = [(i, at) for i, (_, beats, _, odd) in enumerate(self.real)
                    for at in self.rng.permutation(beats[odd])[:150]]  # fmt: skip

    def _load(self, name):
        x, fs = datasets.signal(name)
        beats, symbols, flutter = datasets.annotations(name)
        x = sps.resample_poly(np.nan_to_num(x), FS, int(fs), axis=0, padtype="line")
        return x, beats * FS / fs, flutter, ~np.isin(symbols, list("NLR/"))

    def _invent(self, seed):
        rng = self.rng
        rate = np.exp(rng.uniform(np.log(30), np.log(210)))
        ecg = synthetic_ecg(
            70, FS, heart_rate=rate, variety=rng.uniform(0.2, 1), seed=seed,
            width=rng.uniform(0.7, 1.7 if rate < 110 else 1.0), fibrillation=rng.random() < 0.25,
            ventricular=rng.choice([0, 0.05, 0.3]), atrial=rng.choice([0, 0.15]),
            dropped=rng.choice([0, 0, 0.1]),
        )  # fmt: skip
        return ecg.signal, ecg.beats * FS, [], None

    def _colour(self):
        rng = self.rng
        low = np.exp(rng.uniform(np.log(0.3), np.log(25)))
        band = [low, min(low * np.exp(rng.uniform(1, 4.5)), 170)]
        white = rng.standard_normal(FS * 200)
        if rng.random() < 0.3:
            white *= rng.random(len(white)) < rng.choice([0.01, 0.05, 0.3])
        return sps.sosfilt(sps.butter(rng.integers(1, 3), band, "band", fs=FS, output="sos"), white)

    def _cut(self, source, count):
        first = self.rng.integers(len(source) - count)
        return source[first : first + count]

    def _episode(self, count, shortest, longest):
        length = int(self.rng.uniform(shortest, longest) * FS)
        first = self.rng.integers(-length // 2, count)
        return slice(max(first, 0), max(first + length, 1))

    def _ecg(self, count):
        rng = self.rng
        draw = rng.random()
        if draw < 0.4:
            index, at = self.odd[rng.integers(len(self.odd))]
            x, beats, flutter, _ = self.real[index]
            first = int(np.clip(at - rng.uniform(0.2, 0.9) * count, 0, len(x) - count))
        else:
            pool = self.real if draw < 0.85 else self.synthetic
            x, beats, flutter, _ = pool[rng.integers(len(pool))]
            first = rng.integers(len(x) - count)
        x = x[first : first + count]
        lead = x[:, 0].copy()
        if x.shape[1] > 1 and rng.random() < 0.55:
            angle = rng.uniform(0, np.pi) if rng.random() < 0.6 else np.pi / 2
            lead = x @ [np.cos(angle), np.sin(angle)]
        alive = np.ones(count, bool)
        for start, end in flutter:
            alive[max(start - first, 0) : max(end - first, 0)] = False
        beats = beats[(beats >= first) & (beats < first + count - 1)] - first
        return lead - np.median(lead), beats, alive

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
        if rng.random() < 0.15 and len(beats) > 1:
            x = x * np.interp(np.arange(len(x)), beats, np.exp(rng.normal(0, 0.3, len(beats))))
        if rng.random() < 0.2:
            pole = np.exp(-2 * np.pi * rng.uniform(0.5, 6) / FS)
            x = sps.lfilter([1, -1], [1, -pole], x)
        return x

    def _fibrillation(self, count):
        rng = self.rng

        def wobble(per_second):
            knots = rng.standard_normal(int(count / FS * per_second) + 2)
            return np.interp(np.arange(count) / FS * per_second, np.arange(len(knots)), knots)

        phase = np.cumsum(rng.uniform(3.5, 8) * (1 + 0.15 * wobble(4))) * 2 * np.pi / FS
        wave = np.sin(phase) + rng.uniform(0, 0.4) * np.sin(
            2 * phase + wobble(1) + rng.random() * 6
        )
        return wave * np.exp(0.35 * wobble(2))

    def _noise(self, count, size):
        """One kind of noise, where ``size`` is the steepness of the QRS complex."""
        rng = self.rng
        kind = rng.random()
        if rng.random() < self.motion:
            noise = self._electrode_motion(count)
        elif kind < 0.45:
            speed = rng.uniform(0.7, 1.4)
            piece = self._cut(self.recorded[rng.integers(4)], int(count * speed) + 2)
            noise = np.interp(np.arange(count) * speed, np.arange(len(piece)), piece - piece.mean())
            noise = noise[:: rng.choice([1, 1, -1])]
        elif kind < 0.65:
            noise = self._cut(self.coloured[rng.integers(60)], count)
        elif kind < 0.77:
            noise = rng.standard_normal(count)
        elif kind < 0.84:
            hum = np.sin(2 * np.pi * (rng.choice([50, 60]) + rng.normal(0, 0.3)) / FS
                         * np.arange(count))  # fmt: skip
            gate = np.full(count, float(rng.random() < 0.6))
            gate[self._episode(count, 0.5, 6)] = 1
            return hum * gate * size * np.exp(rng.uniform(-3, 1.5))
        else:
            return self._transients(count) * size
        noise = noise / (np.std(noise[9:] - noise[:-9]) + 1e-12) * rng.choice([-1, 1])
        if rng.random() < 0.45:
            gate = np.zeros(count)
            for _ in range(rng.integers(1, 5)):
                gate[self._episode(count, 0.05, rng.choice([0.5, 8]))] = 1.3
            noise = noise * sps.lfilter([0.1], [1, -0.9], gate)
        return noise * size * np.exp(rng.uniform(np.log(0.02), np.log(0.42)))

    def _electrode_motion(self, count):
        """A train of lopsided bumps, which is the noise that looks most like ventricular beats."""
        rng = self.rng
        noise = np.zeros(count + 2 * FS)
        gap, rise, fall = rng.uniform(0.3, 1.3), rng.uniform(0.008, 0.05), rng.uniform(0.04, 0.3)
        one_sided, at = rng.uniform(0.5, 1), 0
        time = np.arange(FS) / FS
        while at < count + FS:
            up, down = np.array([rise, fall]) * np.exp(rng.normal(0, 0.4, 2))
            bump = np.exp(-((np.maximum(time - 3 * up, 0) / down) ** rng.uniform(1, 2)))
            bump *= 1 / (1 + np.exp(np.clip((3 * up - time) / (0.4 * up), -50, 50)))
            sign = 1 if rng.random() < one_sided else -1
            noise[at : at + FS] += sign * np.exp(rng.normal(0, 0.5)) * bump * (1 - time)
            at += int(FS * gap * rng.gamma(3) / 3) + 10
        rough = self._cut(self.recorded[0], count)
        rough = (rough - rough.mean()) / rough.std() * noise.std() * rng.uniform(0, 0.7)
        return noise[FS:-FS][:: rng.choice([1, 1, 1, -1])] + rough

    def _transients(self, count):
        rng = self.rng
        noise = np.zeros(count)
        kind = rng.integers(4)
        for at in rng.integers(0, count - 1, rng.integers(1, 9)):
            height = rng.choice([-1, 1]) * np.exp(rng.uniform(-1.5, 2))
            if kind == 0:  # an electrode pops and recovers
                shape = np.exp(-np.arange(count - at) / (FS * np.exp(rng.uniform(-2.5, 1))))
            elif kind == 1:  # movement
                shape = np.hanning(int(rng.uniform(0.2, 0.7) * FS)) * 2
            elif kind == 2:  # a bad sample, or a pacing spike
                shape = np.ones(rng.integers(1, 3)) * rng.choice([1, 1, 30, 1000])
            else:
                shape = np.ones(int(rng.uniform(0.15, 2) * FS)) * rng.choice([1, 1, 300])
            noise[at : at + len(shape)] += height * shape[: count - at]
        return noise

    def one(self, frames):
        """Network input, and per frame: beat, its offset, quality and whether a heart beats."""
        rng = self.rng
        fs = FS / rng.choice(STRETCHES) if rng.random() < 0.7 else FS
        count = int((frames / front_end.FRAME_RATE + 0.2) * fs)
        x, beats, alive = self._ecg(count)
        x = self._reshape(x, beats)
        slope = np.abs(np.r_[np.zeros(9), x[9:] - x[:-9]])
        sizes = [slope[max(int(b) - 15, 0) : int(b) + 24].max() for b in beats]
        size = np.median(sizes) if sizes else slope.max()
        gain, noise = np.ones(count), np.zeros(count)
        fate = rng.random()
        stopped = slice(0, count) if rng.random() < 0.35 else self._episode(count, 2, 14)
        if fate < 0.17:
            gain[stopped], alive[stopped] = 0, False
            x = x * sps.lfilter([0.1], [1, -0.9], gain)
            if fate < 0.05:
                noise += self._fibrillation(count) * (1 - gain) * size * rng.uniform(0.15, 1.2)
        elif fate < 0.27:
            gain[self._episode(count, 3, 20)] = np.exp(rng.uniform(-2.1, 1.6))
            x = x * sps.lfilter([0.05], [1, -0.95], gain - 1) + x
        for _ in range(rng.choice([0, 1, 2], p=[0.33, 0.5, 0.17])):
            noise += self._noise(count, size) * np.where(gain > 0, np.minimum(gain, 1), 1)
        noise += rng.standard_normal(count) * size * np.exp(rng.uniform(-8, -3.5))
        x = x + noise
        if 0.05 <= fate < 0.075:
            x[stopped] = rng.choice([0, x[stopped][0], 5 * size])
        elif rng.random() < 0.04:
            x = np.clip(x, *np.quantile(x, [rng.uniform(0, 0.02), 1 - rng.uniform(0, 0.02)]))
        if rng.random() < 0.08:
            step = size * rng.uniform(0.01, 0.08)
            x = np.round(x / step) * step
        beats = beats[alive[beats.astype(int)]]
        return self._frames(x, fs, frames), self._targets(beats, noise / size, alive, fs, frames)

    def _frames(self, x, fs, count):
        slow = front_end.make_resampler(fs, 1).process(x[:, None])[:, 0]
        padded = np.r_[np.full(front_end.WINDOW - 1, slow[0]), slow]
        frames = np.empty((count, front_end.FRAME_SIZE), np.float32)
        front_end.make_frames(padded, np.zeros(1, front_end.LEVEL_STATE), 0, frames)
        return frames

    def _targets(self, beats, noise, alive, fs, count):
        places = np.r_[-1e6, beats / fs * front_end.FRAME_RATE, 1e6]
        frame = np.arange(count)
        after = np.searchsorted(places, frame)
        ahead, behind = places[after] - frame, places[after - 1] - frame
        offset = np.where(ahead < -behind, ahead, behind)
        sample = (frame / front_end.FRAME_RATE * fs).astype(int)
        smooth = np.convolve(noise, np.ones(5) / 5, "same")
        power = np.minimum(np.r_[np.zeros(9), smooth[9:] - smooth[:-9]] ** 2, 0.5)
        recent = sps.lfilter([1 / FS], [1, 1 / FS - 1], power)[sample]
        beating = alive[sample] | (behind > -30)
        quality = beating / (1 + (recent / 0.2**2) ** 1.5)
        is_beat = np.clip(2.25 - np.abs(offset), 0, 1)
        return np.stack([is_beat, np.clip(offset, -3, 3), quality, beating], 1).astype(np.float32)
