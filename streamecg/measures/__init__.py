"""Stages that turn the signal and its beats into tracks. One takes a module and a line here."""

from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from streamecg.spectra import SPECTRA
from streamecg.system.lazy_import import load
from streamecg.system.plugins import Plugins

if TYPE_CHECKING:
    from streamecg.measures.base import Context


class MeasureKind(NamedTuple):
    """Where a measure's class is, and when it runs.

    ``needs`` is what the signal must hold. Without ``by_default`` it runs only when named.

    A ``low_latency`` one runs in the chain, on each sample. With ``needs_labels``, beats are
    classified for it even if no labels are wanted. ``plugin`` is its name, if another package adds it.
    One that ``has_kernels`` is compiled as a unit.
    """

    path: str
    needs: Literal["heart", "fetus", "references", "channels", "signal"] = "heart"
    by_default: bool = True
    low_latency: bool = False
    needs_labels: bool = False
    plugin: str = ""
    has_kernels: bool = True

    def build(self, context: "Context", *more: Any) -> Any:
        """Makes the measure. Some of our own take ``more`` than the context."""
        if self.plugin:
            from streamecg.measures.plugins import Guarded

            return Guarded(self.plugin, load(self.path, __name__), context)
        return load(self.path, __name__)(context, *more)


# `Output.fetal_beats` and `Pipeline.fetal_vitals` stand for this measure.
FETAL_BEATS = "fetal-beats"
# This measure gets the signals around the cancellers, and the summary says what it has found.
CANCELLER = "canceller"
# These two are given the pipeline's check of the channels.
CHANNELS, BANDS = "channels", "bands"
MEASURES = {
    FETAL_BEATS: MeasureKind(".fetal_beats:FetalBeats", needs="fetus"),
    "hrv": MeasureKind(".variability.track:Hrv", needs_labels=True),
    "breathing": MeasureKind(".breathing.track:Breathing"),
    "rhythm": MeasureKind(".rhythm:Rhythm", needs_labels=True),
    "waves": MeasureKind(".waves.track:Waves", needs_labels=True),
    "quality": MeasureKind(".quality:Quality"),
    CANCELLER: MeasureKind(".canceller:Removed", needs="references", has_kernels=False),
    CHANNELS: MeasureKind(".channel_states:ChannelStates", needs="channels", has_kernels=False),
    BANDS: MeasureKind(".bands:BandPower", needs="signal", by_default=False, has_kernels=False),
    "trigger": MeasureKind(".trigger.track:Trigger", by_default=False, low_latency=True),
}
# Other outlets and result files have these names.
_RESERVED = (
    "auto", "none", "clean", "beats", "events", "pulses", "markers", "intervals", "epochs", "trials",
    "responses", "corrections", "source", *SPECTRA,
)  # fmt: skip
# Installing a plug-in changes no result: it runs only when it is named.
PLUGINS = Plugins(
    "streamecg.measures",
    MEASURES,
    lambda name, path: MeasureKind(path, by_default=False, needs_labels=True, plugin=name),
    "process",
    _RESERVED,
)
