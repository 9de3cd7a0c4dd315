"""Stages that turn the signal and its beats into tracks. One takes a module and a line here."""

from typing import TYPE_CHECKING, Literal, NamedTuple

from streamecg.system.lazy_import import load

if TYPE_CHECKING:
    from streamecg.measures.base import Context, Measure


class MeasureKind(NamedTuple):
    """Where a measure's class is, and when it runs.

    ``needs`` is what the signal must hold. Without ``by_default`` it runs only when named.

    A ``prompt`` one runs straight after each block is cleaned. With ``needs_labels``, beats are
    classified for it even if no labels are wanted.
    """

    path: str
    needs: Literal["heart", "fetus", "signal"] = "heart"
    by_default: bool = True
    prompt: bool = False
    needs_labels: bool = False

    def build(self, context: "Context") -> "Measure":
        return load(self.path, __name__)(context)


# `Output.fetal_beats` and `Pipeline.fetal_vitals` stand for this measure.
FETAL_BEATS = "fetal-beats"
MEASURES = {
    FETAL_BEATS: MeasureKind(".fetal_beats:FetalBeats", needs="fetus"),
    "hrv": MeasureKind(".variability.track:Hrv", needs_labels=True),
    "breathing": MeasureKind(".breathing.track:Breathing"),
    "rhythm": MeasureKind(".rhythm:Rhythm", needs_labels=True),
    "waves": MeasureKind(".waves.track:Waves", needs_labels=True),
    "quality": MeasureKind(".quality:Quality"),
    "trigger": MeasureKind(".trigger.track:Trigger", by_default=False, prompt=True),
}
