"""Defines a beat on its way into the beat table: first without its label, and then with it."""

from typing import NamedTuple

from streamecg.core.beat_row import BeatRow, Reason
from streamecg.heart.beat_table import TRUSTED_QUALITY, table_label
from streamecg.heart.complex_timer import Timing
from streamecg.heart.detection.detector import Detection

# Until its label is known, a beat must correlate this well with the commonest shape.
_TRUSTED_CORRELATION = 0.8


class Candidate(NamedTuple):
    """A detection, and the row that it has so far.

    The classifier is given the ``detection``, as it has learnt from the detector's own marks.
    A row that ``is_final`` came from the user, and the classifier does not change it.
    """

    detection: Detection
    row: BeatRow
    is_final: bool = False

    def labelled(self, label: str, is_sure: bool, af: float) -> BeatRow:
        """Returns the row with the classifier's result in it. A label that the row has already is kept."""
        row, label = self.row, table_label(label)
        if self.is_final:
            return row._replace(af=af)
        if row.quality <= TRUSTED_QUALITY:
            uncertainty = Reason.NOISE
        elif label == "N" and row.label in ("", label) and not is_sure:
            uncertainty = Reason.SHAPE
        else:
            uncertainty = Reason.NONE
        return row._replace(label=row.label or label, doubt=uncertainty, af=af)


def unlabelled_row(
    detection: Detection, fs: float, lead: int, previous_lead: int, timing: Timing | None = None
) -> BeatRow:
    """Returns the row of a beat that was just detected in the input channel ``lead``."""
    break_before = uncertainty = Reason.NONE
    if not detection.joined:
        break_before = Reason.GAP if lead == previous_lead else Reason.LEAD
    elif detection.ends_silence:
        break_before = Reason.PAUSE
    if detection.quality <= TRUSTED_QUALITY:
        uncertainty = Reason.NOISE
    elif detection.template_correlation <= _TRUSTED_CORRELATION:
        uncertainty = Reason.SHAPE
    _, error, template = timing or (None, 0.0, 0)
    return BeatRow(
        detection.position / fs,
        "",
        lead,
        detection.quality,
        break_before,
        uncertainty,
        error,
        template,
    )
