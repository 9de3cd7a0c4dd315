"""One small plot of the heart at a time, beside the traces."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pyqtgraph.Qt import QtGui, QtWidgets

from streamecg.core.stage import Array
from streamecg.display.common.axes import Axes, round_range
from streamecg.display.common.fields import ViewBox
from streamecg.display.common.shown import Shown
from streamecg.display.common.theme import whole
from streamecg.display.common.viewport import Viewport, tick_text
from streamecg.measures.variability.method import IntervalSpectrum
from streamecg.measures.waves.mean_beat import LONGEST_CYCLE, offsets_around_peak, usual_boundaries

# More points than this are thinned, and the mean beat is of this many at most.
_MOST_POINTS, _MOST_BEATS = 1500, 12
# The mean beat and the breathing show only this many of the last seconds.
_BEAT_SECONDS, _BREATHING_SECONDS = 15, 40
# The mean fetal beat is of these seconds, and shows a cycle of this length.
_FETAL_SECONDS, _FETAL_CYCLE = 30, 0.42


class Subject(NamedTuple):
    """What is plotted: a span of one channel, its intervals' times, lengths and use, and their spectrum."""

    shown: Shown
    channel: int
    start: float
    end: float
    intervals: tuple[Array, Array, Array]
    spectrum: IntervalSpectrum | None


