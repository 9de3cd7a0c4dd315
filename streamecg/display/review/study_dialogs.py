"""The dialogs that define a study's conditions, and that ask where its export goes."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from pyqtgraph.Qt import QtCore, QtWidgets

from streamecg.core.errors import SettingsError
from streamecg.display.common.fields import FolderField
from streamecg.display.common.tables import TextTable
from streamecg.display.common.theme import plain_label
from streamecg.study.design import Cue, Design, Rule, as_values, design_from
from streamecg.study.name_pattern import (
    check_pattern,
    naming_warnings,
    parts_of,
    refuse_if_none_fits,
)

_TITLES = ("Name", "From the marker", "plus", "To the marker", "plus")
_NEXT, _FURTHEST = "(the next condition)", 1e5
_BUTTON = QtWidgets.QDialogButtonBox.StandardButton


def _seconds_box(value: float, least: float) -> QtWidgets.QDoubleSpinBox:
    box = QtWidgets.QDoubleSpinBox()
    box.setRange(least, _FURTHEST)
    box.setDecimals(3 if value % 1 else 1)
    box.setSuffix(" s")
    box.setValue(value)
    return box


class _RuleFields:
    """The fields of one condition in the dialog.

    A marker that is not among ``markers`` may be typed, also as a pattern.
    """

    def __init__(self, rule: Rule, markers: Sequence[str]) -> None:
        self._markers, self._given = markers, rule
        self.name = QtWidgets.QLineEdit(rule.name)
        self.name.setPlaceholderText("the marker's")
        self.start, self.stop = QtWidgets.QComboBox(), QtWidgets.QComboBox()
        for box, texts, cue in (
            (self.start, markers, rule.start),
            (self.stop, [_NEXT, *markers], rule.stop),
        ):
            box.setEditable(True)
            box.setCompleter(None)
            box.setInsertPolicy(QtWidgets.QComboBox.InsertPolicy.NoInsert)
            box.addItems(texts)
            box.setMinimumWidth(190)
            box.setEditText(cue.text if cue else _NEXT)
        self.start_offset, self.stop_offset = (
            _seconds_box(cue.offset if cue else 0, -_FURTHEST) for cue in rule[1:]
        )
        self.widgets = [self.name, self.start, self.start_offset, self.stop, self.stop_offset]

    def rule(self) -> Rule:
        start, stop = (
            self._cue(self.start, self.start_offset),
            self._cue(self.stop, self.stop_offset),
        )
        if not start.text and self.name.text().strip() in self._markers:
            start = start._replace(text=self.name.text().strip())
        if not start.text:
            raise SettingsError(
                "Each condition needs a marker to start from; choose one, or remove its line."
            )
        if stop.text not in ("", _NEXT):
            return Rule(self.name.text().strip(), start, stop)
        if start.offset or stop.offset:
            raise SettingsError("A condition with an offset needs an end marker; choose one.")
        return Rule(self.name.text().strip(), start)

    def _cue(self, box: QtWidgets.QComboBox, offset: QtWidgets.QDoubleSpinBox) -> Cue:
        text = box.currentText().strip()
        is_pattern = text not in self._markers and any(sign in text for sign in "*?[")
        as_given = [cue.is_pattern for cue in self._given[1:] if cue and cue.text == text]
        return Cue(text, offset.value(), [*as_given, is_pattern][0])


class _NamesField(QtWidgets.QWidget):
    """The pattern of the files' names, with a preview of the rows that it gives."""

    def __init__(self, pattern: str, files: Mapping[str, Path]) -> None:
        super().__init__()
        self._files = files
        self.pattern, self.verdict = QtWidgets.QLineEdit(pattern), plain_label()
        self.pattern.setPlaceholderText("Subject{participant}_{condition}")
        self.pattern.textChanged.connect(self._show_preview)
        self.verdict.setWordWrap(True)
        self.preview = TextTable(("Recording", "Participant", "Condition", "Note"))
        self.preview.setFixedSize(680, 170)
        form = QtWidgets.QFormLayout(self)
        form.setContentsMargins(0, 9, 0, 0)
        form.addRow("Or one &file for each condition, named like", self.pattern)
        form.addRow(self.verdict)
        form.addRow(self.preview)
        self._show_preview()

    def checked(self) -> str:
        """Returns the pattern, which may be empty. Raises if it is wrong, or fits no recording."""
        pattern = check_pattern(text) if (text := self.pattern.text().strip()) else ""
        refuse_if_none_fits(pattern, self._files.values())
        return pattern

    def _show_preview(self) -> None:
        try:
            pattern, verdict = self.checked(), ""
        except SettingsError as error:
            pattern, verdict = "", str(error)
        rows = []
        for name, path in self._files.items():
            parts, note = parts_of(pattern, path), " ".join(naming_warnings(pattern, path))
            rows.append((name, parts.get("participant", ""), parts.get("condition", ""), note))
        self.verdict.setText(verdict)
        self.preview.show_rows(rows)


