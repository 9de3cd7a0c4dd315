"""Reads labels, units, the sampling rate and the start date from the lines above a table."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from streamecg.core.channels import ChannelKind, kind_of
from streamecg.core.signal import LOWEST_RATE, millivolts_per
from streamecg.io.files.text.layout import EMPTY, NUMBER, Layout

_DATE_AND_TIME = re.compile(
    r"(?:(?P<year>\d{4})[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)|(?P<d>\d\d?)\.(?P<m>\d\d?)\.(?P<y>\d{4}))"
    r"[T _,;\t]{1,2}(?P<hour>\d\d?):(?P<minute>\d\d?):(?P<second>\d\d?)(?:[.,](?P<fraction>\d{1,9}))?"
    r" ?(?P<half>[AP]M)? ?(?P<zone>Z|[+-]\d\d:?\d\d(?!\d))?"
)
# Seconds since 1970 from 2001 to 2049, where no counter of a device's own would be.
_UNIX_TIMES = (1e9, 2.5e9)

_RATE_NAME = (
    r"sampl\w*[ _-]?(?:rate|freq\w*)|s?rate|\bfs\b|\bsfreq|frequency|abtast\w+|messrate"
    r"|[ée]chantillonnage|muestreo|campionamento|amostragem|samplefrequentie"
)
_NUMBER = r"(\d{1,2}[ ,.'\xa0]000(?!\d|\s*k)|\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)"
_RATE = re.compile(rf"(?:{_RATE_NAME})([^\d\n]{{0,24}}?){_NUMBER}[\s,;\"]*(k?)", re.I)
_HERTZ = re.compile(rf"(){_NUMBER}\s*(k?)(?:hz|hertz|sps|samples?/s)", re.I)
_INTERVAL = re.compile(
    rf"(?:interval|increment|period|delta[ _]?[tx]|\bdt\b)([^\d\n]{{0,16}}?){_NUMBER}[\s,;]*([a-zµμ]*)",
    re.I,
)
_NOT_SAMPLING = re.compile(
    r"(?i)heart|pulse|puls|filter|notch|pass|mains|power ?line|baud|cut|resp|frame"
)
_WIDE_BRACKETS = str.maketrans("（）［］【】", "()[][]")
# Longer lines and titles are not searched in full, which bounds the time that patterns take.
_LONGEST_HEADING, _LONGEST_TITLE = 1 << 15, 200
# A word such as "notch" within this many characters before a rate says that it is another's.
_CONTEXT_CHARACTERS = 16
_SECONDS = (
    (r"n(ano)?[ -]?s(ec\w*|ek\w*)?|nanos", 1e-9),
    (r"([uµμ]|mi[ck]ro)[ -]?s(ec\w*|ek\w*)?|micros", 1e-6),
    (r"m(illi)?[ -]?s(ec\w*|ek\w*)?|millis", 1e-3),
    (r"s|secs?|seconde?s?|sek\w*|segundos?", 1.0),
    (r"min\w*", 60.0),
    (r"h|hrs?|hours?", 3600.0),
)


def date_in(text: str) -> datetime | None:
    """The first date with a time of day in the text, if there is one."""
    if not (found := _DATE_AND_TIME.search(text)):
        return None
    year, month, day = (int(found[long] or found[long[0]]) for long in ("year", "month", "day"))
    hour = (
        int(found["hour"]) % 12 + (12 if found["half"] == "PM" else 0)
        if found["half"]
        else int(found["hour"])
    )
    time = f"{hour:02}:{int(found['minute']):02}:{int(found['second']):02}.{found['fraction'] or 0}"
    with suppress(ValueError):
        date = datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T{time}{found['zone'] or ''}")
        return date if 1900 < year < 2200 else None
    return None


def unix_date(seconds: float) -> datetime | None:
    """The date of a stamp, if that looks like Unix time."""
    return (
        datetime.fromtimestamp(seconds, UTC) if _UNIX_TIMES[0] < seconds < _UNIX_TIMES[1] else None
    )


@dataclass
class Headings:
    """Each column's label, unit and type, and the rate and start if the file gives them."""

    labels: list[str]
    units: list[str]
    types: list[str]
    rate: float | None
    start: datetime | None = None


def seconds_per(unit: str) -> float | None:
    """The length of a unit of time, or None if it is none."""
    return next((size for names, size in _SECONDS if re.fullmatch(names, unit.lower())), None)


def _is_unit(text: str) -> bool:
    return bool(
        seconds_per(text)
        or (millivolts_per(text) and not re.fullmatch(r"-?\d", text))
        or re.fullmatch(r"(?i)(hh:)?mm:ss.*|no_units|counts?|adc|adu|a\.?u\.?|g|mmhg|%", text)
    )


