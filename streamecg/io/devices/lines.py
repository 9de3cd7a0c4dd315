"""Cuts a serial board's bytes into lines, and gathers the lines into one row for each sample."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

# No sketch prints more than this on a line.
_LONGEST_LINE, _MOST_COLUMNS = 1024, 64
# Text may have this share of other bytes, such as a µ or the noise of a reset.
_UNPRINTABLE_SHARE = 0.1
_NUMBER = r"[-+]?(?:\d{1,20}(?:\.\d{0,20})?|\.\d{1,20})(?:[eE][-+]?\d{1,2})?"
# Arduino prints nan, inf and ovf for floats that it cannot; sketches print ! while a lead is off.
_LABEL = r"[^\W\d][\w()/.-]{0,31}(?: \w[\w()/.-]{0,31}| \([\w/]{1,8}\)){0,2}"
_CELL = re.compile(
    rf">?(?:({_LABEL}) ?[:=]\s{{0,4}})?({_NUMBER}|!|nan|-?inf|ovf)(?: ?([mµμu]?V|[mu]s))?(?:[,;|\s]+|$)",
    re.I,
)
# Teleplot's >name:value, or >name:time:value, with a unit after a § and flags after a bar.
_TELEPLOT = re.compile(rf">({_LABEL}):(?:({_NUMBER}):)?({_NUMBER})(?:§([^|]*))?(?:\|[a-z,]*)?")
# A tag in a cell of its own, as in ECG,512. A space would make many remarks look like that.
_TAG = r"(?<![\w.])(?!(?:nan|inf|ovf)\b)[A-Za-z]\w{0,31}"
_TAGGED = re.compile(rf"(?:{_NUMBER}[,;\t] *)*(?:\$?{_TAG}(?:[,;\t] *{_NUMBER})+(?:[,;\t] *|$))+")
_LEAD_OFF = re.compile(r"!+|leads?[ _-]?off\W*", re.I)
_STATED_RATE = re.compile(
    r"(?:fs|rate)\W{0,4}(\d{2,4}(?:\.\d+)?)\b|\b(\d{2,4}(?:\.\d+)?) ?(?:hz|sps)", re.I
)
# A word, or a sign before a number, as in B75.
_REMARK = re.compile(r"[A-Za-z]{2}|^[^\d\x00-\x1f\ufffd]{1,3}\d+$")
_PRINTABLE = bytes([9, 10, 13, *range(32, 127)])

# The labels of a line, with an empty one for each bare number.
Form = tuple[str, ...]
# Lines of a form belong to each sample if there are this share as many as of the ECG's, or else of
# the commonest. A line that is labelled as an ECG is one unless it is rarer than this share of those.
_EACH_SAMPLE, _RAREST_ECG, _MOST_FORMS = 0.7, 0.1, 16


class Line(NamedTuple):
    """A line from a board. ``end`` counts the bytes up to its end.

    A lead-off mark has one NaN for its values, and text has none. A unit is in its label, in brackets.
    """

    end: int
    values: tuple[float, ...]
    labels: tuple[str, ...]
    text: str

    @property
    def is_lead_off(self) -> bool:
        return len(self.values) == 1 and math.isnan(self.values[0]) and not self.labels[0]

    @property
    def is_damaged(self) -> bool:
        """Whether it is neither numbers nor a remark, and so may have been a sample."""
        return (
            not self.values and bool(re.search(r"\d", self.text)) and not _REMARK.search(self.text)
        )


def looks_like_text(data: bytes) -> bool:
    """Whether these are lines of text. At a wrong baud rate, few bytes are printable."""
    unprintable = len(data.translate(None, _PRINTABLE))
    return unprintable <= _UNPRINTABLE_SHARE * len(data) and bool(re.search(b"[\r\n]", data))


def stated_rate(text: str) -> float | None:
    """The sampling rate in a greeting such as "fs=250" or "ECG at 250 Hz"."""
    found = _STATED_RATE.search(text)
    is_about_something_else = re.search(r"baud|notch|mains|filter|pass|heart", text, re.I)
    return float(found[1] or found[2]) if found and not is_about_something_else else None


def parse_line(text: str, end: int) -> Line:
    """A line's numbers and their labels; or none, unless the whole line is numbers."""
    if _LEAD_OFF.fullmatch(text):
        return Line(end, (math.nan,), ("",), text)
    values, labels, at, cells = list[float](), list[str](), 0, _as_cells(text)
    while at < len(cells) and len(values) < _MOST_COLUMNS and (cell := _CELL.match(cells, at)):
        values.append(float(cell[2]) if cell[2][-1] in "0123456789." else math.nan)
        labels.append((cell[1] or "") + (f" ({cell[3]})" if cell[3] else ""))
        at = cell.end()
    return (
        Line(end, tuple(values), tuple(labels), text)
        if at == len(cells)
        else Line(end, (), (), text)
    )


