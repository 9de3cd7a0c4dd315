"""The time axis that traces and spectra share, and how they are to be drawn."""

import math
import os
from dataclasses import dataclass

from streamecg.display.common.theme import DARK, Theme

# The margins beside the paper, in pixels.
LEFT, RIGHT = 78, 74
# The share of the width that is blank ahead of a sweep.
_ERASED_SHARE = 0.02


def clock_text(seconds: float) -> str:
    """Seconds as a clock shows them, such as 3:07 or 1:03:07."""
    hours, minutes, rest = int(seconds) // 3600, int(seconds) // 60 % 60, int(seconds) % 60
    return f"{hours}:{minutes:02}:{rest:02}" if hours else f"{minutes}:{rest:02}"


def tick_text(seconds: float) -> str:
    """Formats seconds as a clock time with any fraction, for the short plots of a fast heart."""
    return clock_text(round(seconds, 3)) + f"{round(seconds, 3) % 1:.2f}"[1:].rstrip("0").rstrip(
        "."
    )


@dataclass
class Viewport:
    """What is in view, and how it is drawn.

    ``paper_speed`` is in mm/s and ``gain`` in mm/mV, or None to fit. ``end`` is the newest time
    shown.
    """

    theme: Theme = DARK
    paper_speed: float = 25.0
    gain: float | None = None
    sweep: bool = False
    overlay: bool = True
    frozen: bool = False
    end: float = 0.0
    pixels_per_mm: float = 4.0
    left: int = LEFT  # the margin for the channels' names

    @property
    def pixels_per_second(self) -> float:
        return self.paper_speed * self.pixels_per_mm

    def paper_width(self, widget_width: int) -> int:
        return max(widget_width - self.left - RIGHT, 50)

    def stretches(self, width: int) -> list[tuple[int, int, int]]:
        """Returns the stretches that fill the width, as (first, end, x).

        Columns count from time zero, so a sample stays in one column as it scrolls, and peaks do not
        flicker.
        """
        now = math.floor(self.end * self.pixels_per_second)
        if self.frozen or not self.sweep:
            return [(now - width, now, 0)]
        cursor = now % width
        old = min(cursor + round(_ERASED_SHARE * width), width)
        return [(now - cursor, now, 0), (now - cursor - width + old, now - cursor, old)]


def yield_cpu() -> None:
    """Lets a waiting thread run now. A lower priority alone still leaves it waiting for the rest
    of our time slice, and the idle class would freeze the window on a busy machine."""
    if hasattr(os, "sched_yield"):
        os.sched_yield()
