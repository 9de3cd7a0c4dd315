"""The monitor's side panels: the vital numbers, the newest measures, and advice on a poor signal."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pyqtgraph.Qt import QtGui, QtWidgets

from streamecg.core.tracks import Content, Track
from streamecg.display.common.axes import Axes, round_range
from streamecg.display.common.tables import Heading, Value, ValueTable, variability_values
from streamecg.display.common.theme import plain_label, set_style, whole
from streamecg.display.common.viewport import Viewport, clock_text
from streamecg.display.live.history import History
from streamecg.heart.update import LIKELY_RHYTHM
from streamecg.live.messages import Connection, Layout, Status
from streamecg.live.views import bad_channels_text
from streamecg.settings import Settings

# Under this quality, a signal that still gives beats is called poor.
GOOD_QUALITY = 0.7
_REMEDIES = {
    "flat": "Check that each electrode is on, and its cable plugged in.",
    "missing": "Check the device's battery and its distance from the computer.",
    "noisy": "Ask them to keep still; press the electrodes on, and tape the cables down.",
    "no beats": "Check the electrodes' places, the lead and the species.",
    "clipped": "Lower the device's gain, or wet or replace the electrodes.",
    "pulses": "This looks like a pulse wave or a test signal; choose an ECG lead.",
    "too fast": "Close this window, and start again with the right species.",
    "wrong rate": "Set the device to 100 Hz or more.",
}
_RECONNECT = "Check the device and its program; it is taken up again by itself."

# The trend grows from the first length to the second.
_SHORTEST_TREND, _TREND_SECONDS = 30, 300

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
_ELSEWHERE = ("hrv", "rhythm", "quality", "canceller", "channels", "bands")


def trouble_and_remedy(status: Status) -> str:
    """Returns what is wrong with the signal and what to try, or empty text if nothing is."""
    reason, quality = status.vitals.reason, status.vitals.quality
    if status.trouble:
        remedy = "" if status.connection in (Connection.BUSY, Connection.FAILED) else _RECONNECT
        return f"SIGNAL LOST: {status.trouble}. {remedy}".strip()
    bad = f"BAD CHANNELS: {bad_channels_text(status.bad_channels)}." if status.bad_channels else ""
    if reason in ("starting", "no ECG"):
        return bad
    if reason == "pause":
        return "NO BEAT: pause. The signal seems good, so look at the person, and then at the electrodes."
    if reason:
        return f"{'POOR SIGNAL' if quality else 'SIGNAL LOST'}: {reason}. {_REMEDIES.get(reason, '')}".strip()
    if status.losing_packets:
        return f"POOR SIGNAL: packets are being lost. {_REMEDIES['missing']}"
    return f"POOR SIGNAL: some noise. {_REMEDIES['noisy']}" if quality <= GOOD_QUALITY else bad


class RateTrend(QtWidgets.QWidget):
    """A small plot of the heart rate over the last minutes."""

    def __init__(self, view: Viewport) -> None:
        super().__init__()
        self.view = view
        self.history: History | None = None
        self.setFixedHeight(74)

    def paintEvent(self, event: Any) -> None:
        painter, theme, history = QtGui.QPainter(self), self.view.theme, self.history
        painter.fillRect(self.rect(), QtGui.QColor(theme.paper))
        series = [
            np.array([(beat.time, beat.hr) for beat in beats]).reshape(-1, 2)
            for beats in ((history.beats, history.other_beats) if history else ())
        ]
        rates = np.concatenate([part[:, 1] for part in series] or [np.empty(0)])
        if history and np.isfinite(rates).any():
            end = max(history.newest, _SHORTEST_TREND)
            axes = Axes(painter, self.view, self.rect())
            axes.set_up(
                "Heart rate, bpm",
                (max(end - _TREND_SECONDS, 0), end),
                round_range(rates, 10),
                x_text=clock_text,
            )
            painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
            for part, colour in zip(series, (theme.trace, theme.accent)):
                axes.line(part[:, 0], part[:, 1], colour)
        painter.end()


class VitalsPanel(QtWidgets.QWidget):
    """Heart rate and signal quality, above the trend."""

    def __init__(self, view: Viewport) -> None:
        super().__init__()
        self._view = view
        self._title, self._fetal_title = plain_label(), plain_label("Fetal heart rate, bpm")
        self.rate, self.fetal_rate = plain_label("--", 54), plain_label("--", 54)
        self.quality = plain_label()
        self._bar = QtWidgets.QProgressBar()
        self._bar.setTextVisible(False)
        self._bar.setFixedHeight(6)
        self.trend = RateTrend(view)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setSpacing(2)
        layout.setContentsMargins(9, 3, 9, 0)
        for widget in (
            self._title,
            self.rate,
            self._fetal_title,
            self.fetal_rate,
            self.quality,
            self._bar,
            self.trend,
        ):
            layout.addWidget(widget)
        for label in (self.rate, self.fetal_rate):
            label.setFixedHeight(48)

    def show_status(self, status: Status) -> None:
        vitals, theme = status.vitals, self._view.theme
        self.setHidden(vitals.reason == "no ECG")
        self._title.setText(
            "Mother's heart rate, bpm" if status.fetal else "Heart rate, bpm; last 8 beats"
        )
        self.rate.setText(whole(vitals.heart_rate))
        self.fetal_rate.setText(whole(status.fetal.heart_rate) if status.fetal else "")
        for widget in (self._fetal_title, self.fetal_rate):
            widget.setHidden(status.fetal is None)
        reason = vitals.reason or ("good" if vitals.quality > GOOD_QUALITY else "some noise")
        if status.bad_channels and not vitals.reason:
            reason = f"{len(status.bad_channels)} bad channel{'s' * (len(status.bad_channels) > 1)}"
        self.quality.setText(
            "Starting…" if reason == "starting" else f"Quality {vitals.quality:.2f}: {reason}"
        )
        self._bar.setValue(round(100 * vitals.quality))
        is_fault = vitals.reason not in ("", "starting")
        for label, colour in ((self.rate, theme.trace), (self.fetal_rate, theme.accent),
                              (self.quality, theme.alarm if is_fault else theme.text)):  # fmt: skip
            set_style(label, f"color: {colour}")


def rhythm_warning(status: Status, scores: Row) -> str:
    """Returns the warning of a likely rhythm. It is empty if none is likely, which rules none out."""
    if scores.get("vf", 0) > LIKELY_RHYTHM:
        return "Like ventricular fibrillation, or movement that mimics it"
    is_af = scores.get("af", 0) > LIKELY_RHYTHM
    rhythm = status.rhythm or ("atrial fibrillation" if is_af else "")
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
    """Returns the table rows for a track's row.

    ``cause`` is a signal fault that has lasted for ``seconds``.
    """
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
    """Shows the newest row of each measure, except for tracks of beats, which are marked on the trace."""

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
        span = min(self._settings.hrv_window, seconds)
        if status.fetal:
            fetal = {"rmssd": status.fetal.rmssd, "sdnn": status.fetal.sdnn}
            rows.append(Heading("Fetal variability", f"last {span:.0f} s"))
            values = variability_values(fetal, fetal, self._settings, span, status.fetal.reason)
            rows += [value._replace(name=f"Fetal {value.name}") for value in values]
        if reason != "no ECG":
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
            if track.name not in _ELSEWHERE and not (
                reason == "no ECG" and track.name in _ONE_FIELD
            ):
                rows += _rows_of(track, newest[track.name], cause, seconds)
        self.values.show_rows(rows)
        self.rhythm.setText(rhythm_warning(status, newest.get("rhythm", {})))
        self.rhythm.setVisible(bool(self.rhythm.text()))
        set_style(self.rhythm, f"color: {self._view.theme.alarm}; font-weight: bold")
