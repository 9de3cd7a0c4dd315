"""Stages that turn the signal and its beats into tracks. One takes a module and a line here."""

from typing import TYPE_CHECKING, Literal, NamedTuple

from streamecg.core.plugins import load

if TYPE_CHECKING:
    from streamecg.measures.base import Context, Measure


class MeasureKind(NamedTuple):
    """``needs`` is what the signal must hold. Without ``by_default`` it runs only when named."""

    path: str
    needs: Literal["heart", "fetus", "signal"] = "heart"
    by_default: bool = True

    def build(self, context: "Context") -> "Measure":
        return load(self.path, __name__)(context)


MEASURES = {
    "fetal-beats": MeasureKind(".fetal_beats:FetalBeats", needs="fetus"),
}
