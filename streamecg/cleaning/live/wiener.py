"""``--denoise on`` in live mode where there are no beats to learn from, as in EEG."""

import numpy as np

from streamecg.cleaning.chain import CompiledStage
from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel
from streamecg.dsp.missing import usable

_ORDER = 24
# The filter does nothing when the white noise is this share of the signal's power, or less.
_CLEAN = 0.04
_STATE = np.dtype(
    [
        ("past", "f8", _ORDER),
        ("weights", "f8", _ORDER),
        ("count", "f8"),
        ("level", "f8"),
        ("power", "f8"),
        ("error_power", "f8"),
        ("white_power", "f8"),
    ]
)


class CausalWiener(CompiledStage):
    """Takes out white noise, and leaves the rest.

    Of what the past does not predict, the share that the white floor accounts for is noise.
    """

    def __init__(self, fs: float, channels: int) -> None:
        self._fs, self.channels = float(fs), channels
        self.reset()

    def reset(self) -> None:
        self.kernel, self.arguments = _filter, (self._fs, np.zeros(self.channels, _STATE))


@kernel
def _filter(block: Array, out: Array, fs: float, states: Array) -> None:
    """Predicts each sample by normalised LMS, and subtracts the white share of the error."""
    for c in range(len(states)):
        state = states[c]
        past, weights = state.past, state.weights
        for n in range(len(block)):
            if not usable(block[n, c]):
                out[n, c] = np.nan
                continue
            state.count += 1
            smoothing = max(1 / state.count, 0.5 / fs)
            state.level += smoothing * (block[n, c] - state.level)
            value = error = block[n, c] - state.level
            energy = 1e-200
            for k in range(_ORDER):
                error, energy = error - weights[k] * past[k], energy + past[k] * past[k]
            # A fourth difference sees little but the top of the band.
            top = value - 4 * past[0] + 6 * past[1] - 4 * past[2] + past[3]
            state.power += smoothing * (value * value - state.power) + 1e-200
            state.error_power += smoothing * (error * error - state.error_power) + 1e-200
            state.white_power += smoothing * (top * top / 70 - state.white_power) + 1e-200
            step = min(max(30 / state.count, 0.02), 0.5) * error / max(energy, _ORDER * state.power)
            for k in range(_ORDER - 1, -1, -1):
                weights[k] += step * past[k]
                past[k] = past[k - 1] if k else value
            need = min(state.white_power / (_CLEAN * state.power), 1e3) ** 4
            share = min(state.white_power / state.error_power, 1.0) * need / (1 + need)
            out[n, c] = block[n, c] - share * error * (state.count > fs)
