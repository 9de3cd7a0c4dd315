"""The panels that only one kind of signal has: the twelve leads' beats, the fetal rate, and band power."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

from streamecg.core.bands import Band
from streamecg.core.channels import GOOD
from streamecg.core.signal import millivolts_per
from streamecg.core.stage import Array
from streamecg.display.common.axes import Axes
from streamecg.display.common.shown import Shown, SignalKind
from streamecg.display.common.small_plots import Subject, beat_offsets, last_normal_beats
from streamecg.display.common.theme import whole
from streamecg.display.common.traces import draw_line, round_down
from streamecg.display.common.viewport import RIGHT, Viewport, clock_text
from streamecg.dsp.band_power import band_power
from streamecg.measures import FETAL_BEATS
from streamecg.measures.waves.lead_beats import LeadBeats, frontal_axis, lead_beats
from streamecg.measures.waves.mean_beat import usual_boundaries

_ALIGN = QtCore.Qt.AlignmentFlag
# The fetal strip shows these seconds, and these rates as a cardiotocogram does. The last are usual at term.
_STRIP_SECONDS, _STRIP_RATES, _USUAL_FETAL_RATES = 300, (50, 210), (110, 160)
# The band power that is shown is the mean of this many windows, which overlap by half.
_BAND_WINDOWS, _BAR_DECIBELS = 5, 30


class _Panel(QtWidgets.QWidget):
    def __init__(self, view: Viewport, least_height: int) -> None:
        super().__init__()
        self.view = view
        self.setMinimumHeight(least_height)
        self.hide()

    def paintEvent(self, event: Any) -> None:
        painter = QtGui.QPainter(self)
        painter.fillRect(self.rect(), QtGui.QColor(self.view.theme.paper))
        font = painter.font()
        font.setPixelSize(12)
        painter.setFont(font)
        painter.setPen(QtGui.QColor(self.view.theme.faint))
        self.draw(painter)
        painter.end()

    def draw(self, painter: QtGui.QPainter) -> None:
        raise NotImplementedError


class LeadBeatsPanel(_Panel):
    """The mean beat of each of twelve leads, with its ST level in mV, and the heart's ``axis`` in degrees."""

    def __init__(self, view: Viewport) -> None:
        super().__init__(view, 120)
        self.found: LeadBeats | None = None
        self.axis, self._labels, self._st_place = math.nan, list[str](), math.nan
        self._is_in_millivolts = True

    def show_subject(self, subject: Subject | None, kind: SignalKind) -> None:
        self.found, self.axis = None, math.nan
        if subject and (times := last_normal_beats(subject)):
            self._measure(subject, kind, times)
        self.update()

    def _measure(self, subject: Subject, kind: SignalKind, times: list[float]) -> None:
        shown, fs, leads = subject.shown, subject.shown.raw.rate, [*kind.twelve_leads]
        offsets, peaks = beat_offsets(subject), np.rint(np.array(times) * fs).astype(int)
        sizes = [millivolts_per(shown.info.units[c]) for c in leads]
        first = peaks[0] + offsets[0]
        signal = shown.raw.ring.read(first, peaks[-1] + offsets[-1] + 1)[:, leads].astype(float)
        signal[:, kind.worst_states(shown, times[0], times[-1] + 1)[leads] > GOOD] = np.nan
        waves = shown.rows_between("waves", times[0] - 1, times[-1] + 1)
        onset, end = np.array(usual_boundaries(waves, times)[2:4]) / 1000
        self._is_in_millivolts, self._labels = all(sizes), [shown.info.labels[c] for c in leads]
        # With no unit, the limit for a sure level goes by the usual size of a complex.
        factors = sizes if all(sizes) else 1.5 / np.nanmax([*np.ptp(signal, axis=0), 1e-300])
        self.found = lead_beats(
            signal * factors, fs, peaks - first, offsets, (onset, end), kind.scale
        )
        self._st_place = (end * fs - offsets[0] + 0.06 / kind.scale * fs) / len(offsets)
        if self.found and math.isfinite(onset + end):
            complexes = self.found.beats[(offsets >= onset * fs) & (offsets <= end * fs)]
            self.axis = frontal_axis(*complexes.T[:3])

    def draw(self, painter: QtGui.QPainter) -> None:
        theme, line = self.view.theme, painter.fontMetrics().height()
        if not self.found or not np.isfinite(self.found.beats).any():
            painter.drawText(self.rect(), _ALIGN.AlignCenter, "Mean beats: too few normal beats")
            return
        beats, width = self.found.beats, self.view.paper_width(self.width()) / len(self._labels)
        low, high = min(np.nanmin(beats), -0.2), max(np.nanmax(beats), 0.2)
        scale = (self.height() - 2 * line - 8) / (high - low)
        zero, step = line + 4 + high * scale, round_down(0.8 * (high - low))
        unit = "mV" if self._is_in_millivolts else ""
        painter.drawText(4, line, "Mean beat")
        if unit:
            painter.drawText(4, self.height() - 4, "ST, mV")
            painter.fillRect(
                self.view.left - 8, line + 8, 2, round(step * scale), QtGui.QColor(theme.faint)
            )
            painter.drawText(4, round(line + 12 + step * scale / 2), f"{step:g} mV")
        painter.setPen(QtGui.QColor(theme.text))
        box = QtCore.QRect(self.width() - RIGHT, 0, RIGHT, self.height())
        painter.drawText(box, _ALIGN.AlignCenter, f"QRS axis\n{whole(self.axis, '°')}")
        for column, label in enumerate(self._labels):
            left, level = self.view.left + column * width, self.found.st[column]
            cell = QtCore.QRectF(left, 1, width - 6, self.height() - 2)
            painter.fillRect(QtCore.QRectF(left, zero, cell.width(), 1), QtGui.QColor(theme.grid))
            painter.setPen(QtGui.QColor(theme.text))
            painter.drawText(cell, _ALIGN.AlignTop | _ALIGN.AlignLeft, label)
            text = f"{level:+z.2f}" if unit and math.isfinite(level) else "--"
            painter.drawText(cell, _ALIGN.AlignBottom | _ALIGN.AlignHCenter, text)
            if math.isfinite(level):
                at = left + self._st_place * cell.width()
                mark = QtCore.QRectF(at, zero - level * scale - 5, 1, 10)
                painter.fillRect(mark, QtGui.QColor(theme.accent))
            painter.setPen(QtGui.QPen(QtGui.QColor(theme.trace), 0))
            painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
            draw_line(
                painter,
                np.linspace(left, cell.right(), len(beats)),
                zero - beats[:, column] * scale,
            )
            painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing, False)


