"""``--denoise ehos``: Al-Shoshan and Al-Shoshan's evolutionary third moment, as a test for signal.

Symmetric noise has no third moment, and the ECG's waves are skewed. The signal is split into levels
of detail by the paper's windows, and each level is kept where its third moment stands out.
"""

import math
from itertools import pairwise

import numpy as np

from streamecg.core.stage import Array, as_block
from streamecg.dsp.fir import Fir
from streamecg.dsp.jit import kernel
from streamecg.dsp.polynomials import evolutionary_window
from streamecg.dsp.ring_buffer import RingBuffer

# The windows' seconds and polynomials. One of under so many samples would smooth nothing.
_WINDOW_SECONDS, _ORDER, _FEWEST_SAMPLES = (0.02, 0.04, 0.08, 0.16, 0.3), 3, 5
# In seconds. With a longer window for the moments, precise mode would look too far ahead.
_LONGEST_MOMENT = 0.08
# A level is half kept where its third moment is this many times the cube of its noise.
_HALF_KEPT = 14.0
# The noise is followed over these seconds. Its deviation is this times its geometric mean.
_NOISE_SECONDS, _GEOMETRIC_TO_DEVIATION = 0.5, 1.887
# In deviations of the noise. Detail that is larger is kept whole anyway.
_LARGEST = 1e4


class EhosDenoiser:
    """Keeps those parts of a signal whose third moment shows that they are not noise.

    It takes the noise for white, and measures it in the finest level.
    """

    def __init__(self, fs: float, channels: int) -> None:
        self.channels, self._weight = channels, 1 / (_NOISE_SECONDS * fs)
        sizes = sorted({round(seconds * fs) | 1 for seconds in _WINDOW_SECONDS})
        sizes = [size for size in sizes if size >= _FEWEST_SAMPLES]
        half = sizes[-1] // 2
        windows = [np.ones(1), *(evolutionary_window(size, _ORDER) for size in sizes)]
        # All are padded to one length, so that their outputs come in step.
        windows = [np.pad(window, half - len(window) // 2) for window in windows]
        self._smoothers = [Fir(fs, channels, window, ahead=half) for window in windows]
        cubes = [_cubes(min(size, round(_LONGEST_MOMENT * fs) | 1)) for size in sizes]
        reach = len(cubes[-1]) // 2
        self._moments = [
            Fir(fs, channels, np.pad(w, reach - len(w) // 2), ahead=reach) for w in cubes
        ]
        gains = np.array([np.linalg.norm(finer - coarser) for finer, coarser in pairwise(windows)])
        self._noise_ratios = gains / gains[0]
        self.delay = (half + reach) / fs
        self.reset()

    def reset(self) -> None:
        for fir in (*self._smoothers, *self._moments):
            fir.reset()
        self._smoothed = RingBuffer(len(self._smoothers), self.channels)
        self._noise_state = np.zeros((self.channels, 2))

    def process(self, samples: Array) -> Array:
        block = as_block(samples, self.channels)
        return self._keep_skewed([smoother.process(block) for smoother in self._smoothers])

    def flush(self) -> Array:
        out = self._keep_skewed([smoother.flush() for smoother in self._smoothers])
        return np.concatenate((out, self._rebuild([moment.flush() for moment in self._moments])))

    def _keep_skewed(self, smoothed: list[Array]) -> Array:
        self._smoothed.append(np.stack(smoothed, axis=1))
        details = [finer - coarser for finer, coarser in pairwise(smoothed)]
        noise = _follow_noise(np.ascontiguousarray(details[0]), self._weight, self._noise_state)
        return self._rebuild(
            [
                moment.process(np.clip(detail / (ratio * noise), -_LARGEST, _LARGEST) ** 3)
                for detail, ratio, moment in zip(details, self._noise_ratios, self._moments)
            ]
        )

    def _rebuild(self, moments: list[Array]) -> Array:
        smoothed = self._smoothed.take(len(moments[0]))
        out = smoothed[:, -1].copy()
        for level, moment in enumerate(moments):
            gain = moment**2 / (moment**2 + _HALF_KEPT**2)
            out += gain * (smoothed[:, level] - smoothed[:, level + 1])
        return out


def _cubes(size: int) -> Array:
    """The weights of the paper's equation 14, scaled to pass a constant."""
    cubes = evolutionary_window(size, _ORDER) ** 3
    return cubes / cubes.sum()


@kernel
def _follow_noise(detail: Array, weight: float, state: Array) -> Array:
    """The noise's deviation at each sample, from a running mean of logarithms, which complexes hardly move.

    ``state`` has each channel's mean and its count.
    """
    out = np.empty(detail.shape)
    for n in range(len(detail)):
        for c in range(detail.shape[1]):
            if abs(detail[n, c]) > 0:  # neither flat nor missing
                state[c, 1] += 1
                state[c, 0] += max(1 / state[c, 1], weight) * (
                    math.log(abs(detail[n, c])) - state[c, 0]
                )
            out[n, c] = _GEOMETRIC_TO_DEVIATION * math.exp(state[c, 0])
    return out
