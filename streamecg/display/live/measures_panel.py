"""The newest row of each measure, as numbers."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from pyqtgraph.Qt import QtWidgets

from streamecg.core.tracks import Content, Track
from streamecg.display.common.theme import plain_label, whole
from streamecg.display.live.history import History

# A row this much older than it may be is no longer shown.
_STALE_SECONDS = 3.0
# A rhythm is named once its score is over this.
_LIKELY = 0.5
# These tracks' rows scatter from beat to beat, so they are shown as the median of this many seconds,
# if it has this many values.
_MEDIAN_SECONDS, _FEWEST_VALUES = {"waves": 30.0}, 5
Row = Mapping[str, float]


def _rhythm(row: Row) -> str:
    if row["vf"] > _LIKELY or row["af"] > _LIKELY:
        return f"Like {'ventricular' if row['vf'] > _LIKELY else 'atrial'} fibrillation"
    return ""  # both are often missed, so a low score says nothing


# These have a line of their own wording; any other measure shows all of its fields.
_WORDINGS: dict[str, Callable[[Row], str]] = {
    "hrv": lambda row: f"LF {whole(row['lf'])}    HF {whole(row['hf'])} ms²",
    "breathing": lambda row: f"Breathing {whole(row['rate'])} a minute",
    "rhythm": _rhythm,
    "waves": lambda row: f"QTc {whole(row['qtc'], ' ms')}",
    "trigger": lambda row: f"Trigger {whole(1000 * row['delay'], ' ms')} after the peak",
}


def _all_fields(track: Track, row: Row) -> str:
    units = [*track.units, *[""] * len(track.fields)]
    cells = [
        f"{field}\xa0{value:.3g}\xa0{unit}".strip() if value == value else f"{field}\xa0--"
        for (field, value), unit in zip(row.items(), units)
    ]
    return f"{track.name.upper()}:  {'   '.join(cells)}"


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


class MeasuresPanel(QtWidgets.QWidget):
    """A line for each measure. Tracks of beats are left out, as they are marked on the trace."""

    def __init__(self) -> None:
        super().__init__()
        self._layout = QtWidgets.QVBoxLayout(self)
        self._layout.setContentsMargins(9, 0, 9, 0)
        self._layout.setSpacing(1)
        self._tracks: list[Track] = []
        self.labels: dict[str, QtWidgets.QLabel] = {}

    def show_tracks(self, tracks: Sequence[Track]) -> None:
        for label in self.labels.values():
            label.setParent(None)
        self._tracks = [track for track in tracks if track.content is Content.VALUES]
        self.labels = {track.name: plain_label() for track in self._tracks}
        for label in self.labels.values():
            label.setWordWrap(True)
            self._layout.addWidget(label)
        self.show_rows(None)

    def show_rows(self, history: History | None) -> None:
        for track in self._tracks:
            row = dict(zip(track.fields, _current_values(history, track)))
            wording, label = _WORDINGS.get(track.name), self.labels[track.name]
            label.setText(wording(row) if wording else _all_fields(track, row))
            label.setHidden(not label.text())
