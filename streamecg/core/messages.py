"""What a running session tells a view, and what a view may ask of it.

Sample indices and times run on across reconnections and changes of settings.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from streamecg.core.results import Output, Vitals
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array


class Layout(NamedTuple):
    """``channels``, ``references`` and ``lead`` are columns of the source; ``settings`` are as asked for."""

    info: SignalInfo
    channels: list[int]
    settings: dict[str, Any]
    references: list[int]
    lead: int
    column_rates: dict[str, float]
    outlets: list[str]


@dataclass
class Status:
    """``trouble`` is empty while samples flow. ``delay`` is from a sample's stamp to its push."""

    source: str = ""
    trouble: str = ""
    rate: float = math.nan
    delay: float = math.nan
    lost: int = 0
    hum: float | None = None
    lead: int | None = None
    shedding: bool = False
    recording: str = ""
    vitals: Vitals = field(default_factory=Vitals)
    fetal: Vitals | None = None


class Samples(NamedTuple):
    """``raw`` has the cleaned channels only. Each array starts at the index before it."""

    raw_start: int
    raw: Array
    clean_start: int
    output: Output


class Notice(NamedTuple):
    text: str
    is_error: bool = False


class Command(NamedTuple):
    """``name`` is settings (with a mapping), record (with a path or None) or quit."""

    name: str
    value: Any = None


Message = Layout | Status | Samples | Notice
