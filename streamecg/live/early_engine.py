"""Stands in for the engine on a first run, while the kernels compile."""

import numpy as np

from streamecg.core.output import Output
from streamecg.core.stage import Array
from streamecg.live.engine import Engine, Handover
from streamecg.live.messages import Samples
from streamecg.live.publisher import Publisher
from streamecg.live.reporter import Reporter
from streamecg.pipeline.pipeline import Pipeline
from streamecg.pipeline.scheduler import SEARCH_SECONDS
from streamecg.timing.timeline import Piece
from streamecg.timing.true_rate import TrueRate

# Kept pieces are given on this many at a time.
_PIECES_AT_ONCE = 100


class EarlyEngine(Engine):
    """Shows the raw signal, and from ``start_cleaning`` on publishes the cleaned one. It analyses nothing.

    It keeps all its input for the real engine, whose numbers are then the same as on any other run.
    """

    def __init__(
        self, pipeline: Pipeline, true_rate: TrueRate, publisher: Publisher, reporter: Reporter
    ) -> None:
        super().__init__(pipeline, true_rate, publisher, reporter, Handover())
        # With None for each interruption.
        self._kept: list[Piece | None] = []
        self.is_cleaning = self._was_away = False
        self._raw_shown = self._clean_shown = self._caught_up = 0

    @property
    def may_express(self) -> bool:
        return False

    @property
    def waiting(self) -> float:
        """As the real engine's would be, since the link's own slow work goes by it."""
        seconds = (self._raw_shown - self._caught_up) / self._fs
        return seconds if seconds >= SEARCH_SECONDS else 0.0

    def resume(self, true_rate: TrueRate) -> None:
        """For a source that has come back. The time that it was away is a gap."""
        self._true_rate, self._was_away = true_rate, True

    def feed(self, piece: Piece) -> None:
        if self._was_away and (last := next(filter(None, reversed(self._kept)), None)):
            away = (piece.stamps[0] - last.stamps[-1]) * self._true_rate.per_second
            piece = piece._replace(lost=max(round(away) - 1, 1))
        self._was_away = False
        self._kept.append(piece)
        self._raw_shown += piece.lost
        self._show(piece.samples, np.empty((0, len(self.pipeline.plan.channels))))
        if self.is_cleaning:
            super().feed(piece)

    def interrupt(self) -> None:
        self._kept.append(None)
        self._raw_shown += 1
        if self.is_cleaning:
            super().interrupt()

    def start_cleaning(self) -> None:
        """Its kernels are ready. What has come so far goes out first."""
        self.is_cleaning = True
        for piece in _joined(self._kept):
            super().feed(piece) if piece else super().interrupt()

    def hand_over(self, engine: Engine) -> None:
        """Lets another engine catch up."""
        engine.pushed_before = np.nan_to_num(self.last_pushed, nan=-np.inf)
        engine.last_pushed, engine.withholds = self.last_pushed, self.withholds
        for piece in _joined(self._kept):
            engine.feed(piece) if piece else engine.interrupt()
            engine.catch_up()

    def catch_up(self) -> None:
        self._caught_up = self._raw_shown

    def run_all(self) -> None:
        pass

    def _skip(self, count: int) -> None:
        super()._skip(count)
        self._clean_shown += count

    def _mark_outage(self, lost: int) -> None:
        """The real engine will."""

    def _follow_cleaning(self, samples: Array, clean: Array) -> None:
        plan = self.pipeline.plan
        self._show(samples[:0], clean[:, [*map(plan.given_out.index, plan.channels)]])

    def _show(self, raw: Array, clean: Array) -> None:
        if self._view:
            raw = raw[:, self.pipeline.plan.channels].astype(float)
            self._reporter.send(Samples(self._raw_shown, raw, self._clean_shown, Output(clean)))
        self._raw_shown += len(raw)
        self._clean_shown += len(clean)


def _joined(kept: list[Piece | None]) -> list[Piece | None]:
    """The same in fewer pieces, which is quicker."""
    groups: list[list[Piece]] = [[]]
    for piece in kept:
        if piece and not piece.lost and 0 < len(groups[-1]) < _PIECES_AT_ONCE:
            groups[-1].append(piece)
        else:
            groups.append([piece] if piece else [])
    return [_as_one(group) if group else None for group in groups[1:]]


def _as_one(pieces: list[Piece]) -> Piece:
    samples, stamps, lost = zip(*pieces)
    return Piece(np.concatenate(samples), np.concatenate(stamps), lost[0])