def _poincare(axes: Axes, subject: Subject) -> bool:
    _, lengths, used = subject.intervals
    pairs = np.flatnonzero(used[1:] & used[:-1])
    pairs = pairs[:: len(pairs) // _MOST_POINTS + 1]
    if len(pairs) > 1:
        limits = round_range(1000 * lengths[used], 50 if lengths[pairs[0]] > 0.3 else 10)
        axes.set_up("Each interval and the next, ms", limits, limits, "ms")
        axes.line(np.array(limits), np.array(limits), axes.theme.raw)
        axes.dots(1000 * lengths[pairs], 1000 * lengths[pairs + 1], axes.theme.trace)
    return len(pairs) > 1


def _spectrum(axes: Axes, subject: Subject) -> bool:
    if subject.spectrum is None or not np.isfinite(subject.spectrum[1]).all():
        return False
    freqs, density, low_band, high_band = subject.spectrum
    top = freqs[-1] + freqs[0]
    highest = 1.1 * density[freqs > low_band[0]].max()
    axes.set_up("Power with LF and HF, ms²/Hz", (0, top), (0, highest), "Hz")
    axes.band(*low_band, axes.theme.accent)
    axes.band(*high_band, axes.theme.marker)
    axes.line(freqs, density, axes.theme.trace)
    return True


def last_normal_beats(subject: Subject) -> list[float]:
    """Returns the times of the normal beats that make the mean beat."""
    span = max(subject.start, subject.end - _BEAT_SECONDS), subject.end
    excluded = [mark for mark in subject.shown.marks_between(*span) if mark.kind == "excluded"]
    normal = [
        beat.time
        for beat in subject.shown.beats_between(*span)
        if beat.label in ("N", "")
        and not beat.is_fetal
        and not any(0 <= beat.time - mark.time < mark.duration for mark in excluded)
    ]
    return sorted(normal)[-_MOST_BEATS:]


def beat_offsets(subject: Subject) -> Array:
    """The samples around a peak that a mean beat shows."""
    _, lengths, used = subject.intervals
    cycle = np.median(lengths[used]) if used.any() else LONGEST_CYCLE
    return offsets_around_peak(min(float(cycle), LONGEST_CYCLE), subject.shown.clean.rate)


def _mean_fetal_beat(axes: Axes, subject: Subject) -> bool:
    """Plots the mean of the fetus's last beats, in the channel in which that is largest."""
    shown, rate = subject.shown, subject.shown.clean.rate
    beats = shown.beats_between(max(subject.start, subject.end - _FETAL_SECONDS), subject.end)
    offsets = offsets_around_peak(_FETAL_CYCLE, rate)
    firsts = [round(beat.time * rate) + offsets[0] for beat in beats if beat.is_fetal]
    pieces = [shown.clean.ring.read(at, at + len(offsets)) for at in firsts]
    pieces = [piece for piece in pieces if np.isfinite(piece).all()]
    if len(pieces) < _MOST_BEATS // 2:
        return False
    means, ms = np.mean(pieces, axis=0), 1000 * offsets / rate
    channel = int(np.ptp(means, axis=0).argmax())
    mean, info = means[:, channel], shown.info
    caption = f"{info.units[channel]}   {len(pieces)} fetal beats, {info.labels[channel]}".strip()
    axes.set_up(caption, (ms[0], ms[-1]), (mean.min(), mean.max()), "ms")
    axes.line(ms, mean, axes.theme.accent)
    return True


def _mean_beat(axes: Axes, subject: Subject) -> bool:
    shown, rate = subject.shown, subject.shown.clean.rate
    times, offsets = last_normal_beats(subject), beat_offsets(subject)
    channel = slice(subject.channel, subject.channel + 1)
    firsts = [round(time * rate) + offsets[0] for time in times]
    pieces = [shown.clean.ring.read(at, at + len(offsets), channel)[:, 0] for at in firsts]
    pieces = [piece for piece in pieces if np.isfinite(piece).all()]
    if not pieces:
        return False
    mean = np.mean(pieces, axis=0)
    ms = 1000 * offsets / rate
    waves = shown.rows_between("waves", times[0] - 1, times[-1] + 1)
    p_on, p_off, qrs_on, qrs_off, _, t_off = usual_boundaries(waves, times)
    lasting = (
        f"PR {whole(qrs_on - p_on)}  QRS {whole(qrs_off - qrs_on)}  QT {whole(t_off - qrs_on)}"
    )
    unit = shown.info.units[subject.channel]
    axes.set_up(f"{unit}   {lasting} ms".strip(), (ms[0], ms[-1]), (mean.min(), mean.max()), "ms")
    for start, end, colour in (
        (p_on, p_off, axes.theme.marker),
        (qrs_on, qrs_off, axes.theme.accent),
        (qrs_off, t_off, axes.theme.faint),
    ):
        axes.band(start, end, colour)
    axes.line(ms, mean, axes.theme.trace)
    return True


def _breathing(axes: Axes, subject: Subject) -> bool:
    start = max(subject.start, subject.end - _BREATHING_SECONDS)
    rows = subject.shown.rows_between("breathing", start, subject.end)
    if not len(rows) or not np.isfinite(rows[:, 1]).any():
        return False
    axes.set_up(
        "Breathing from the ECG, no unit", (start, subject.end), (-2.5, 2.5), x_text=tick_text
    )
    axes.line(rows[:, 0], rows[:, 1], axes.theme.trace)
    return True


# Each draws, and says whether there was anything to draw.
PLOTS: dict[str, Callable[[Axes, Subject], bool]] = {
    "Mean beat": _mean_beat, "Poincaré plot": _poincare,
    "Interval spectrum": _spectrum, "Breathing": _breathing,
}  # fmt: skip


class _Canvas(QtWidgets.QWidget):
    """Draws the chosen plot of its subject. With ``hides_heart``, the cleaned signal is without the
    heart whose beats are marked, as the mother is taken out for the fetus.
    """

    def __init__(self, view: Viewport, choice: ViewBox) -> None:
        super().__init__()
        self._view, self._choice = view, choice
        self.subject: Subject | None = None
        self.hides_heart = False
        self.setMinimumHeight(125)
        self.setMaximumHeight(230)

    def paintEvent(self, event: Any) -> None:
        painter = QtGui.QPainter(self)
        painter.fillRect(self.rect(), QtGui.QColor(self._view.theme.paper))
        painter.setRenderHint(QtGui.QPainter.RenderHint.Antialiasing)
        axes = Axes(painter, self._view, self.rect())
        plot = PLOTS[self._choice.currentText()]
        plot = _mean_fetal_beat if plot is _mean_beat and self.hides_heart else plot
        if not (self.subject and plot(axes, self.subject)):
            axes.say("Too few used beats in a row")
        painter.end()


class SmallPlots(QtWidgets.QWidget):
    """A choice of plots, above the one that is chosen."""

    def __init__(self, view: Viewport) -> None:
        super().__init__()
        self.choice = ViewBox(list(PLOTS), "Key: C")
        self.canvas = _Canvas(view, self.choice)
        self.choice.currentIndexChanged.connect(lambda _: self.canvas.update())
        column = QtWidgets.QVBoxLayout(self)
        column.setContentsMargins(9, 0, 9, 0)
        column.setSpacing(3)
        column.addWidget(self.choice)
        column.addWidget(self.canvas, 1)
        column.addStretch()

    def show_subject(self, subject: Subject | None) -> None:
        self.canvas.subject = subject
        self.canvas.update()

    def show_next(self) -> None:
        self.choice.setCurrentIndex((self.choice.currentIndex() + 1) % self.choice.count())
