"""Noise to train on, and signals with no heart in them. All is at 360 Hz."""

import numpy as np
from scipy import signal as sps

from tools import datasets

FS = 360
_MOTION_SHARE, _HANDHELD_SHARE, _MOVEMENT_SHARE = 0.3, 0.06, 0.05


class Noises:
    """``handheld`` and ``movement`` are recordings of noise, to be used beside those of nstdb."""

    def __init__(self, rng, handheld=(), movement=()):
        self.rng, self.handheld, self.movement = rng, handheld, movement
        # Only the second noise channel: the first is what the evaluations add.
        self.recorded = [datasets.signal(f"nstdb/{n}")[0][:, 1] for n in ("em", "em", "ma", "bw")]
        self.coloured = [self._colour() for _ in range(60)]

    def _colour(self):
        rng = self.rng
        low = np.exp(rng.uniform(np.log(0.3), np.log(25)))
        band = [low, min(low * np.exp(rng.uniform(1, 4.5)), 170)]
        white = rng.standard_normal(FS * 200)
        if rng.random() < 0.3:
            white *= rng.random(len(white)) < rng.choice([0.01, 0.05, 0.3])
        return sps.sosfilt(sps.butter(rng.integers(1, 3), band, "band", fs=FS, output="sos"), white)

    def choose(self, shares):
        """One of the keys, each as often as its value says."""
        weights = np.array(list(shares.values()))
        return self.rng.choice(list(shares), p=weights / weights.sum())

    def _cut(self, source, count):
        first = self.rng.integers(len(source) - count)
        return source[first : first + count]

    def episode(self, count, shortest, longest):
        length = int(self.rng.uniform(shortest, longest) * FS)
        first = self.rng.integers(-length // 2, count)
        return slice(max(first, 0), max(first + length, 1))

    def wobble(self, count, per_second):
        knots = self.rng.standard_normal(int(count / FS * per_second) + 2)
        return np.interp(np.arange(count) / FS * per_second, np.arange(len(knots)), knots)

    def fibrillation(self, count):
        rng, wobble = self.rng, self.wobble
        phase = np.cumsum(rng.uniform(3.5, 8) * (1 + 0.15 * wobble(count, 4))) * 2 * np.pi / FS
        overtone = rng.uniform(0, 0.4) * np.sin(2 * phase + wobble(count, 1) + rng.random() * 6)
        return (np.sin(phase) + overtone) * np.exp(0.35 * wobble(count, 2))

    def impostor(self, count):
        """Another signal that a user may take for an ECG, with a swing of about 1."""
        makers = (*[self._pulse] * 4, self._breathing, self._brain, self._hum, self._thumps)
        if self.movement:
            makers += (
                self._squares,
                self._knocks,
                self._twitches,
                self._hook_up,
                *[self._strides] * 5,
                *[self._pulse] * 2,
            )
        signal = makers[self.rng.integers(len(makers))](count)
        return signal / (np.ptp(signal) + 1e-12)

    def _cycles(self, count, lowest, highest):
        """The share of its cycle that a rhythm has run, at between so many cycles a minute."""
        rate = np.exp(self.rng.uniform(np.log(lowest), np.log(highest))) / 60
        speed = rate * np.exp(self.rng.uniform(0.01, 0.12) * self.wobble(count, rate))
        return (self.rng.random() + np.cumsum(speed) / FS) % 1, rate

    def fast_pulse(self, count):
        return self._pulse(count, 145, 195)

    def _pulse(self, count, lowest=None, highest=180):
        """A pulse or pressure wave: a quick rise, a slow fall, and a reflected wave on that."""
        rng = self.rng
        cycle, rate = self._cycles(count, lowest or rng.choice([42, 100]), highest)
        rise = min(rng.uniform(0.09, 0.22) * rate, 0.42)
        fall = np.exp(-rng.uniform(0.3, 3.5) * (cycle - rise)) * (1 - cycle) / (1 - rise)
        wave = np.where(cycle < rise, 0.5 - 0.5 * np.cos(np.pi * cycle / rise), fall)
        if rng.random() < (
            0.7 if lowest else 0.5
        ):  # or a narrower one, as from stiff or constricted vessels
            # A fast one that is nearly symmetric could as well be ventricular tachycardia.
            rise, order = (
                rng.uniform(0.15, 0.35 if rate < 2 else 0.23),
                rng.uniform(1.5, 4 if rate < 2 else 2.5),
            )
            wave = (cycle / rise) ** order * np.exp(order * (1 - cycle / rise))
            wave -= cycle * np.exp(order * (1 - 1 / rise)) / rise**order
        echo = min(rise + rng.uniform(0.15, 0.32) * rate, 0.75)
        wave += rng.uniform(0, 0.3) * np.exp(-0.5 * ((cycle - echo) / 0.07) ** 2)
        wave = sps.sosfilt(sps.butter(2, rng.uniform(4, 30), fs=FS, output="sos"), wave - wave[0])
        wave *= np.exp(rng.uniform(0, 0.2) * self.wobble(count, 0.6))
        return wave + rng.uniform(0, 0.3) * self._smooth(self.wobble(count, 0.5), 0.5)

    def _breathing(self, count):
        """From a belt, or the squarer wave of exhaled gas."""
        cycle, _ = self._cycles(count, 6, 60)
        sharpness = np.exp(self.rng.uniform(-1, 3.5))
        wave = np.tanh(sharpness * (np.sin(2 * np.pi * cycle) + self.rng.uniform(-0.5, 0.5)))
        return wave / np.ptp(wave) + self.rng.choice([0, 0.05]) * self._pulse(count)

    def _brain(self, count):
        rng = self.rng
        white = rng.standard_normal((2, count))
        background = sps.lfilter([1], [1, -rng.uniform(0.9, 0.99)], white[0])
        alpha = sps.lfilter(*sps.iirpeak(rng.uniform(8, 13), 8, fs=FS), white[1])
        blinks = sps.oaconvolve(
            rng.random(count) < 0.4 / FS, np.hanning(rng.integers(70, 160)), "same"
        )
        mixed = background / background.std() + rng.uniform(0, 2) * alpha / alpha.std()
        return mixed + rng.choice([0, 6, 20]) * blinks

    def _hum(self, count):
        """What is left of strong, unsteady hum once it has been cancelled."""
        rng = self.rng
        phase = 2 * np.pi * rng.choice([50, 60]) * np.arange(count) / FS
        sway = self.wobble(count, np.exp(rng.uniform(0, 3))) + rng.choice([0, 3])
        other = rng.random() * self.wobble(count, np.exp(rng.uniform(0, 3)))
        white = np.exp(rng.uniform(-5, -1)) * rng.standard_normal(count)
        return sway * np.sin(phase) + other * np.cos(phase) + white

    def _thumps(self, count):
        """An electrode being pressed on: a lone bump or two in a quiet line."""
        rng, signal = self.rng, np.zeros(count + FS)
        for at in rng.integers(0, rng.choice([2 * FS, count]), rng.integers(1, 3)):
            bump = np.hanning(rng.uniform(0.06, 0.4) * FS // 1) ** rng.uniform(1, 3)
            signal[at : at + len(bump)] += rng.normal() * bump
        return signal[:count]

    def _squares(self, count):
        """A trigger or sync line, as it is or through an amplifier's filters."""
        rng = self.rng
        cycle, rate = self._cycles(count, 25, 240)
        wave = 1.0 * (cycle < min(np.exp(rng.uniform(np.log(0.01), np.log(0.5))) * rate, 0.5))
        if rng.random() < 0.3:
            wave = sps.lfilter([1, -1], [1, -np.exp(-2 * np.pi * rng.uniform(0.05, 1) / FS)], wave)
        return wave

    def _knocks(self, count):
        """Taps on a sensor, each of which rings and dies away."""
        rng, time = self.rng, np.arange(FS) / FS
        taps = np.diff(self._cycles(count + 1, 30, 200)[0]) < 0
        pitch = np.exp(rng.uniform(np.log(16), np.log(45)))
        ring = np.sin(2 * np.pi * pitch * time) * np.exp(-time * pitch / rng.uniform(1, 3))
        return sps.oaconvolve(taps * np.exp(rng.normal(0, 0.25, count)), ring)[:count]

    def _twitches(self, count):
        """EEG with a quick run of blinks, which overshoot in the amplifier's high-pass."""
        rng, run = self.rng, np.zeros(count)
        at = rng.integers(count) + np.cumsum(rng.uniform(0.4, 0.8, rng.integers(2, 8)) * FS)
        run[at.astype(int) % count] = np.exp(rng.normal(0, 0.15, len(at)))
        run = sps.oaconvolve(run, np.hanning(rng.uniform(0.16, 0.35) * FS // 1), "same")
        high_pass = sps.butter(rng.integers(1, 3), rng.uniform(0.3, 1.5), "high", fs=FS)
        run = sps.lfilter(*high_pass, run)
        brain = self._brain(count)
        return run + rng.uniform(0.03, 0.2) * brain / np.ptp(brain)

    def _strides(self, count):
        """An accelerometer on someone who walks or runs: two unequal steps, each with a jolt."""
        rng = self.rng
        phase = 2 * np.pi * self._cycles(count, 45, 95)[0]
        sizes = rng.random(10) * np.arange(1, 11) ** -rng.uniform(1, 2)
        sizes[::2] *= rng.random()
        wave = sum(
            size * np.exp(0.2 * self.wobble(count, 2)) * np.sin(n * phase + 7 * rng.random())
            for n, size in enumerate(sizes, 1)
        )
        jolts = np.exp(rng.uniform(4, 30) * (np.cos(2 * phase) - 1) + 0.3 * self.wobble(count, 3))
        tremor = self._smooth(rng.standard_normal(count), 0.06)
        return wave / np.ptp(wave) + rng.uniform(0, 0.6) * jolts + rng.uniform(0, 0.15) * tremor

    def _hook_up(self, count):
        """Electrodes being put on or torn at: movement that swings from rail to rail."""
        wave = self._any_of(self.movement, count)
        return np.clip(wave, *np.quantile(wave, self.rng.uniform((0.03, 0.8), (0.2, 0.97))))

    def _any_of(self, pieces, count):
        piece = pieces[self.rng.integers(len(pieces))]
        return np.resize(np.roll(np.r_[piece, piece[::-1]], self.rng.integers(len(piece))), count)

    def _smooth(self, signal, seconds):
        window = np.hanning(round(seconds * FS))
        return sps.oaconvolve(signal, window / window.sum(), "same")

    def noise(self, count, size):
        """One kind of noise, where ``size`` is the steepness of the QRS complex."""
        rng = self.rng
        kind = rng.random()
        if rng.random() < _MOTION_SHARE:
            noise = self.electrode_motion(count, self.recorded[0])
        elif self.handheld and rng.random() < _HANDHELD_SHARE:
            noise = self._any_of(self.handheld, count)
        elif self.movement and rng.random() < _MOVEMENT_SHARE:
            noise = self._any_of(self.movement, count)
        elif kind < 0.45:
            speed = rng.uniform(0.7, 1.4)
            piece = self._cut(self.recorded[rng.choice([0, 0, 1, 2, 3])], int(count * speed) + 2)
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
            gate[self.episode(count, 0.5, 6)] = 1
            return hum * gate * size * np.exp(rng.uniform(-3, 1.5))
        else:
            return self.transients(count) * size
        noise = noise / (np.std(noise[9:] - noise[:-9]) + 1e-12) * rng.choice([-1, 1])
        if rng.random() < 0.45:
            gate = np.zeros(count)
            for _ in range(rng.integers(1, 5)):
                gate[self.episode(count, 0.05, rng.choice([0.5, 8]))] = 1.3
            noise = noise * sps.lfilter([0.1], [1, -0.9], gate)
        return noise * size * np.exp(rng.uniform(np.log(0.02), np.log(0.42)))

    def electrode_motion(self, count, recorded):
        """A train of lopsided bumps, which is the noise that looks most like ventricular beats."""
        rng = self.rng
        noise = np.zeros(count + 2 * FS)
        gap, rise, fall = rng.uniform(0.3, 1.3), rng.uniform(0.008, 0.05), rng.uniform(0.04, 0.3)
        one_sided, at = rng.uniform(0.5, 1), 0
        # Steps and arm swings come in rhythm, and the electrode may knock again as it falls back.
        steadiness, rebound = rng.choice([3, 3, 30, 200]), rng.choice([0, rng.uniform(0.2, 0.8)])
        rebound_delay, rebound_width = rng.uniform(0.2, 0.5), rng.uniform(0.012, 0.04)
        time = np.arange(FS) / FS
        while at < count + FS:
            up, down = np.array([rise, fall]) * np.exp(rng.normal(0, 0.4, 2))
            bump = np.exp(-((np.maximum(time - 3 * up, 0) / down) ** rng.uniform(1, 2)))
            bump *= 1 / (1 + np.exp(np.clip((3 * up - time) / (0.4 * up), -50, 50)))
            late = time - 3 * up - rebound_delay * np.exp(rng.normal(0, 0.08))
            knock = np.exp(-0.5 * (late / (rebound_width * np.where(late < 0, 1, 1.7))) ** 2)
            bump += rebound * np.exp(rng.normal(0, 0.4)) * knock
            sign = 1 if rng.random() < one_sided else -1
            noise[at : at + FS] += sign * np.exp(rng.normal(0, 0.5)) * bump * (1 - time)
            at += int(FS * gap * rng.gamma(steadiness) / steadiness) + 10
        rough = self._cut(recorded, count)
        rough = (rough - rough.mean()) / rough.std() * noise.std() * rng.uniform(0, 0.7)
        return noise[FS:-FS][:: rng.choice([1, 1, 1, -1])] + rough

    def sway(self, count):
        """Smooth movement: noise in a slow band, or the rhythm of steps."""
        rng = self.rng
        if rng.random() < 0.3:
            phase = 2 * np.pi * self._cycles(count, 15, 200)[0]
            wave = sum(
                rng.random() * 0.5**n * np.sin((n + 1) * phase + 7 * rng.random()) for n in range(3)
            )
            return wave * np.exp(0.2 * self.wobble(count, 0.5))
        low = np.exp(rng.uniform(np.log(0.1), np.log(2.5)))
        band = sps.butter(
            rng.integers(2, 5),
            (low, min(low * rng.uniform(2.5, 15), 15)),
            "band",
            fs=FS,
            output="sos",
        )
        return sps.sosfilt(band, rng.standard_normal(count))

    def transients(self, count):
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
