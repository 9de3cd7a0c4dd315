"""Gathers a board's lines into rows, one for each sample, and leaves out what else it prints."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from streamecg.io.devices.lines import Line

# The labels of a line, with an empty one for each bare number.
Form = tuple[str, ...]
# Lines of a form belong to each sample if there are this share as many as of the ECG's, or else of
# the commonest. A line that is labelled as an ECG is one unless it is rarer than this share of those.
_EACH_SAMPLE, _RAREST_ECG, _MOST_FORMS = 0.7, 0.1, 16


class Row(NamedTuple):
    """One sample's ``values``, which are None if it is damaged or a lead is off.

    ``end`` counts the bytes up to its end. ``follows_remark`` says that something else was printed
    just before, which may have kept the board from sampling.
    """

    end: int
    values: tuple[float, ...] | None
    is_lead_off: bool = False
    follows_remark: bool = False


def usual_forms(lines: Sequence[Line]) -> tuple[Form, ...]:
    """The forms of the lines that make up a sample, in their order; an ECG's comes first."""
    rows = [line.labels for line in lines if line.values and not line.is_lead_off]
    counts = dict(Counter(rows).most_common(_MOST_FORMS))
    most = max(counts.values(), default=0)
    of_ecg = [
        count for form, count in counts.items() if _is_ecg(form) and count > _RAREST_ECG * most
    ]
    usual = max(of_ecg, default=most)
    forms = {
        form for form, count in counts.items() if _EACH_SAMPLE <= count / usual <= 1 / _EACH_SAMPLE
    }
    if len(forms) < 2:
        return tuple(forms)
    # Listening can begin at any of them, so the first is chosen by its name.
    first = min(forms, key=lambda form: (not _is_ecg(form), form))
    rows = [form for form in rows if form in forms]
    turns = Counter(
        tuple(rows[at : at + len(forms)]) for at, form in enumerate(rows) if form == first
    )
    return tuple(dict.fromkeys(turns.most_common(1)[0][0]))


def _is_ecg(form: Form) -> bool:
    return bool(re.search("(?i)e[ck]g", "".join(form)))


class RowReader:
    """``forms`` are those of a sample's lines, in their order."""

    def __init__(self, forms: Sequence[Form]) -> None:
        self._forms = list(forms)
        self._parts: dict[Form, tuple[float, ...]] = {}
        self._last_place, self._end = -1, 0
        # At the start and after a lead-off mark, a row that lacks a line is no sample.
        self._has_remark, self._awaits_whole = False, True

    def feed(self, lines: Iterable[Line]) -> list[Row]:
        rows = []
        for line in lines:
            if line.is_lead_off:
                rows.append(Row(line.end, None, is_lead_off=True))
                self._parts, self._last_place, self._awaits_whole = {}, -1, True
            elif (form := self._form_of(line)) is not None:
                values = (*line.values, *[math.nan] * len(form))[: len(form)]
                rows += self._add(line._replace(labels=form, values=values))
            elif len(self._forms) == 1 and not self._awaits_whole and self._was_sample(line):
                rows.append(Row(line.end, None))
            else:
                self._has_remark = True
        return rows

    def _form_of(self, line: Line) -> Form | None:
        """A sketch may add values to a line now and then, such as a heart rate, or leave them out."""
        if line.labels in self._forms:
            return line.labels
        for form in self._forms if line.values else ():
            is_longer = line.labels[: len(form)] == form
            if is_longer or (any(line.labels) and form[: len(line.labels)] == line.labels):
                return form
        return None

    def _was_sample(self, line: Line) -> bool:
        """Whether it is what is left of a row, as when bytes were lost."""
        starts = [f"{label}{sign}" for label in self._forms[0] if label for sign in ":="]
        return line.is_damaged or (not line.values and line.text.lstrip(">").startswith((*starts,)))

    def _add(self, line: Line) -> list[Row]:
        place = self._forms.index(line.labels)
        rows = self._finish() if place <= self._last_place else []
        self._parts[line.labels], self._last_place, self._end = line.values, place, line.end
        return rows + self._finish() if place == len(self._forms) - 1 else rows

    def _finish(self) -> list[Row]:
        """The row of the lines so far, with NaN for any that did not come."""
        parts, self._parts, self._last_place = self._parts, {}, -1
        if self._awaits_whole and len(parts) < len(self._forms):
            return []
        values = [v for form in self._forms for v in parts.get(form, [math.nan] * len(form))]
        row = Row(self._end, tuple(values), follows_remark=self._has_remark)
        self._has_remark = self._awaits_whole = False
        return [row]