class FetalRatePanel(_Panel):
    """The fetal heart rate over minutes, with the mother's, so that one is not taken for the other."""

    def __init__(self, view: Viewport) -> None:
        super().__init__(view, 130)
        self.shown: Shown | None = None

    def draw(self, painter: QtGui.QPainter) -> None:
        if not self.shown:
            return
        theme = self.view.theme
        end = max(min(self.view.end + _STRIP_SECONDS / 2, self.shown.newest), _STRIP_SECONDS)
        axes = Axes(painter, self.view, self.rect(), (self.view.left, RIGHT))
        axes.set_up("Heart rate, bpm", (end - _STRIP_SECONDS, end), _STRIP_RATES, x_text=clock_text)
        low, high = (axes.y(rate) for rate in _USUAL_FETAL_RATES)
        tint = QtGui.QColor(theme.faint)
        tint.setAlpha(28)
        painter.fillRect(QtCore.QRectF(axes.box.left(), high, axes.box.width(), low - high), tint)
        beats = self.shown.beats_between(end - _STRIP_SECONDS, end)
        times = np.sort([beat.time for beat in beats if not beat.is_fetal])
        axes.dots(times[1:], 60 / np.diff(times), theme.raw)
        if len(rows := self.shown.rows_between(FETAL_BEATS, end - _STRIP_SECONDS, end)):
            axes.line(rows[:, 0], rows[:, 2], theme.accent, 2)
        axes.legend([("fetus", theme.accent), ("mother, beat by beat", theme.faint)])


