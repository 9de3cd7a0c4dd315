"""Works out a table's separator, decimal mark and first row from the start of the file."""

import itertools
import math
import re
from collections import Counter
from dataclasses import dataclass, replace

from streamecg.core.channels import ChannelKind, kind_of
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.io.files.delimited import LEAD_OFF, SPREADSHEET_ERROR, Dialect, clock_seconds
from streamecg.io.files.formats import readable_titles

NUMBER, CLOCK, WORDS, EMPTY = "n", "c", "w", "-"
COMMENT_MARKS = ("#", "%", "//")
_DIALECTS = [
    Dialect(separator, decimal) for separator in ("\t", ";", "|", ",", None) for decimal in ".,"
]
# A dialect is scored on about this many lines, and later checks look at up to this many.
_PROBE_LINES, _CHECKED_LINES = 90, 400
# Data starts with this many fitting rows in a row, or with a bad row at most this far above them.
_FITTING_RUN, _LOOK_BACK = 8, 10
# A line with no quotes, in which a number follows a semicolon or a tab; and what that costs the comma.
_NUMBER_IN_A_CELL, _LESSER_SEPARATOR = re.compile(r'[^"]*[;\t] *[-+]?\d[^"]*$'), 0.5


@dataclass(frozen=True)
class Layout:
    """How a table is laid out in a text file.

    ``kinds`` has a letter for each column; ``first`` is the index of the first line of data. A row
    may end early once it has ``needed`` cells; 0 means up to the last number or time. With ``only``,
    a row is a sample only if that column has that text.
    """

    dialect: Dialect
    first: int
    kinds: str
    needed: int = 0
    only: tuple[int, str] | None = None


def is_blank(line: str) -> bool:
    """Whether a line has only separators, or is a comment."""
    text = line.strip()
    return not text.strip(',;|\t"\0\x1a \ufeff') or (
        text.startswith(COMMENT_MARKS) and not SPREADSHEET_ERROR.match(text)
    )


def is_lead_off(line: str) -> bool:
    return bool(LEAD_OFF.fullmatch(line.rpartition("->")[2].strip()))