class ConditionsDialog(QtWidgets.QDialog):
    """The dialog that defines a study's conditions.

    ``markers`` are the open recording's marker texts, and ``files`` has each recording's path by its
    name. ``apply`` is given the new design.
    """

    def __init__(
        self,
        parent: QtWidgets.QWidget,
        design: Design,
        markers: Sequence[str],
        files: Mapping[str, Path],
        apply: Callable[[Design], None],
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("streamecg: conditions")
        self.setAttribute(QtCore.Qt.WidgetAttribute.WA_DeleteOnClose)
        self._design, self._markers, self._apply = design, markers, apply
        self.lines: list[_RuleFields] = []
        self._grid = QtWidgets.QGridLayout()
        for column, title in enumerate(_TITLES):
            self._grid.addWidget(plain_label(title), 0, column)
        self.add = QtWidgets.QPushButton("&Add a condition")
        self.add.setAutoDefault(False)
        self.add.clicked.connect(lambda: self._add_line(Rule("", Cue(""))))
        self.epoch = _seconds_box(design.epoch or 0, 0)
        self.epoch.setSpecialValueText("no pieces")
        self.names = _NamesField(design.names, files)
        self.message = plain_label()
        self.message.setWordWrap(True)
        buttons = QtWidgets.QDialogButtonBox(_BUTTON.Ok | _BUTTON.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        row = QtWidgets.QHBoxLayout()
        row.addWidget(self.add)
        row.addStretch()
        row.addWidget(plain_label("Cut each into pieces of"))
        row.addWidget(self.epoch)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setSizeConstraint(QtWidgets.QLayout.SizeConstraint.SetFixedSize)
        layout.addWidget(
            plain_label(
                "They hold for all of the study's recordings. With none, each marker starts an epoch."
            )
        )
        layout.addLayout(self._grid)
        layout.addLayout(row)
        layout.addWidget(self.names)
        layout.addWidget(self.message)
        layout.addWidget(buttons)
        for rule in design.conditions:
            self._add_line(rule)

    def _add_line(self, rule: Rule) -> None:
        self.lines.append(line := _RuleFields(rule, self._markers))
        remove, row = QtWidgets.QPushButton("Remove"), self._grid.rowCount()
        remove.setAutoDefault(False)
        line.widgets.append(remove)
        remove.clicked.connect(lambda: self._remove_line(line))
        for column, widget in enumerate(line.widgets):
            self._grid.addWidget(widget, row, column)
            widget.show()
        line.name.setFocus()

    def _remove_line(self, line: _RuleFields) -> None:
        self.lines.remove(line)
        for widget in line.widgets:
            widget.deleteLater()

    def accept(self) -> None:
        try:
            rules = tuple(line.rule() for line in self.lines)
            if len({rule[1:] for rule in rules}) < len(rules):
                raise SettingsError("Two conditions have the same markers; change or remove one.")
            epoch, names = self.epoch.value() or None, self.names.checked()
            design = design_from(
                as_values(self._design._replace(conditions=rules, epoch=epoch, names=names))
            )
        except SettingsError as error:
            self.message.setText(str(error))
            return
        super().accept()
        self._apply(design)


class ExportDialog(QtWidgets.QDialog):
    """Asks for a folder, and gives it to ``export``. A relative folder lies beside the ``usual`` one."""

    def __init__(
        self, parent: QtWidgets.QWidget, usual: Path, caution: str, export: Callable[[Path], None]
    ) -> None:
        super().__init__(parent)
        self.setWindowTitle("streamecg: export")
        self.setAttribute(QtCore.Qt.WidgetAttribute.WA_DeleteOnClose)
        self.folder = FolderField(str(usual), "the folder for the results", usual.parent)
        self.folder.typed.selectAll()
        buttons = QtWidgets.QDialogButtonBox(_BUTTON.Ok | _BUTTON.Cancel)
        accept = buttons.button(_BUTTON.Ok)
        accept.setText("Export")
        self.folder.typed.textChanged.connect(lambda text: accept.setEnabled(bool(text.strip())))
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self.accepted.connect(lambda: export(self.folder.path))
        self.question = plain_label()
        self.question.setText(
            f"{caution}\nFolder for table.csv, the report and each recording's results. "
            "Earlier ones there are replaced.".strip()
        )
        column = QtWidgets.QVBoxLayout(self)
        for widget in (self.question, self.folder, buttons):
            column.addWidget(widget)
        accept.setDefault(True)
        self.folder.typed.setFocus()
