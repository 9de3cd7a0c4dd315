"""The newest row of each measure, as numbers, and any rhythm that is likely."""

import math
from collections.abc import Mapping

import numpy as np
from pyqtgraph.Qt import QtWidgets

from streamecg.core.tracks import Content, Track
from streamecg.display.common.tables import Heading, Value, ValueTable
from streamecg.display.common.theme import plain_label, set_style
from streamecg.display.common.variability_values import variability_values
from streamecg.display.common.viewport import Viewport
from streamecg.display.live.history import History
from streamecg.heart.update import LIKELY_RHYTHM
from streamecg.live.messages import Layout, Status
from streamecg.settings import Settings

# A row this much older than it may be is no longer shown.
_STALE_SECONDS = 3.0
# These tracks' rows scatter from beat to beat, so they are shown as the median of this many seconds,
# if it has this many values.
_MEDIAN_SECONDS, _FEWEST_VALUES = {"waves": 30.0}, 5
Row = Mapping[str, float]
# Of these tracks one field is shown: with this name, factor and unit, and this reason if it is missing.
_ONE_FIELD = {
    "breathing": ("rate", "Breathing rate", 1, "/min", "unclear"),
    "waves": ("qtc", "QTc", 1, "ms", "waves unclear"),
    "trigger": ("delay", "After the peak", 1000, "ms", "none fired"),
}
# These are shown elsewhere in the window.
_ELSEWHERE = ("hrv", "rhythm", "quality")


def rhythm_warning(status: Status, scores: Row) -> str:
    """It is empty if no rhythm is likely, which rules none out."""
    if scores.get("vf", 0) > LIKELY_RHYTHM:
        return "Like ventricular fibrillation, or movement that mimics it"
    rhythm = status.rhythm or "atrial fibrillation" * (scores.get("af", 0) > LIKELY_RHYTHM)
    return f"Likely {rhythm}: not sinus variability" if rhythm else ""


def _current_values(history: History | None, track: Track) -> list[float]:
    rows = history.newest_rows.get(track.name) if history else None
    if not history or not rows or history.newest - rows.times[-1] >= track.delay + _STALE_SECONDS:
        return [math.nan] * len(track.fields)
    if track.name not in _MEDIAN_SECONDS:
        return list(rows.values[-1].tolist())
    start = rows.times[-1] - _MEDIAN_SECONDS[track.name]
    columns = history.rows_between(track.name, start, math.inf).T[1:]
    known = (sorted(column[np.isfinite(column)].tolist()) for column in columns)
    return [some[len(some) // 2] if len(some) >= _FEWEST_VALUES else math.nan for some in known]


def _rows_of(track: Track, row: Row, cause: str, seconds: float) -> list[Heading | Value]:
    """``cause`` is a fault of the signal, which has lasted for ``seconds``."""
    span = min(_MEDIAN_SECONDS.get(track.name, -track.span[0]), seconds)
    heading = Heading(track.name.capitalize(), f"last {span:.0f} s" if span >= 1 else "now")
    if track.name in _ONE_FIELD:
        field, name, factor, unit, why = _ONE_FIELD[track.name]
        is_early = seconds < _MEDIAN_SECONDS.get(track.name, -track.span[0]) / 2
        return [
            heading,
            Value(name, factor * row[field], unit, cause or ("too early" if is_early else why)),
        ]
    units = [*track.units, *[""] * len(row)]
    return [
        heading,
        *(
            Value(*pair, unit, cause or "not known", ".3g")
            for pair, unit in zip(row.items(), units)
        ),
    ]


class MeasuresPanel(QtWidgets.QWidget):
    """Tracks of beats are left out, as they are marked on the trace."""

    def __init__(self, view: Viewport) -> None:
        super().__init__()
        self._view = view
        self.tracks: list[Track] = []
        self.values, self.rhythm = ValueTable(view), plain_label()
        self.rhythm.setWordWrap(True)
        self.rhythm.hide()
        column = QtWidgets.QVBoxLayout(self)
        column.setContentsMargins(9, 0, 9, 0)
        column.setSpacing(1)
        column.addWidget(self.rhythm)
        column.addWidget(self.values)

    def show_layout(self, layout: Layout) -> None:
        self._settings = Settings(**layout.settings)
        self.tracks = [track for track in layout.measures if track.content is Content.VALUES]

    def show_status(self, status: Status, history: History) -> None:
        reason, seconds = status.vitals.reason, history.newest
        cause = (
            ""
            if reason in ("", "clipped", "no ECG")
            else reason
            if reason == "starting"
            else f"signal: {reason}"
        )
        newest = {
            track.name: dict(
                zip(track.fields, _current_values(None if status.trouble else history, track))
            )
            for track in self.tracks
        }
        rows: list[Heading | Value] = []
        if reason != "no ECG":
            span = min(self._settings.hrv_window, seconds)
            rows.append(
                Heading(
                    "Mother's variability" if status.fetal else "Variability", f"last {span:.0f} s"
                )
            )
            vitals = status.vitals
            shown = {"rmssd": vitals.rmssd, "sdnn": vitals.sdnn, "pnn50": vitals.pnn50}
            shown |= {band: newest["hrv"][band] for band in ("lf", "hf") if "hrv" in newest}
            rows += variability_values(shown, shown, self._settings, span, cause)
        for track in self.tracks:
            if track.name not in _ELSEWHERE:
                rows += _rows_of(track, newest[track.name], cause, seconds)
        self.values.show_rows(rows)
        self.rhythm.setText(rhythm_warning(status, newest.get("rhythm", {})))
        self.rhythm.setVisible(bool(self.rhythm.text()))
        set_style(self.rhythm, f"color: {self._view.theme.alarm}; font-weight: bold")
