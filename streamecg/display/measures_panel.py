"""The newest row of each measure, as numbers."""

from collections.abc import Mapping, Sequence

from pyqtgraph.Qt import QtWidgets

from streamecg.core.tracks import Content, Rows, Track
from streamecg.display.theme import plain_label

# A row this much older than it may be is no longer shown.
_STALE_SECONDS = 3.0


class MeasuresPanel(QtWidgets.QWidget):
    """Tracks of beats are left out, as they are marked on the trace."""

    def __init__(self) -> None:
        super().__init__()
        self._layout = QtWidgets.QVBoxLayout(self)
        self._layout.setContentsMargins(9, 0, 9, 0)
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
        self.show_rows({}, 0.0)

    def show_rows(self, newest: Mapping[str, Rows], now: float) -> None:
        for track in self._tracks:
            rows = newest.get(track.name)
            is_fresh = rows is not None and now - rows.times[-1] < track.delay + _STALE_SECONDS
            values = rows.values[-1] if rows and is_fresh else [float("nan")] * len(track.fields)
            units = [*track.units, *[""] * len(track.fields)]
            cells = [
                f"{field}\xa0{value:.3g}\xa0{unit}".strip() if value == value else f"{field}\xa0--"
                for field, value, unit in zip(track.fields, values, units)
            ]
            self.labels[track.name].setText(f"{track.name.upper()}:  {'   '.join(cells)}")
