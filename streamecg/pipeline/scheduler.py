"""Says which steps run now and which can wait, and holds what waits between them.

    condition ─┬─ finish ─────────────┬─ spectra
               └─ find beats ─ label ─┴─ measures

Cleaning runs for every block, and the prompt measures straight after it. The search for beats runs
in a lull, or sooner if one of those two would lack its beats. The rest is done in batches.
"""

import math
from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np

from streamecg.core.output import Output
from streamecg.core.results import Interval
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.core.tracks import Rows
from streamecg.heart.labels.segments import LONGEST_WAIT
from streamecg.heart.update import HeartUpdate, merged
from streamecg.measures import FETAL_BEATS, MEASURES
from streamecg.measures.base import BEAT_LAG, Update
from streamecg.pipeline.cleaner import Conditioned, columns_of
from streamecg.pipeline.heart import FoundBeats
from streamecg.pipeline.plan import Plan
from streamecg.pipeline.steps import Steps

# A search is worth it once this much signal has gathered, which is one frame of the detector.
SEARCH_SECONDS = 0.025

Item = TypeVar("Item")


class Scheduler:
    """Runs ``steps``. However its methods are called, the results are the same, and in true seconds."""

    def __init__(self, steps: Steps, info: SignalInfo, plan: Plan) -> None:
        self._steps, self._fs = steps, info.fs
        self._stage_fs = steps.time_base.stage_rate(info.fs)
        self._lead_columns = columns_of(plan.leads)
        self.prompt_measures = [name for name in steps.measures if MEASURES[name].prompt]
        self._deferred = [name for name in steps.measures if name not in self.prompt_measures]
        self._no_signal, self._no_leads = (
            np.empty((0, len(plan.channels))),
            np.empty((0, len(plan.leads))),
        )
        # What waits, by the step that it waits for.
        self._to_search: list[Conditioned] = []
        self._beats_to_finish: list[tuple[float, int]] = []
        self._leads_to_prompt: list[Array] = []
        self._beats_to_prompt: list[HeartUpdate] = []
        self._to_give_out: list[HeartUpdate] = []
        self._blocks_to_analyse: list[tuple[Conditioned, Array]] = []
        self._beats_to_analyse: list[FoundBeats] = []
        # Samples that have come, been searched, had their beats given out, and been analysed.
        self.seen = self._searched = self._given_out = self._analysed = 0
        self._label_due, self.has_ended = math.inf, False

    @property
    def waiting(self) -> float:
        """Seconds of signal that wait for ``catch_up``; 0 while too few to be worth it."""
        seconds = self.unsearched / self._fs
        return seconds if seconds >= SEARCH_SECONDS else 0.0

    @property
    def unsearched(self) -> int:
        """The samples that wait for ``catch_up``, however few."""
        return self.seen - self._given_out

    @property
    def has_prompt(self) -> bool:
        """Whether ``run_prompt`` has work after every block."""
        return bool(self.prompt_measures)

    @property
    def is_analysed(self) -> bool:
        """Whether every step has had every sample."""
        return not self._blocks_to_analyse

    def inherit(self, intervals: Sequence[Interval]) -> None:
        """Starts every sliding window with these intervals, which are in stage time."""
        if self._steps.heart:
            self._steps.heart.inherit(intervals)
            self._beats_to_analyse.append(FoundBeats(HeartUpdate(intervals=[*intervals]), [], []))

    def clean(self, block: Array, *, last: bool = False) -> Array:
        """The sample path: takes a block of input, and returns what is ready to be given out.

        That alone has any other channels that are kept; an ``Output`` has just the cleaned ones.
        """
        self.has_ended, conditioned = last, self._steps.conditioner.process(block)
        self._take_in(conditioned)
        if last or self.seen - self._searched > self._steps.finisher.beat_lag:
            self._search()
        clean = self._steps.finisher.process(
            conditioned.signal, _drain(self._beats_to_finish), last
        )
        self._blocks_to_analyse.append((conditioned, clean))
        return self._steps.others.around(clean, block) if self._steps.others else clean

    def note_cleaned(self, conditioned: Conditioned, clean: Array) -> None:
        """In place of ``clean``, for a block that the caller has put through the same stages.

        None of those may need the beats.
        """
        self._take_in(conditioned)
        self._beats_to_finish.clear()
        self._blocks_to_analyse.append((conditioned, clean))

    def run_prompt(self) -> Output | None:
        """The new rows of the measures that cannot wait, if there are any."""
        if not self.prompt_measures:
            return None
        tracks = {name: rows for name, rows in self._measure_promptly().items() if len(rows)}
        return self._output(self._no_signal, HeartUpdate(), tracks) if tracks else None

    def catch_up(self, batch_seconds: float) -> Iterator[Output]:
        """The work that is due, for a lull. New beats are yielded before the rest is begun.

        Labels, measures and spectra wait for ``batch_seconds`` of signal, or until a label is known.
        """
        is_due = (
            self.seen - self._analysed >= batch_seconds * self._fs or self.seen >= self._label_due
        )
        if self.waiting:
            found = self._new_beats()
            if found.beats or found.events:
                yield self._output(self._no_signal, found, {})
                is_due = True  # a beat settles the label of the one before it
        if is_due:
            yield self.run_all()

    def run_all(self) -> Output:
        """Everything that is ready and has not been given out yet."""
        fresh, self._analysed = self._new_beats(), self.seen
        self._label_due = math.inf if self.seen >= self._label_due else self._label_due
        if not self._blocks_to_analyse:
            return self._output(self._no_signal, fresh, {})
        blocks, found = _drain(self._blocks_to_analyse), _drain(self._beats_to_analyse)
        clean = _joined([clean for _, clean in blocks])
        leads = _joined([conditioned.leads for conditioned, _ in blocks])
        labelled = self._label(leads, found)
        known = merged([*(part.update for part in found), labelled])
        tracks = self._measure(self._deferred, clean, leads, known)
        if self.prompt_measures:
            tracks |= self._measure_promptly()
        out = self._output(clean, merged([fresh, labelled]), tracks)
        raw = _joined([conditioned.raw for conditioned, _ in blocks])
        changes = [change for part in found for change in part.lead_changes]
        out.spectra = self._steps.spectra.process(clean, raw, changes, self.has_ended)
        return out

    def _take_in(self, conditioned: Conditioned) -> None:
        self.seen += len(conditioned.raw)
        self._to_search.append(conditioned)
        if self.prompt_measures:
            self._leads_to_prompt.append(conditioned.leads)

    def _new_beats(self) -> HeartUpdate:
        """The beats and events in all that has come, but for those that were given out before."""
        self._search()
        self._given_out = self.seen
        return merged(_drain(self._to_give_out))

    def _search(self) -> None:
        blocks, self._searched = _drain(self._to_search), self.seen
        if not blocks or not self._steps.heart:
            return
        leads = _joined([block.leads for block in blocks])
        raw = _joined([block.raw for block in blocks])[:, self._lead_columns]
        found = self._steps.heart.find_beats(leads, raw, self.has_ended)
        self._to_give_out.append(found.update)
        self._beats_to_analyse.append(found)
        if self.prompt_measures:
            self._beats_to_prompt.append(found.update)
        for candidate, _ in found.unlabelled:
            position, known_at, *_ = candidate.detection
            self._beats_to_finish.append((position, known_at))
            self._label_due = position + LONGEST_WAIT * self._stage_fs  # if no next beat comes

    def _label(self, leads: Array, found: Sequence[FoundBeats]) -> HeartUpdate:
        if not self._steps.heart:
            return HeartUpdate()
        unlabelled = [beat for part in found for beat in part.unlabelled]
        return self._steps.heart.label(leads, unlabelled, self.has_ended)

    def _measure_promptly(self) -> dict[str, Rows]:
        if self.seen - self._searched > int(BEAT_LAG * self._stage_fs):
            self._search()
        leads = _joined(_drain(self._leads_to_prompt) or [self._no_leads])
        return self._measure(
            self.prompt_measures, self._no_signal, leads, merged(_drain(self._beats_to_prompt))
        )

    def _measure(
        self, names: Sequence[str], clean: Array, leads: Array, heart: HeartUpdate
    ) -> dict[str, Rows]:
        elapsed = self.seen / self._stage_fs
        update = Update(
            clean, leads, heart.beats, heart.labelled, heart.intervals, heart.rhythms, elapsed, self.has_ended,
            heart.beat_table,
        )  # fmt: skip
        return {name: self._steps.measures[name].process(update) for name in names}

    def _output(self, clean: Array, heart: HeartUpdate, tracks: dict[str, Rows]) -> Output:
        """The one way out, where stage time becomes true seconds."""
        out = Output(
            clean,
            heart.beats,
            heart.labelled,
            fetal_beats=[*tracks[FETAL_BEATS].beats] if FETAL_BEATS in tracks else [],
            events=heart.events + [event for rows in tracks.values() for event in rows.events],
            tracks=tracks,
            intervals=heart.intervals,
            beat_table=heart.beat_table,
        )
        return self._steps.time_base.output(out)


def _drain(queue: list[Item]) -> list[Item]:
    """Empties the list, and returns what it held."""
    items = queue.copy()
    queue.clear()
    return items


def _joined(blocks: Sequence[Array]) -> Array:
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
