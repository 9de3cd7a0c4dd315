"""Two stages that leave out bad channels: the gate before the cancellers, and the re-referencing of EEG."""

from collections.abc import Sequence

import numpy as np

from streamecg.cleaning.chain import CompiledStage
from streamecg.cleaning.channel_state.check import ChannelCheck
from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel
from streamecg.dsp.missing import usable


class _FollowsStates(CompiledStage):
    """Keeps ``_is_bad`` up to date for the ``watched`` input channels. Its kernel counts in ``_count``."""

    def __init__(self, check: ChannelCheck, watched: Sequence[int]) -> None:
        self._check, self._places = check, np.array([*map(check.columns.index, watched)])
        self._count, self._is_bad = np.zeros(1, np.int64), np.zeros(len(watched), bool)
        self._steady_until = 0

    def prepare(self) -> float:
        count = int(self._count[0])
        # Looking ahead early spares the live loop a stop at the end of each second.
        if self._steady_until - count < self._check.lag:
            self._is_bad[:] = self._check.bad_at(count)[self._places]
            self._steady_until = self._check.steady_until(count, self._places)
        return self._steady_until - count


class ReferenceGate(_FollowsStates):
    """Passes on the channels that serve as references, while they are good.

    A bad one is held at its last value, which explains nothing, so that a canceller goes on with the
    others. Those that are ``dropped`` become missing instead.
    """

    def __init__(
        self, check: ChannelCheck, references: Sequence[int], dropped: Sequence[int]
    ) -> None:
        super().__init__(check, references)
        self.channels, is_dropped = len(references), np.isin(references, dropped)
        held, was_bad = np.zeros(self.channels), np.zeros(self.channels, bool)
        self.kernel, self.arguments = _gate, (self._count, self._is_bad, is_dropped, was_bad, held)


@inner_kernel
def _gate(
    block: Array, out: Array, count: Array, is_bad: Array, is_dropped: Array, was_bad: Array, held: Array
) -> None:  # fmt: skip
    count[0] += len(block)
    for c in range(len(is_bad)):
        for n in range(len(block)):
            if is_bad[c]:
                out[n, c] = np.nan if is_dropped[c] else held[c]
            else:
                # After a missing sample, a canceller takes up the reference at its new level.
                out[n, c] = np.nan if was_bad[c] else block[n, c]
                held[c] = block[n, c] if usable(block[n, c]) else held[c]
            was_bad[c] = is_bad[c]


class Rereference(_FollowsStates):
    """Subtracts from each of the ``channels`` the mean of the good ones among ``references``.

    Both name input channels. While no reference is good, the output is missing.
    """

    def __init__(
        self, check: ChannelCheck, channels: Sequence[int], references: Sequence[int]
    ) -> None:
        super().__init__(check, references)
        self.channels, columns = len(channels), np.array([*map([*channels].index, references)])
        self.kernel, self.arguments = _rereference, (self._count, self._is_bad, columns)


@inner_kernel
def _rereference(block: Array, out: Array, count: Array, is_bad: Array, columns: Array) -> None:
    count[0] += len(block)
    for n in range(len(block)):
        total, members = 0.0, 0
        for r in range(len(columns)):
            if usable(block[n, columns[r]]) and not is_bad[r]:
                total, members = total + block[n, columns[r]], members + 1
        mean = total / members if members else np.nan
        for c in range(block.shape[1]):
            out[n, c] = block[n, c] - mean
