"""Works out a table's separator, decimal mark and first row from the start of the file."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass

from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.files.formats import readable_titles
from streamecg.files.text.cells import Dialect, clock_seconds

NUMBER, CLOCK, WORDS, EMPTY = "n", "c", "w", "-"
COMMENT_MARKS = ("#", "%", "//")
_DIALECTS = [
    Dialect(separator, decimal) for separator in ("\t", ";", "|", ",", None) for decimal in ".,"
]


@dataclass(frozen=True)
class Layout:
    """``kinds`` has a letter for each column; ``first`` is the index of the first line of data."""

    dialect: Dialect
    first: int
    kinds: str


def is_blank(line: str) -> bool:
    text = line.strip()
    return not text.strip(',;|\t"\0\x1a \ufeff') or (
        text.startswith(COMMENT_MARKS) and text[:2] != "#N"
    )


def _kinds(line: str, dialect: Dialect) -> str:
    def kind(cell: str) -> str:
        value = dialect.number(cell)
        if value is None:
            return WORDS if clock_seconds(cell) is None else CLOCK
        return NUMBER if value == value else EMPTY

    return "".join(map(kind, dialect.split(line)))


def _fits(kinds: str, usual: str) -> bool:
    return all(k in (u, EMPTY) or u in (WORDS, EMPTY) for k, u in zip(kinds, usual)) and (
        usual.count(NUMBER) <= len(kinds) and len(kinds.rstrip(EMPTY)) <= len(usual)
    )


def _try(lines: list[tuple[int, str]], dialect: Dialect) -> tuple[float, Layout] | None:
    probe = [_kinds(line, dialect) for _, line in lines[len(lines) // 3 :][:: len(lines) // 90 + 1]]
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
    # Data begins where rows fit and go on fitting; a number in the preamble does not.
    run = 0
    for position, (_, line) in enumerate(lines):
        kinds = _kinds(line, dialect)
        opens = NUMBER in kinds or CLOCK in kinds or bool(re.match(r"\W*nan", line, re.I))
        run = run + 1 if _fits(kinds, usual) and (run or opens) else 0
        if run >= min(8, len(lines) // 2 + 1):
            first = position - run + 1
            near = range(max(first - 10, 0), first)
            first = next((i for i in near if _is_data(lines[i : i + 2], dialect, usual)), first)
            return score, Layout(dialect, lines[first][0], usual)
    return None


def _is_data(lines: list[tuple[int, str]], dialect: Dialect, usual: str) -> bool:
    """Whether a line just above the table belongs to it, so that an early bad row is reported
    and not taken, with the rows before it, for a heading."""
    own, following = (_kinds(line, dialect) for _, line in lines)
    in_pairs = _fits(own, usual) and NUMBER in own and (len(usual) > 1 or _fits(following, usual))
    return in_pairs or (
        own[0] in (NUMBER, CLOCK) and min(len(own), len(usual)) > 1 and own.count(WORDS) < 2
    )


def find_layout(name: str, head: list[str], decimal: str | None) -> Layout:
    lines = [(index, line) for index, line in enumerate(head) if not is_blank(line)]
    tried = [
        found
        for dialect in (_DIALECTS if lines else ())
        if decimal in (None, dialect.decimal)
        and (dialect.separator != dialect.decimal or '"' in lines[len(lines) // 2][1])
        and (found := _try(lines, dialect))
    ]
    if not tried:
        raise StreamEcgError(
            f"{name} holds no table of numbers. Give a {readable_titles()} file; text needs one sample a row."
        )
    best = max(score for score, _ in tried)
    rivals = [layout for score, layout in tried if score > best - 1e-6]
    rivals.sort(key=lambda layout: -layout.kinds.count(NUMBER))  # 512 300 is two numbers
    data = [line for index, line in lines if index >= rivals[0].first][:400]
    if decimal is None and all(re.fullmatch(r"\s*[-+−]?\d+(,\d+)?\s*", line) for line in data):
        pairs = [line.strip().split(",") for line in data]
        if any(len(pair) == 2 for pair in pairs):
            above = [line for index, line in lines if index < rivals[0].first]
            return find_layout(name, head, _comma_or_columns(name, pairs, above))
    quoted_groups = rivals[0].dialect.decimal == "." and any(
        "," in cell and rivals[0].dialect.number(cell) is not None
        for line in data
        for cell in rivals[0].dialect.split(line)
    )
    twin = Dialect(rivals[0].dialect.separator, ",")
    # 1,234 reads both ways, but devices write decimals and do not group digits.
    return next((r for r in rivals if quoted_groups and r.dialect == twin), rivals[0])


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
