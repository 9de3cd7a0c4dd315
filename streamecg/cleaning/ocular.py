"""Takes blinks and eye movements out of EEG."""

import math

import numpy as np

from streamecg.cleaning.canceller import Canceller
from streamecg.core.stage import Array, CausalStage, as_block
from streamecg.dsp.jit import kernel
from streamecg.dsp.missing import mark_missing, usable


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
        self._state = np.zeros((self._canceller.references, 5))

    def process(self, samples: Array) -> Array:
        block = as_block(samples, self.channels + self._canceller.references)
        activity = np.zeros(len(block))
        _activity(block, self.fs, self._state, activity)
        cancelled = self._canceller.process(block, activity)
        if not self._gated:
            return cancelled
        eeg = mark_missing(block[:, : self.channels])
        squared = activity[:, None] * activity[:, None]
        return eeg + squared / (squared + 36) * (cancelled - eeg)


@kernel
def _activity(block: Array, fs: float, states: Array, out: Array) -> None:
    """The references' power just now, as a multiple of its usual level."""
    slow, quick = -math.expm1(-2 * math.pi / fs), -math.expm1(-36 / fs)
    for r in range(len(states)):
        count, level, usual, power, running = states[r]
        for n in range(len(block)):
            x = block[n, block.shape[1] - len(states) + r]
            if not usable(x):
                running = 0.0
                continue
            level, running = level if running else x, 1.0
            size = abs(x - level)
            level += slow * (x - level)
            count += 1
            heard = size if count < fs else min(size, 3 * usual + 1e-3 * size)
            usual += (heard - usual) / min(count, 10 * fs) + 1e-100
            power += quick * (min((size / (1.3 * usual)) ** 2, 200.0) - power) + 1e-30
            out[n] += power / len(states)
        states[r, 0], states[r, 1], states[r, 2], states[r, 3] = count, level, usual, power
        states[r, 4] = running