def _shared_width(lines: list[str], dialect: Dialect) -> int | None:
    """Returns the number of cells that all rows share, if many rows have more cells than many others."""
    widths = Counter(len(dialect.split(line)) for line in lines)
    usual = [width for width, count in widths.items() if count > max(len(lines) // 10, 5)]
    return min(usual) if len(usual) > 1 and min(usual) > 1 else None


def _kinds(line: str, dialect: Dialect) -> str:
    """The letter for each cell of a line."""

    def kind(cell: str) -> str:
        value = dialect.number(cell)
        if value is None:
            return WORDS if clock_seconds(cell) is None else CLOCK
        return EMPTY if math.isnan(value) else NUMBER

    return "".join(map(kind, dialect.split(line)))


def _fits(kinds: str, usual: str) -> bool:
    """Whether a row of these kinds belongs to a table whose rows are usually those."""
    return all(k in (u, EMPTY) or u in (WORDS, EMPTY) for k, u in zip(kinds, usual)) and (
        usual.count(NUMBER) <= len(kinds) and len(kinds.rstrip(EMPTY)) <= len(usual)
    )


def _score_dialect(lines: list[tuple[int, str]], dialect: Dialect) -> tuple[float, Layout] | None:
    """How well the numbered lines read in this dialect, and their layout; None if they are no table."""
    informative = [line for _, line in lines if not is_lead_off(line)] or [""]
    probe = [
        _kinds(line, dialect)
        for line in informative[len(informative) // 3 :][:: len(informative) // _PROBE_LINES + 1]
    ]
    width = Counter(map(len, probe)).most_common(1)[0][0]
    rows = [kinds for kinds in probe if len(kinds) == width]
    usual = "".join(
        Counter([k for k in column if k != EMPTY] or EMPTY).most_common(1)[0][0]
        for column in zip(*rows)
    )
    if NUMBER not in usual:
        return None
    fitting = [kinds for kinds in probe if _fits(kinds, usual)]
    read = sum(k in (NUMBER, CLOCK) for kinds in fitting for k in kinds)
    unread = sum(kinds.count(WORDS) for kinds in probe)
    score = len(fitting) / len(probe) + read / (read + unread + 1e-9)
    middle = informative[len(informative) // 2 :][:_FITTING_RUN]
    # In anna;rest;813,9 the comma parts no cells, although it would leave fewer that are words.
    if dialect.separator == "," and all(map(_NUMBER_IN_A_CELL.match, middle)):
        score -= _LESSER_SEPARATOR
    first = _under_wider_heading(lines, dialect, usual) or _first_row(
        lines, dialect, usual, _shared_width(informative[-100:], dialect)
    )
    return None if first is None else (score, Layout(dialect, lines[first][0], usual))


def _under_wider_heading(lines: list[tuple[int, str]], dialect: Dialect, usual: str) -> int | None:
    """Finds the data under a heading that names more columns than most rows have.

    The first rows may be just those that have them all.
    """
    if not dialect.separator or len(usual) < 2:
        return None
    kinds = [_kinds(line, dialect) for _, line in lines[: _PROBE_LINES + _FITTING_RUN]]
    for position, heading in enumerate((own.rstrip(EMPTY) for own in kinds[:_PROBE_LINES]), 1):
        rows = kinds[position : position + _FITTING_RUN]
        if set(heading) == {WORDS} and len(heading) > len(usual) and rows:
            fits = (len(k) <= len(heading) and _fits(k[: len(usual)], usual) for k in rows)
            if all(fits) and set(rows[0][: len(usual)]) & {NUMBER, CLOCK}:
                return position
    return None


def _first_row(
    lines: list[tuple[int, str]], dialect: Dialect, usual: str, shared: int | None
) -> int | None:
    """Finds where the data begins: where rows fit in their ``shared`` columns and go on fitting."""
    run = 0
    for position, (_, line) in enumerate(lines):
        kinds = _kinds(line, dialect)
        fits = _fits(kinds[:shared], usual[:shared]) or is_lead_off(line)
        run = run + 1 if fits and (run or _may_be_first(line, kinds)) else 0
        if run >= min(_FITTING_RUN, len(lines) // 2 + 1):
            first = position - run + 1
            near = range(max(first - _LOOK_BACK, 0), first)
            first = next((i for i in near if _is_data(lines[i : i + 2], dialect, usual)), first)
            above = lines[max(first - 2, 0) : first]
            return first - 1 if above and _has_bad_time(above, dialect, usual) else first
    return None


def _may_be_first(line: str, kinds: str) -> bool:
    """Whether a line has a value, or says that one is missing."""
    is_missing = re.match(r"\W*nan", line, re.I) or SPREADSHEET_ERROR.match(line)
    return NUMBER in kinds or CLOCK in kinds or bool(is_missing) or is_lead_off(line)


def _is_data(lines: list[tuple[int, str]], dialect: Dialect, usual: str) -> bool:
    """Whether a line just above the table belongs to it, so that an early bad row is reported
    and not taken, with the rows before it, for a heading."""
    own, following = (_kinds(line, dialect) for _, line in lines)
    in_pairs = _fits(own, usual) and NUMBER in own and (len(usual) > 1 or _fits(following, usual))
    return in_pairs or (
        own[0] in (NUMBER, CLOCK) and min(len(own), len(usual)) > 1 and own.count(WORDS) < 2
    )


def _has_bad_time(lines: list[tuple[int, str]], dialect: Dialect, usual: str) -> bool:
    """Whether the line just above the table is a row of it with a first cell that cannot be read.

    It could also be a heading with numbers for names, or a setting such as the rate.
    """
    *heading, own = (_kinds(line, dialect) for _, line in lines)
    if (
        len(usual) < 2
        or usual[0] == WORDS
        or NUMBER not in own
        or not _fits(usual[0] + own[1:], usual)
    ):
        return False
    cells = dialect.split(lines[-1][1])
    has_fraction = any((dialect.number(cell) or 0) % 1 for cell in cells[1:])
    is_setting = re.search(r"(?i)rate|freq|\bfs\b|interval|gain|scale|version", cells[0])
    return not is_setting and (
        has_fraction
        or heading == [WORDS * len(own)]
        or (not re.search(r"[^\W\d]{3}", cells[0]) and bool(re.search(r"\d", cells[0])))
    )


def find_layout(name: str, head: list[str], decimal: str | None) -> Layout:
    """The layout that reads the first lines best. ``decimal`` is the mark that the user gave, if
    any.
    """
    lines = [(index, line) for index, line in enumerate(head) if not is_blank(line)]
    tried = [
        found
        for dialect in (_DIALECTS if lines else ())
        if decimal in (None, dialect.decimal)
        and (dialect.separator != dialect.decimal or '"' in lines[len(lines) // 2][1])
        and (found := _score_dialect(lines, dialect))
    ]
    if not tried:
        raise StreamEcgError(
            f"{name} holds no table of numbers. Export the recording as {readable_titles()}."
        )
    best = max(score for score, _ in tried)
    best_layouts = [layout for score, layout in tried if score > best - 1e-6]
    best_layouts.sort(key=lambda layout: -layout.kinds.count(NUMBER))  # 512 300 is two numbers
    data = [line for index, line in lines if index >= best_layouts[0].first][:_CHECKED_LINES]
    if decimal is None and all(re.fullmatch(r"\s*[-+−]?\d+(,\d+)?\s*", line) for line in data):
        pairs = [line.strip().split(",") for line in data]
        if any(len(pair) == 2 for pair in pairs):
            above = [line for index, line in lines if index < best_layouts[0].first]
            return find_layout(name, head, _comma_or_columns(name, pairs, above))
    quoted_groups = best_layouts[0].dialect.decimal == "." and any(
        "," in cell and best_layouts[0].dialect.number(cell) is not None
        for line in data
        for cell in best_layouts[0].dialect.split(line)
    )
    twin = Dialect(best_layouts[0].dialect.separator, ",")
    # 1,234 reads both ways, but devices write decimals and do not group digits.
    return next((r for r in best_layouts if quoted_groups and r.dialect == twin), best_layouts[0])


def with_optional_columns(layout: Layout, head: list[str]) -> Layout:
    """The layout with the columns that a heading names but only some rows have, such as markers."""
    above = [line for line in head[: layout.first] if line.strip()]
    titles = (
        layout.dialect.split(above[-1].lstrip("#%/ ")) if above and layout.dialect.separator else []
    )
    while titles and not titles[-1]:
        titles.pop()
    roles = [kind_of(title) for title in titles]
    has_more = len(titles) > len(layout.kinds) > 1 and layout.kinds.count(NUMBER) > 0
    if len(titles) < len(layout.kinds.rstrip(EMPTY)) or not (
        has_more or ChannelKind.ECG in roles[: len(layout.kinds)]
    ):
        return layout
    signals = [
        c for c, role in enumerate(roles[: len(layout.kinds)]) if role is not ChannelKind.AUXILIARY
    ]
    is_setting = len(layout.kinds) == 1 and roles[1:2] != [ChannelKind.AUXILIARY]
    if is_setting or NUMBER in _kinds(above[-1], layout.dialect):
        return layout
    last_clock = layout.kinds.rfind(CLOCK)
    needed = max(last_clock, *(c for c in signals if layout.kinds[c] == NUMBER), -1) + 1
    return replace(layout, kinds=layout.kinds.ljust(len(titles), EMPTY), needed=needed)


def _comma_or_columns(name: str, pairs: list[list[str]], above: list[str]) -> str:
    """The decimal mark of rows such as 12,5, which may be one number or two."""
    if any(len(pair) == 1 or pair[0] == "-0" or re.match(r"0\d", pair[1]) for pair in pairs):
        return ","
    firsts = [int(pair[0].replace("−", "-")) for pair in pairs]
    if all(a < b for a, b in itertools.pairwise(firsts)):
        return "."
    if above and not re.search(r"(?i)unit|einheit|unité|rate", above[-1]):
        return "." if "," in above[-1] else ","
    raise SettingsError(
        f"{name}: {','.join(pairs[0])} may be one number or two columns; say which with "
        "--decimal comma or --decimal point."
    )
