"""The noise canceller of Jani and Islam as a stage: an adaptive filter, and a guard on its output."""

from collections import deque
from typing import Any

import numpy as np

from streamecg.cleaning.adaptive_filter import AdaptiveFilter, Rule, Tuning, cancel_noise
from streamecg.cleaning.chain import CompiledStage
from streamecg.cleaning.guard import limit_harm, new_guard
from streamecg.cleaning.reference_check import QUIET_SECONDS, Change, last_changes
from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel

# Faults that nobody asks for are dropped beyond this number.
_MOST_FAULTS = 10_000


def heart_tuning(fs: float) -> Tuning:
    """Suits an ECG as the reference of EEG.

    The weights learn from the QRS complex alone, since the slower waves are lost among the brain's.
    """
    return Tuning(
        memory=120.0, lowest=1.0, band=(8.0, min(40.0, 0.4 * fs)), spacing=0.008, least_ridge=0.02,
        prior=0.02,
    )  # fmt: skip


class Canceller(CompiledStage):
    """Subtracts from ``channels`` primary columns what the ``references`` columns after them explain.

    It is the base of all cancellers. After a change to its ``filter``, a chain must be linked anew.
    While a reference is missing, the primaries pass unchanged.
    """

    def __init__(
        self,
        fs: float,
        channels: int,
        references: int,
        rule: Rule = Rule(),  # noqa: B008
        tuning: Tuning = Tuning(),  # noqa: B008
    ) -> None:
        self.fs, self.channels, self.references = float(fs), channels, references
        self._rule, self._tuning = rule, tuning
        self.reset()

    def reset(self) -> None:
        self.filter = AdaptiveFilter(
            self.fs, self.channels, self.references, self._rule, self._tuning
        )
        self._guard = new_guard(self.fs, self.channels)
        self._faults: deque[tuple[int, Change]] = deque(maxlen=_MOST_FAULTS)
        self._noted = -1
        self.kernel = _cancel

    @property
    def arguments(self) -> tuple[Any, ...]:  # type: ignore[override]
        return self.filter.arguments, self._guard

    def prepare(self) -> float:
        """Notes the start and the end of a fault. It is due again before the next of either can come."""
        for sample, change in last_changes(self.filter.check):
            if sample > self._noted:
                self._faults.append((sample, change))
                self._noted = sample
        return int(QUIET_SECONDS * self.fs)

    def take_faults(self) -> list[tuple[int, Change]]:
        """What has happened to the references since the last call, each with its sample."""
        self.prepare()
        return [self._faults.popleft() for _ in range(len(self._faults))]


class TextbookCanceller(Canceller):
    """A canceller with no guard, which gives exactly what its rule gives."""

    def reset(self) -> None:
        super().reset()
        self.kernel = cancel_noise

    @property
    def arguments(self) -> tuple[Any, ...]:  # type: ignore[override]
        return np.empty(0), self.filter.arguments


@kernel
def _cancel(block: Array, out: Array, filter: tuple, guard: tuple) -> None:
    cancel_noise(block, out, np.empty(0), filter)
    limit_harm(block, out, *guard)
