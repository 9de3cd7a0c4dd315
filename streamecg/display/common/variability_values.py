"""How variability is named and shown, and why a value of it is missing."""

import math
from collections.abc import Iterable, Mapping

from streamecg.core.species import TIME_SCALES
from streamecg.display.common.tables import Value
from streamecg.measures.variability.method import HIGH_CYCLES, LOW_CYCLES
from streamecg.pipeline.plan import variability_method
from streamecg.settings import Settings

# Each field's title, unit and format.
FIELDS = {
    "hr": ("Heart rate", "bpm", ".1f"), "rmssd": ("RMSSD", "ms", ".1f"), "sdnn": ("SDNN", "ms", ".1f"),
    "pnn50": ("pNN50", "%", ".1f"), "lf": ("LF", "ms²", ".0f"), "hf": ("HF", "ms²", ".0f"),
    "lf_hf": ("LF/HF", "", ".2f"), "sd1": ("SD1", "ms", ".1f"), "sd2": ("SD2", "ms", ".1f"),
    "dfa1": ("DFA α1", "", ".2f"), "coverage": ("Coverage", "%", ".0f"),
}  # fmt: skip
# In seconds of a human heart: a span's intervals begin after it does, and end before it.
_MARGIN = 2.0


def variability_values(
    measures: Mapping[str, float],
    names: Iterable[str],
    settings: Settings,
    seconds: float,
    cause: str = "",
) -> list[Value]:
    """They are of a span of these ``seconds``. ``cause`` is why any may be missing, if that is known."""
    method, scale = variability_method(settings), TIME_SCALES[settings.species]
    low, high = LOW_CYCLES / method.low_band[0], HIGH_CYCLES / method.high_band[0]
    values = []
    for name in names:
        needed = {"lf": low, "hf": high, "lf_hf": max(low, high)}.get(name, -math.inf)
        why = (
            f"needs over {needed / scale:.0f} s"
            if seconds * scale < needed + _MARGIN
            else "too few used beats"
        )
        title, unit, form = FIELDS[name]
        # The heart rate needs only a few beats, whatever the coverage.
        why = why if name == "hr" and cause.startswith("coverage") else cause or why
        values.append(Value(title, shown_number(measures, name), unit, why, form))
    return values


def shown_number(measures: Mapping[str, float], name: str) -> float:
    """Coverage is rounded down, so that a flagged 79.6% does not read as 80."""
    return measures[name] // 1 if name == "coverage" else measures[name]
