"""The red band that is there while, and only while, a recording is being written."""

from pathlib import Path

from pyqtgraph.Qt import QtCore, QtWidgets

from streamecg.display.common.tables import plain_tip
from streamecg.display.common.theme import ignore_width, plain_label
from streamecg.display.common.viewport import clock_text
from streamecg.live.messages import MarkerStream, Status

_STYLE = (
    "QFrame { background: #b00020; color: white }"
    "QPushButton { background: white; color: #b00020; font-weight: bold; border: none; padding: 4px 10px }"
)


class RecordingBanner(QtWidgets.QFrame):
    """It names the file and the streams in it. ``wanted`` gives a marker stream that the user adds."""

    wanted = QtCore.Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.title, self.contents = plain_label(size=17), plain_label()
        self.add, self.stop = QtWidgets.QPushButton(), QtWidgets.QPushButton("Stop recording")
        self._left_out = ""
        self.add.clicked.connect(lambda: self.wanted.emit(self._left_out))
        ignore_width(self.contents)
        row = QtWidgets.QHBoxLayout(self)
        row.setContentsMargins(8, 3, 8, 3)
        row.setSpacing(14)
        for widget in (self.title, self.contents, self.add, self.stop):
            widget.setFocusPolicy(QtCore.Qt.FocusPolicy.NoFocus)
            row.addWidget(widget, int(widget is self.contents))
        self.setStyleSheet(_STYLE)
        self.hide()

    def show_status(self, status: Status) -> None:
        self.setVisible(bool(status.recording))
        if not status.recording:
            return
        state = ", but NO SIGNAL comes" if status.trouble else ""
        self.title.setText(f"● RECORDING{state}  {clock_text(status.recorded_seconds)} of signal")
        markers = "; ".join(
            _described(stream) for stream in status.marker_streams if stream.is_wanted
        )
        name = Path(status.recording).name
        text = f"{name} holds the signal and its results. Markers: {markers or 'only your own'}"
        if text != self.contents.text():
            self.contents.setText(text)
            self.setToolTip(plain_tip(f"{status.recording}: {text}"))
        self._left_out = next((s.name for s in status.marker_streams if not s.is_wanted), "")
        self.add.setText(f"Record {self._left_out} too".replace("&", "&&"))
        self.add.setVisible(bool(self._left_out))


def _described(stream: MarkerStream) -> str:
    if stream.is_connected:
        return f"{stream.name} ({stream.received})"
    return (
        f"{stream.name} ({stream.received}, now GONE)"
        if stream.received
        else f"{stream.name} (NOT FOUND)"
    )