def _is_unit_row(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    names_a_signal = any(
        kind_of(cell) in (ChannelKind.ECG, ChannelKind.EEG) and cell != "V" for cell in filled
    )
    units = sum(cell == "-" or _is_unit(cell) for cell in filled)
    return 2 * units >= max(len(filled), 1) and not names_a_signal


def split_unit(label: str) -> tuple[str, str]:
    """A column's title as its label and its unit."""
    if len(label) > _LONGEST_TITLE:
        return label, ""
    label = label.translate(_WIDE_BRACKETS)
    found = re.fullmatch(r"(.*?)\s*[(\[]\s*(?:in )?([^()\[\]]+?)\s*[)\]]", label)
    found = found or re.fullmatch(r"(.+?)(?: in |\s*[_/ ]\s*)([^_/ ]+)", label)
    if found and _is_unit(found[2]) and found[1].lower() != "lead":
        return found[1], found[2]
    return ("", label) if _is_unit(label) and label.upper() != "V" else (label, "")


def _number(text: str) -> float:
    grouped = re.fullmatch(r"[1-9]\d?\D000", text)
    return float(re.sub(r"\D", "", text) if grouped else text.replace(",", "."))


def stated_rate(lines: list[str]) -> float | None:
    """The sampling rate that these lines give, as a rate or as an interval."""
    for pattern in (_RATE, _INTERVAL, _HERTZ):
        for line in lines:
            for found in pattern.finditer(line):
                before = line[max(found.start() - _CONTEXT_CHARACTERS, 0) : found.start(2)]
                if _NOT_SAMPLING.search(before):
                    continue
                value = _number(found[2])
                hint = found[1].strip("()[]:=,;\t \"'")
                if pattern is _INTERVAL:
                    unit = seconds_per(found[3]) or seconds_per(hint)
                    if unit and 0 < value * unit < 1e9:
                        return float(f"{1 / (value * unit):.6g}")
                elif value and (pattern is not _HERTZ or value >= LOWEST_RATE or found[3]):
                    return value * (1000 if found[3] or "khz" in hint.lower() else 1)
    return None


def read_headings(above: list[str], layout: Layout) -> Headings:
    """Reads the lines above a table from the last up: units, then labels, then the preamble."""
    width, needed = len(layout.kinds), len(layout.kinds.rstrip(EMPTY))
    lines = [line.strip("\n")[:_LONGEST_HEADING] for line in above if line.strip(' ,;\t\n"')]
    lines = [line for line in lines if not re.match(r'"?sep=|[\s\-=|+]+$', line)]
    lines = _with_settings_apart(lines, layout)
    found = Headings([""] * width, [""] * width, [""] * width, None)
    stated_units = [""] * width
    while lines:
        text = lines[-1].lstrip("#%/ ")
        cells = layout.dialect.split(text)
        if layout.dialect.separator is None and len(cells) != width:
            cells = re.findall(r"[^\s(\[]+(?:\s*[(\[].*?[)\]])?", text)
            cells = cells if len(cells) == width else re.split(r"\s{2,}|\t", text.strip())
        while len(cells) > width and not cells[-1]:
            cells.pop()
        is_setting = ":=" in text or (
            width == 1 and (re.search(r"[:=,;\t]", text) or stated_rate([text]))
        )
        if not needed <= len(cells) <= width or is_setting:
            break
        cells += [""] * (width - len(cells))
        bare = [cell.strip("()[] ") for cell in cells]
        lines.pop()
        if width == 2 and re.fullmatch(
            r"(?i)units?|einheit|unité|sampl\w* ?(rate|freq\w*)", cells[0]
        ):
            lines.append(text)  # a setting and its value, not two labels
            break
        if not any(stated_units) and _is_unit_row(bare):
            stated_units = [cell.strip("-") for cell in bare]
        elif set(cells) <= {"CAL", "RAW", "UNCAL", ""}:  # Shimmer's row of calibration states
            continue
        else:
            found.labels, found.units = map(list, zip(*map(split_unit, cells)))
            break
    found.units = [stated or own for stated, own in zip(stated_units, found.units)]
    found.rate = stated_rate(lines)
    _apply_preamble(lines, found, [c for c, kind in enumerate(layout.kinds) if kind == NUMBER])
    return found


def _with_settings_apart(lines: list[str], layout: Layout) -> list[str]:
    """Separates the settings that an oscilloscope writes after its labels, with names over values."""
    width, separator = len(layout.kinds.rstrip(EMPTY)), layout.dialect.separator
    if len(lines) < 2 or not separator:
        return lines
    names, values = (layout.dialect.split(line) for line in lines[-2:])
    settings = [pair for pair in zip(names[width:], values[width:]) if all(pair)]
    if not settings or any(layout.dialect.number(value) is None for _, value in settings):
        return lines
    apart = [
        f"{name}: {value}{' s' if name.lower() == 'increment' else ''}" for name, value in settings
    ]
    return [*lines[:-2], *apart, separator.join(names[:width]), separator.join(values[:width])]


def _apply_preamble(lines: list[str], found: Headings, numbers: list[int]) -> None:
    """Fills in what settings above the table say. ``numbers`` are the columns that hold them."""
    named: list[str] = []
    for line in lines:
        with suppress(ValueError, LookupError, TypeError, AttributeError, StopIteration):
            device = next(iter(json.loads(line.lstrip("# ")).values()))  # OpenSignals
            sensors = dict(zip(device["label"], device["sensor"]))
            for c, name in enumerate(device["column"][: len(found.labels)]):
                found.labels[c], found.types[c] = str(name), str(sensors.get(name, "digital"))
            found.start = date_in(f"{device['date']} {device['time']}")
        if not re.search("(?i)birth|geburt|naissance|export|print|\\bend|stop", line):
            found.start = found.start or date_in(line)
        setting = re.fullmatch(
            r'[#%/\s"]*(\w+)"?\s*(?::=|[:=,;\t])\s*"?(.+)', line.rstrip(' \t",;')
        )
        if not setting:
            continue
        if millivolts_per(setting[2]) and _is_unit(setting[2]):
            found.units = [unit or setting[2] for unit in found.units]
        elif setting[1].lower() in ("lead", "ableitung", "dérivation", "label", "labels"):
            names = re.split(r"\s*[\t,;]\s*", setting[2])
            names = (
                setting[2].split() if len(setting[2].split()) == len(found.labels) > 1 else names
            )
            named += names
    # Each column may have one, or all but a first that holds time. Any other count fits no column.
    for columns in (range(len(found.labels)), numbers, numbers[1:]):
        if len(named) == len(columns):
            for column, name in zip(columns, named):
                found.labels[column] = found.labels[column] or name
            break