def _as_cells(text: str) -> str:
    """Rewrites a line of JSON, of Teleplot or of tagged numbers as cells such as ``ECG:512``."""
    if text[:1] in "{[":
        with suppress(ValueError, RecursionError):
            return ",".join(_json_cells(json.loads(text), "")) or text
    if found := _TELEPLOT.fullmatch(text):
        name, time, value, unit = found.groups("")
        unit = unit if re.fullmatch("[mµμu]?V", unit) else ""
        return f"{name}:{value}{unit}" + (f",{name}_time:{time}" if time else "")
    if _TAGGED.fullmatch(text):
        return re.sub(rf"\$?({_TAG})[,;\t] *(?={_NUMBER})", r"\1:", text)
    return text


def _json_cells(value: object, name: str) -> Iterator[str]:
    """The numbers in a JSON value. Text and truth values are left out."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _json_cells(inner, re.sub(r"\W", "_", key))
    elif isinstance(value, list):
        for number, inner in enumerate(value):
            yield from _json_cells(inner, f"{name}_{number}" if name else "")
    elif value is None or (isinstance(value, int | float) and not isinstance(value, bool)):
        yield f"{name}{':' if name else ''}{'nan' if value is None else value}"


class LineReader:
    """Cuts bytes into lines. The first may be partial, so it counts as text; an endless one is
    dropped.
    """

    def __init__(self) -> None:
        self._rest, self._count, self._is_whole = b"", 0, False

    def feed(self, data: bytes) -> list[Line]:
        end, self._count = self._count - len(self._rest), self._count + len(data)
        *whole, self._rest = (self._rest + data).replace(b"\r", b"\n").split(b"\n")
        lines = []
        for raw in whole:
            end += len(raw) + 1
            if raw.strip() and len(raw) <= _LONGEST_LINE:
                line = parse_line(raw.decode("utf-8", "replace").strip(), end)
                lines.append(line if self._is_whole else line._replace(values=(), labels=()))
            self._is_whole = True
        if len(self._rest) > _LONGEST_LINE:
            self._rest, self._is_whole = b"", False
        return lines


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
    """Gathers a board's lines into rows. ``forms`` are those of a sample's lines, in their order."""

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
        """Returns the known form that a line fits.

        A sketch may add values now and then, such as a heart rate, or leave them out.
        """
        if line.labels in self._forms:
            return line.labels
        for form in self._forms if line.values else ():
            is_longer = line.labels[: len(form)] == form
            if is_longer or (any(line.labels) and form[: len(line.labels)] == line.labels):
                return form
        return None

    def _was_sample(self, line: Line) -> bool:
        """Whether a line is the remains of a row, as when bytes were lost."""
        starts = [f"{label}{sign}" for label in self._forms[0] if label for sign in ":=,"]
        is_cut_json = line.text[:1] in "{[" and line.text[-1:] not in "}]" and bool(starts)
        is_cut = is_cut_json or line.text.lstrip(">$").startswith((*starts,))
        return line.is_damaged or (not line.values and is_cut)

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
