"""Takes blinks and eye movements out of EEG."""

import math

import numpy as np

from streamecg.cleaning.canceller import Canceller
from streamecg.core.stage import Array, CausalStage, as_block
from streamecg.dsp.jit import kernel
from streamecg.dsp.missing import usable

# For each reference: samples seen, its slow level, its usual distance from that, its present
# power, whether the last sample was there, and its level when the eyes last rested.
_STATE = np.dtype(
    [(name, "f8") for name in ("count", "level", "usual", "power", "running", "rest")]
)


class OcularCanceller(CausalStage):
    """A canceller that learns most while the eyes move. Its input is laid out like ``Canceller``'s.

    Eye channels pick up the brain too, and weights learnt between blinks would cancel that. With
    ``gated``, for references on the forehead, nothing is subtracted between blinks either.
    """

    def __init__(
        self,
        fs: float,
        channels: int,
        references: int,
        *,
        gated: bool = False,
        method: str = "rls",
        taps: int = 3,
        memory: float = 120.0,
        step: float | None = None,
    ) -> None:
        self.fs, self.channels, self._gated = float(fs), channels, gated
        self._canceller = Canceller(
            fs, channels, references, method=method, taps=taps, memory=memory, step=step
        )
        self.reset()

    def reset(self) -> None:
        self._canceller.reset()
        self._state = np.zeros(self._canceller.references, _STATE)

    def process(self, samples: Array) -> Array:
        block = as_block(samples, self.channels + self._canceller.references)
        activity = np.zeros(len(block))
        gated = block.copy()
        _activity(block, self.fs, self._state, activity, gated)
        return self._canceller.process(gated if self._gated else block, activity)


@kernel
def _activity(block: Array, fs: float, states: Array, out: Array, gated: Array) -> None:
    """The references' power just now, as a multiple of its usual level; and in ``gated``, how far
    each stands from where it rested, while that power is high."""
    slow, quick = -math.expm1(-2 * math.pi / fs), -math.expm1(-36 / fs)
    for r in range(len(states)):
        state = states[r]
        count, level, usual, power = state.count, state.level, state.usual, state.power
        running, rest = state.running, state.rest
        column = block.shape[1] - len(states) + r
        for n in range(len(block)):
            x = block[n, column]
            if not usable(x):
                running = 0.0
                continue
            if not running:
                level, rest, running = x, x, 1.0
            size = abs(x - level)
            level += slow * (x - level)
            count += 1
            clipped = size if count < fs else min(size, 3 * usual + 1e-3 * size)
            usual += (clipped - usual) / min(count, 10 * fs) + 1e-100
            power += quick * (min((size / (1.3 * usual)) ** 2, 200.0) - power) + 1e-30
            out[n] += power / len(states)
            gate = power * power / (power * power + 16)
            gated[n, column] = gate * (x - rest)
            rest += slow * (1 - gate) * (x - rest)
        state.count, state.level, state.usual, state.power = count, level, usual, power
        state.running, state.rest = running, rest