class BandPanel(_Panel):
    """The power in each band: of one channel, and the median of all good EEG channels.

    ``powers`` has those two rows, in µV² if the unit is known.
    """

    def __init__(self, view: Viewport) -> None:
        super().__init__(view, 0)
        self.powers: Array = np.empty((2, 0))
        self._bands: Sequence[Band] = ()
        self._label = self._unit = ""

    def show_powers(self, shown: Shown, kind: SignalKind, channel: int, end: float) -> None:
        """Shows the power just before ``end``."""
        fs, rows = shown.info.fs, kind.eeg_rows(shown.info.channels)
        self._bands = [band for band in kind.bands if band.high <= fs / 2]
        self.setFixedHeight((len(self._bands) + 2) * (self.fontMetrics().height() + 1))
        sizes = [millivolts_per(shown.info.units[row]) for row in rows]
        channel = channel if channel in rows else rows[0]
        self._label, self._unit = shown.info.labels[channel], ", µV²" if all(sizes) else ""
        powers = np.full((shown.info.channels, len(self._bands)), np.nan)
        if shown.clean.rate == fs:  # of a very large stream, the window has only an outline
            length, last = round(kind.band_window * fs), round(end * fs)
            samples = shown.clean.ring.read(last - (_BAND_WINDOWS + 1) * length // 2 - 1, last).T
            starts = np.arange(_BAND_WINDOWS) * length // 2
            pieces = samples[:, starts[:, None] + np.arange(length)].astype(float)
            powers = band_power(pieces, fs, [band[1:] for band in self._bands]).mean(axis=1)
        elif len(sent := shown.rows_between("bands", end - kind.band_window, math.inf)):
            own = sent[:, 1:].mean(axis=0).reshape(-1, len(self._bands))
            powers[: len(own)] = own
        powers[kind.worst_states(shown, end - 1.5, end + 1) > GOOD] = np.nan
        powers[rows] *= (1000 * np.array(sizes)[:, None]) ** 2 if all(sizes) else 1
        median = np.ma.median(np.ma.masked_invalid(powers[rows]), axis=0).filled(np.nan)
        self.powers = np.array([powers[channel], median])
        self.update()

    def draw(self, painter: QtGui.QPainter) -> None:
        theme, height = self.view.theme, self.fontMetrics().height() + 1
        column = self.width() // 4
        top = np.nanmax([*self.powers[0], 1e-300])

        def write(row: int, place: int, text: str) -> None:
            box = QtCore.QRect(4, row * height, (place + 2) * column - 8, height)
            painter.drawText(
                box, _ALIGN.AlignVCenter | (_ALIGN.AlignRight if place else _ALIGN.AlignLeft), text
            )

        painter.drawText(4, height - 4, f"Band power{self._unit}")
        write(
            1,
            1,
            painter.fontMetrics().elidedText(
                self._label, QtCore.Qt.TextElideMode.ElideLeft, 2 * column
            ),
        )
        write(1, 2, "median")
        bar = QtGui.QColor(theme.trace)
        bar.setAlpha(70)
        painter.setPen(QtGui.QColor(theme.text))
        for row, (band, (own, median)) in enumerate(zip(self._bands, self.powers.T), 2):
            share = max(1 + 10 * math.log10(own / top) / _BAR_DECIBELS, 0) if own > 0 else 0
            painter.fillRect(0, row * height + 1, round(share * 3 * column), height - 2, bar)
            write(row, 0, f"{band.name} {band.low:g}–{band.high:g} Hz")
            for place, power in ((1, own), (2, median)):
                write(row, place, "--" if math.isnan(power) else f"{power:.3g}")
