"""The cancellers of one pipeline: what they use, what goes wrong with them, and how they are steered."""

from collections.abc import Sequence
from typing import NamedTuple

from streamecg.cleaning.adaptive_filter import Rule
from streamecg.cleaning.canceller import Canceller
from streamecg.cleaning.chain import Chain
from streamecg.cleaning.reference_check import Change
from streamecg.core.results import Event, FilterWeights
from streamecg.core.signal import SignalInfo
from streamecg.pipeline.channel_table import ChannelTable
from streamecg.settings import Settings

# These can change while a pipeline runs, and restart nothing but the weights.
CANCELLER_SETTINGS = {"canceller", "taps", "step"}
FAULT, BYPASSED = "reference fault", "canceller bypassed"
_EVENTS = {
    Change.FAULT: (FAULT, "the noise in {} is not in the signal, so nothing is subtracted"),
    Change.MENDED: ("reference back", "{} fits the signal again"),
    Change.GIVEN_UP: (
        "canceller restarted",
        "{} has changed for good, so the weights are learnt anew",
    ),
}


class _Wired(NamedTuple):
    stage: Canceller
    channels: list[int]
    references: list[int]


def references_text(table: ChannelTable) -> str:
    """Names the references by their use, as in ``EOG1, EOG2 for the eyes``. It is empty if there are none."""
    uses = {
        "noise": table.references,
        "the heart": table.hearts,
        "the eyes": table.eyes,
        "blinks": table.forehead,
    }
    return "; ".join(
        f"{', '.join(table.labels[c] for c in columns)} for {use}"
        for use, columns in uses.items()
        if columns
    )


def rule_of(settings: Settings) -> Rule:
    """The rule that the settings of a plan ask for."""
    return Rule(
        settings.canceller, settings.taps, None if settings.step == "auto" else settings.step
    )


class Cancellers:
    """Holds the cancellers in the order in which they run."""

    def __init__(self, info: SignalInfo, chain: Chain) -> None:
        self._info, self._chain = info, chain
        self._wired: list[_Wired] = []
        # For each canceller, the sample at which it diverged, once that has been reported.
        self._reported: dict[int, int] = {}

    def add(self, stage: Canceller, channels: Sequence[int], references: Sequence[int]) -> None:
        self._wired.append(_Wired(stage, [*channels], [*references]))

    @property
    def weights(self) -> list[FilterWeights]:
        return [
            FilterWeights(
                channels, references, stage.filter.weights, stage.filter.spacing / self._info.fs
            )
            for stage, channels, references in self._wired
        ]

    @property
    def trouble(self) -> str:
        """Why a canceller is not subtracting just now; empty if all are."""
        filters = [wired.stage.filter for wired in self._wired]
        if any(each.diverged_at for each in filters):
            return BYPASSED
        return FAULT if any(each.check["doubt_left"][0] for each in filters) else ""

    def use(self, rule: Rule) -> None:
        """Goes on with another rule. The weights are kept if only the step changes."""
        for stage, *_ in self._wired:
            stage.filter.use(rule)
        self._chain.link_anew()

    def forget(self) -> None:
        """Sets all weights to 0."""
        for stage, *_ in self._wired:
            stage.filter.forget()
        self._chain.link_anew()

    def take_events(self, fs: float) -> list[Event]:
        """What has happened since the last call, with times for a signal at this rate."""
        events = []
        for place, (stage, _, references) in enumerate(self._wired):
            for sample, change in stage.take_faults():
                kind, detail = _EVENTS[change]
                names = ", ".join(self._info.labels[c] for c in references)
                events.append(Event(sample / fs, kind, detail.format(names)))
            if (sample := stage.filter.diverged_at or 0) and sample != self._reported.get(place):
                self._reported[place] = sample
                events.append(Event((sample - 1) / fs, BYPASSED, stage.filter.divergence_text))
        return events
