"""The variability of the selected span of a recording, or else of the window that ends with the view."""

from pyqtgraph.Qt import QtWidgets

from streamecg.display.common.small_plots import SmallPlots, Subject
from streamecg.display.common.theme import plain_label, whole
from streamecg.display.common.viewport import clock_text
from streamecg.display.review.whole_recording import WholeRecording
from streamecg.heart.beat_table import BeatTable

# Each measure's title, unit and digits.
_ROWS = {
    "hr": ("Heart rate", " a minute", 1), "rmssd": ("RMSSD", " ms", 1), "sdnn": ("SDNN", " ms", 1),
    "pnn50": ("pNN50", "%", 1), "lf": ("LF", " ms²", 0), "hf": ("HF", " ms²", 0), "lf_hf": ("LF/HF", "", 2),
    "sd1": ("SD1", " ms", 1), "sd2": ("SD2", " ms", 1), "dfa1": ("DFA α1", "", 2),
    "excluded": ("Left out", "% of intervals", 0),
}  # fmt: skip


class SpanPanel(QtWidgets.QWidget):
    def __init__(self, recording: WholeRecording, plots: SmallPlots) -> None:
        super().__init__()
        self._recording, self._plots = recording, plots
        self._shown: tuple[object, ...] = ()
        self.title = plain_label(size=14)
        self.values = {name: plain_label("--") for name in _ROWS}
        form = QtWidgets.QFormLayout(self)
        form.setVerticalSpacing(3)
        self.cautions = plain_label()
        self.cautions.setWordWrap(True)
        form.addRow(self.title)
        form.addRow(self.cautions)
        for name, (title, _, _) in _ROWS.items():
            form.addRow(title, self.values[name])

    def show_span(self, span: tuple[float, float] | None, view_end: float) -> None:
        recording, plan = self._recording, self._recording.analysis.plan
        start, end = span or (max(view_end - plan.settings.hrv_window, 0), view_end)
        whose = "Mother, " if plan.settings.preset == "fetal" else ""
        kind = "Selected " if span else ""
        self.title.setText(f"{whose}{kind}{clock_text(start)} to {clock_text(end)}")
        table, time_base = recording.table, recording.analysis.time_base
        if not recording.analysis.clean.end or self._is_shown(start, end, table):
            return
        # This loads numba, which the first picture does not need.
        from streamecg.study.spans import as_array, cautions, known_median, span_of

        beats = as_array(table.judged(start, end, time_base.scale))
        vf = recording.rows_between("rhythm", start, end)[:, -1]
        breathing = known_median(recording.rows_between("breathing", start, end)[:, 2:3].ravel())
        found = span_of(beats, (start, end), time_base, plan.variability, vf, breathing)
        for name, (_, unit, digits) in _ROWS.items():
            self.values[name].setText(whole(found.measures[name], unit, digits))
        self.cautions.setText(" ".join(cautions(found)))
        # A crowded column would otherwise squeeze these lines out.
        self.cautions.setMinimumHeight(0)
        self.cautions.setMinimumHeight(self.cautions.heightForWidth(self.cautions.width()))
        spectrum = found.measured.spectrum(time_base) if found.measured else None
        self._plots.show_subject(
            Subject(recording, recording.channel, start, end, found.intervals, spectrum)
        )

    def _is_shown(self, start: float, end: float, table: BeatTable) -> bool:
        """A long span takes a moment, so it is measured again only when something has changed."""
        earlier, self._shown = self._shown, (start, end, table)
        return earlier[:2] == (start, end) and earlier[2] is table
