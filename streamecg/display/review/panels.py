"""The review window's tables: the variability of a span, the recordings, and their epochs."""

import math
from collections.abc import Callable, Mapping, Sequence

from pyqtgraph.Qt import QtWidgets

from streamecg.display.common.small_plots import Subject
from streamecg.display.common.tables import (
    FIELDS,
    Heading,
    TextTable,
    ValueTable,
    shown_number,
    variability_values,
)
from streamecg.display.common.theme import plain_label, whole
from streamecg.display.common.viewport import Viewport, clock_text
from streamecg.display.review.whole_recording import WholeRecording
from streamecg.heart.beat_table import BeatTable
from streamecg.heart.episodes import Episode
from streamecg.io.files.text.writer import Row
from streamecg.study.review.background_check import CheckStatus
from streamecg.study.review.study import Item

_MEASURES = ("hr", "rmssd", "sdnn", "hf", "coverage")
_OF_THE_FETUS = ("hr", "rmssd", "sdnn")


class SpanPanel(QtWidgets.QWidget):
    def __init__(self, view: Viewport, show_subject: Callable[[Subject | None], None]) -> None:
        super().__init__()
        self._show_subject = show_subject
        self._shown: tuple[object, ...] = ()
        self.values, self.cautions = ValueTable(view), plain_label()
        self.cautions.setWordWrap(True)
        column = QtWidgets.QVBoxLayout(self)
        column.setContentsMargins(9, 0, 9, 0)
        column.addWidget(self.values)
        column.addWidget(self.cautions)

    def show_span(
        self, recording: WholeRecording, span: tuple[float, float] | None, view_end: float
    ) -> None:
        plan, table, time_base = (
            recording.analysis.plan,
            recording.table,
            recording.analysis.time_base,
        )
        start, end = span or (max(view_end - plan.settings.hrv_window, 0), view_end)
        whose = (
            "Mother" if plan.settings.preset == "fetal" else "Selected" if span else "Until here"
        )
        heading = Heading(whose, f"{clock_text(start)} to {clock_text(end)}")
        if not recording.editor:
            self.values.show_rows(
                [
                    heading,
                    *variability_values(
                        dict.fromkeys(FIELDS, math.nan), FIELDS, plan.settings, 0, "analysing"
                    ),
                ]
            )
            self.cautions.clear()
            self._show_subject(None)
        if not recording.editor or self._is_shown(start, end, table):
            return
        # This loads numba, which the first picture does not need.
        from streamecg.study.spans import (
            LEAST_COVERAGE,
            as_array,
            breathing_rate_of,
            cautions,
            span_of,
        )

        beats = as_array(table.judged(start, end, time_base.scale))
        vf = recording.rows_between("rhythm", start, end)[:, -1]
        breathing = breathing_rate_of(recording.analysis.shapes.rows, (start, end), time_base)
        found = span_of(beats, (start, end), time_base, plan.variability, vf, breathing)
        cause = (
            "no beats"
            if not len(beats)
            else ""
            if found.measured
            else f"coverage < {LEAST_COVERAGE}%"
        )
        self.values.show_rows(
            [
                heading,
                *variability_values(
                    found.measures | {"coverage": found.coverage},
                    FIELDS,
                    plan.settings,
                    end - start,
                    cause,
                ),
            ]
        )
        self.cautions.setText(" ".join(cautions(found)))
        self.cautions.setVisible(bool(self.cautions.text()))
        # A crowded column would otherwise squeeze these lines out.
        self.cautions.setMinimumHeight(0)
        self.cautions.setMinimumHeight(max(self.cautions.heightForWidth(self.values.width()), 0))
        spectrum = found.measured.spectrum(time_base) if found.measured else None
        self._show_subject(
            Subject(recording, recording.channel, start, end, found.intervals, spectrum)
        )

    def _is_shown(self, start: float, end: float, table: BeatTable) -> bool:
        """Whether this span is shown already.

        A long span takes a moment, so it is measured only after a change.
        """
        earlier, self._shown = self._shown, (start, end, table)
        return earlier[:2] == (start, end) and earlier[2] is table


class RecordingsTable(TextTable):
    def __init__(self) -> None:
        super().__init__(("Recording", "Checked", "Coverage\n%", "Flags"), numeric=[2])

    def show_statuses(
        self, items: Sequence[Item], statuses: Mapping[Item, CheckStatus], current: Item
    ) -> None:
        names = _short_names([*map(str, items)])
        self.show_rows([(name, *_cells(statuses.get(item))) for name, item in zip(names, items)])
        if current in items and self.currentRow() != items.index(current):
            self.selectRow(items.index(current))


def _short_names(names: list[str]) -> list[str]:
    """Shortens paths by the folders that the file's name repeats, as in BIDS, unless two would be alike."""
    short = []
    for name in names:
        top, last = name.partition("/")[0], name.rpartition("/")[2]
        short.append(last if last.startswith(f"{top}_") else name)
    return short if len(set(short)) == len(names) else names


def _cells(status: CheckStatus | None) -> tuple[str, str, str]:
    if status is None:
        return "", "", "waiting…"
    if status.error:
        return "", "--", "failed; click for why"
    return "yes" if status.is_checked else "no", whole(status.coverage // 1), status.flags


class EpochsTable(TextTable):
    """Shows a recording's epochs, with some columns of the study's table."""

    def __init__(self) -> None:
        super().__init__(("Condition",))
        self._measures: Sequence[str] = ("",)
        self.show_epochs([])

    def show_epochs(self, rows: Sequence[Row], *, has_heart: bool = True) -> None:
        of_fetus = [f"fetal_{name}" for name in _OF_THE_FETUS if rows and "fetal_hr" in rows[0]]
        measures = [*of_fetus, *_MEASURES] if has_heart else []
        if measures != self._measures:
            self._measures, titles = measures, [*map(_title_of, measures)]
            self.show_columns(
                ("Condition", "From", "To", *titles, "Flags"), range(1, 3 + len(titles))
            )
        self.show_rows([_epoch_cells(row, measures) for row in rows])


class EpisodesTable(TextTable):
    """Lists a recording's episodes. It is hidden while there are none."""

    def __init__(self) -> None:
        super().__init__(("At", "Episode"))
        self.hide()

    def show_episodes(self, episodes: Sequence[Episode]) -> None:
        self.show_rows([(clock_text(episode.start), str(episode)) for episode in episodes])
        self.setVisible(bool(episodes))


def _title_of(measure: str) -> str:
    title, unit, _ = FIELDS[measure.removeprefix("fetal_")]
    return (
        f"Fetal {title.replace('Heart ', '')}\n{unit}"
        if measure.startswith("fetal_")
        else f"{title}\n{unit}"
    )


def _epoch_cells(row: Row, measures: Sequence[str]) -> tuple[str, ...]:
    numbers = [
        f"{shown_number(row, name):{FIELDS[name.removeprefix('fetal_')][2]}}".replace("nan", "--")
        for name in measures
    ]
    flags = " ".join(flag for flag in row["flags"].split() if measures or flag != "low-coverage")
    flags = flags or ("(short, or too few used beats)" if "--" in numbers else "")
    return (
        row["marker"] or "(no name)",
        clock_text(row["start"]),
        clock_text(row["end"]),
        *numbers,
        flags,
    )
