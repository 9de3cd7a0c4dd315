"""The boxes that say which heart a recording's beats are those of."""

from collections.abc import Callable, Collection

from pyqtgraph.Qt import QtWidgets

from streamecg.core.species import TIME_SCALES
from streamecg.display.common.boxes import Box
from streamecg.display.common.theme import ignore_width
from streamecg.study.review.analysis import Analysis


class HeartBoxes(QtWidgets.QWidget):
    """``choose`` is given "lead" or "species", and its value as the corrections hold it.

    One that is ``named`` on the command line holds for all recordings, and cannot be changed here.
    """

    def __init__(self, named: Collection[str], choose: Callable[[str, str], None]) -> None:
        super().__init__()
        self.lead, self.species = Box(), Box()
        self.species.addItems([*TIME_SCALES])
        self.species.chosen.connect(lambda text: choose("species", text))
        self.lead.chosen.connect(
            lambda text: choose("lead", self.lead.itemData(self.lead.findText(text)))
        )
        form = QtWidgets.QFormLayout(self)
        form.setContentsMargins(9, 3, 9, 0)
        form.setVerticalSpacing(3)
        for name, box in (("lead", self.lead), ("species", self.species)):
            ignore_width(box)
            box.setEnabled(name not in named)
            box.setToolTip(f"Set by --{name}" if name in named else "For this recording")
            form.addRow(name.capitalize(), box)

    def show_analysis(self, analysis: Analysis) -> None:
        plan, labels = analysis.plan, analysis.recording.info.labels
        names = {
            c: labels[c] if labels.count(labels[c]) == 1 else f"{labels[c]} ({c})"
            for c in plan.channels
        }
        self.lead.clear()
        self.lead.addItem("auto", "auto")
        for channel, name in names.items():
            self.lead.addItem(name, f"channel {channel}")
        self.lead.confirm(names.get(plan.leads[0], "") if len(plan.settings.lead) == 1 else "auto")
        self.species.confirm(plan.settings.species)
