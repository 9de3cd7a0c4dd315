"""Feeds the chosen lead, and any further channels, to those spectra that someone wants."""

from collections import deque
from collections.abc import Collection, Sequence

import numpy as np

from streamecg.core.results import Columns
from streamecg.core.stage import Array
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.heart.search import LeadChange
from streamecg.pipeline.cleaner import columns_of
from streamecg.pipeline.plan import Plan
from streamecg.spectra import SPECTRA, further_spectra


class SpectrumBank:
    """The spectra of one stream, by name in ``stages``. They work in true seconds.

    Those of ``further`` stay with one channel, and the others follow the lead.
    """

    def __init__(self, fs: float, plan: Plan) -> None:
        self._fs, self._channels = fs, plan.channels
        self._column = plan.channels.index(plan.shown)
        self._position, self._settings = 0, plan.settings
        self.further = further_spectra(
            plan.settings.spectrum, plan.table.labels, plan.table.with_spectra
        )
        self._kinds = {name: SPECTRA[name] for name in plan.settings.spectrum}
        self._kinds |= {name: SPECTRA[kind] for name, (kind, _) in self.further.items()}
        self.stages = {name: kind.build(fs, plan.settings) for name, kind in self._kinds.items()}
        # For each running spectrum: the sample that it began at, and the columns made since.
        self._running = dict.fromkeys(self.stages, (0, 0))
        compares = any(stage.channels == 2 for stage in self.stages.values())
        self._raw = RingBuffer(len(plan.channels)) if compares else None
        self._received = 0
        self._lead_changes: deque[LeadChange] = deque()

    @property
    def channel(self) -> int:
        """The input's channel that the spectra are now computed from."""
        return self._channels[self._column]

    def continue_from(self, other: "SpectrumBank") -> None:
        """Takes up the stream where another bank has left it.

        A spectrum that runs there with the same options goes on unbroken. The others begin afresh.
        """
        self._column, self._lead_changes = other._column, other._lead_changes
        self._position = other._position
        self._received = other._received
        self._running = dict.fromkeys(self.stages, (self._position, 0))
        for name in self.stages.keys() & other._running.keys():
            kind = self._kinds[name]
            if kind.arguments(self._settings) == kind.arguments(other._settings):
                self.stages[name], self._running[name] = other.stages[name], other._running[name]
        if self._raw and other._raw:
            self._raw = other._raw
        elif self._raw:
            self._raw.append(
                np.full((self._received - self._position, len(self._channels)), np.nan)
            )

    def watch(self, names: Collection[str]) -> None:
        """Stops the others. A spectrum that is started again begins afresh."""
        for name, stage in self.stages.items():
            if name not in names:
                self._running.pop(name, None)
            elif name not in self._running:
                stage.reset()
                self._running[name] = (self._position, 0)

    def process(
        self, clean: Array, raw: Array, lead_changes: Sequence[LeadChange], last: bool
    ) -> dict[str, Columns]:
        """The new columns of each running spectrum. ``raw`` is the whole input, and may be ahead."""
        self._lead_changes += lead_changes
        sources = [clean]
        self._received += len(raw)
        if self._raw:
            self._raw.append(raw[:, columns_of(self._channels)])
            sources.append(self._raw.take(len(clean)))
        columns = np.full(len(clean) if self._running else 0, self._column)
        while self._lead_changes and self._lead_changes[0].sample <= self._position + len(clean):
            at, lead = self._lead_changes.popleft()
            if lead in self._channels:
                self._column = self._channels.index(lead)
                columns[max(at - self._position, 0) :] = self._column
        self._position += len(clean)
        if not self._running:
            return {}
        leads = np.column_stack(
            [source[np.arange(len(clean)), columns] for source in sources[::-1]]
        )
        made = {}
        for name, (start, count) in self._running.items():
            stage, own = self.stages[name], leads
            if name in self.further:
                column = self._channels.index(self.further[name][1])
                own = np.column_stack([source[:, column] for source in sources[::-1]])
            values = stage.process(own[:, -stage.channels :])
            values = np.concatenate((values, stage.flush())) if last else values
            times = start / self._fs + np.arange(count, count + len(values)) / stage.column_rate
            self._running[name] = (start, count + len(values))
            made[name] = Columns(values, times, stage.freqs)
        return made
