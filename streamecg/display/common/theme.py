"""The windows' colours, after Okabe and Ito's palette for colour-blind readers.

No meaning rests on colour alone.
"""

import math
from typing import NamedTuple

from pyqtgraph.Qt import QtCore, QtGui, QtWidgets

# Qt's application must stay referenced, or Python would destroy it.
_kept: list[QtWidgets.QApplication] = []


class Theme(NamedTuple):
    """The colour for each use."""

    paper: str
    panel: str
    text: str
    faint: str
    grid: str
    trace: str
    raw: str
    accent: str
    alarm: str
    marker: str
    # Of the labels S, V, F and Q.
    labels: tuple[str, str, str, str]

    def of_label(self, label: str) -> str:
        """Returns a beat label's colour. Bundle branch block is drawn as N is, and A as S."""
        return dict(zip("SVFQA", (*self.labels, self.labels[0]))).get(label, self.text)


DARK = Theme(
    "#0b0f14",
    "#171d25",
    "#e8edf2",
    "#93a0ae",
    "#27313d",
    "#56d4b4",
    "#454f5b",
    "#e69f00",
    "#d55e00",
    "#56b4e9",
    ("#56b4e9", "#ff8a3d", "#cc79a7", "#f0e442"),
)
LIGHT = Theme(
    "#ffffff",
    "#eef1f4",
    "#14181d",
    "#55606c",
    "#f0cfc8",
    "#00507d",
    "#c2c7cd",
    "#a35b00",
    "#c24e00",
    "#007a5a",
    ("#0072b2", "#c24e00", "#a8487f", "#6b6b00"),
)


def application() -> QtWidgets.QApplication:
    """Qt's application, made on first use.

    It scales by whole factors only; a fractional one blurs the grid and slows every frame.
    """
    if not QtWidgets.QApplication.instance():
        if QtCore.qVersion().startswith("5"):
            QtWidgets.QApplication.setAttribute(
                QtCore.Qt.ApplicationAttribute.AA_EnableHighDpiScaling
            )
        QtWidgets.QApplication.setHighDpiScaleFactorRoundingPolicy(
            QtCore.Qt.HighDpiScaleFactorRoundingPolicy.RoundPreferFloor
        )
        _kept.append(QtWidgets.QApplication(["streamecg"]))
    return QtWidgets.QApplication.instance()


def apply_theme(theme: Theme) -> None:
    application().setStyle("Fusion")
    palette = QtGui.QPalette(QtGui.QColor(theme.panel), QtGui.QColor(theme.panel))
    role = QtGui.QPalette.ColorRole
    for colour, roles in (
        (theme.text, (role.WindowText, role.Text, role.ButtonText)),
        (theme.paper, (role.Base, role.HighlightedText)),
        (theme.trace, (role.Highlight,)),
    ):
        for one in roles:
            palette.setColor(one, QtGui.QColor(colour))
            palette.setColor(QtGui.QPalette.ColorGroup.Disabled, one, QtGui.QColor("#7d8690"))
    palette.setColor(role.PlaceholderText, QtGui.QColor(theme.faint))
    application().setPalette(palette)


def switch_style(theme: Theme) -> str:
    """A style sheet that shows which switches are on, as Fusion hardly does on a dark panel."""
    return (
        f"QToolButton:checked {{ background: {theme.trace}; color: {theme.paper}; border: none; "
        "border-radius: 3px; padding: 3px }"
        f"QCheckBox::indicator:unchecked, QListView::indicator:unchecked "
        f"{{ border: 1px solid {theme.faint}; width: 12px; height: 12px }}"
    )


def plain_label(text: str = "", size: int = 0) -> QtWidgets.QLabel:
    """A label that never reads its text as markup, since names come from streams and files."""
    label = QtWidgets.QLabel(text)
    label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    if size:
        font = label.font()
        font.setPixelSize(size)
        label.setFont(font)
    return label


def heading(text: str) -> QtWidgets.QLabel:
    label = plain_label(text)
    font = label.font()
    font.setBold(True)
    label.setFont(font)
    label.setContentsMargins(0, 6, 0, 0)
    return label


def ignore_width(widget: QtWidgets.QWidget) -> None:
    """Keeps a widget's text from widening the window."""
    widget.setSizePolicy(QtWidgets.QSizePolicy.Policy.Ignored, QtWidgets.QSizePolicy.Policy.Fixed)


def set_style(widget: QtWidgets.QWidget, style: str) -> None:
    """Sets a style sheet only if it differs, since that is slow."""
    if widget.styleSheet() != style:
        widget.setStyleSheet(style)


def whole(value: float, unit: str = "", digits: int = 0) -> str:
    """A number to show, or dashes if it is unknown."""
    return "--" if math.isnan(value) else f"{value:.{digits}f}{unit}"
