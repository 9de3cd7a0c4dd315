"""How a study's recordings are cut up: its conditions and its trials."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from streamecg.core.errors import SettingsError
from streamecg.study.name_pattern import check_pattern, parts_of

_OFFSET = re.compile(r"(.*\S)\s*([+-])\s*(\d+(?:\.\d*)?|\.\d+)s?", re.S)
_FORMS = "rest,task or task=task_on..task_off or late=task+60..task+300"
_RULE_KEYS = ("name", "start", "stop", "start_offset", "stop_offset", "patterns")
# In seconds.
_EPOCH_LIMITS, _FURTHEST_RESPONSE, _FURTHEST_OFFSET, RESPONSE_STEP = (1, 1e7), 300, 1e7, 0.5


class Cue(NamedTuple):
    """The moments ``offset`` seconds after each marker with this text, or that fits it as a pattern."""

    text: str
    offset: float = 0.0
    is_pattern: bool = False

    def fits(self, text: str) -> bool:
        text = text.strip()
        return text == self.text or (self.is_pattern and fnmatchcase(text, self.text))

    def __str__(self) -> str:
        return f"{self.text}{self.offset:+g}" if self.offset else self.text


class Rule(NamedTuple):
    """How one condition's epochs start and stop.

    With no ``name``, an epoch has its marker's. With no ``stop``, it ends at the next such rule's.
    """

    name: str
    start: Cue
    stop: Cue | None = None

    def __str__(self) -> str:
        span = f"{self.start}..{self.stop}" if self.stop else str(self.start)
        return f"{self.name}={span}" if self.name else span


class Design(NamedTuple):
    """A study's conditions and trials.

    ``epoch`` is the seconds into which the conditions, or else the recording, are cut. ``names``
    is the pattern of the recordings' paths, and ``file`` is the recording that the design is applied to.
    """

    conditions: tuple[Rule, ...] = ()
    epoch: float | None = None
    responses: tuple[Cue, ...] = ()
    response_window: tuple[float, float] = (-2.0, 8.0)
    names: str = ""
    file: Path | None = None

    def for_file(self, path: Path) -> "Design":
        return self._replace(file=path)

    @property
    def file_condition(self) -> str:
        """The condition that the ``file`` has by its name, if any."""
        return parts_of(self.names, self.file).get("condition", "") if self.file else ""


def design_from(values: Mapping[str, Any]) -> Design:
    """Makes a design from the options or a settings file. Raises if one is wrong."""
    rules = [rule for given in _listed(values.get("condition", ())) for rule in _rules(given)]
    responses = [cue for given in _listed(values.get("response", ())) for cue in _responses(given)]
    design = Design(tuple(dict.fromkeys(rules)), None, tuple(responses))
    if "epoch" in values:
        design = design._replace(epoch=_seconds("epoch", values["epoch"], *_EPOCH_LIMITS))
    if "response_window" in values:
        if not responses:
            raise SettingsError(
                "response-window needs the trials' markers; name them with --response."
            )
        design = design._replace(response_window=_window(values["response_window"]))
    if values.get("names"):
        design = design._replace(names=check_pattern(values["names"]))
        if rules and "{condition}" in design.names:
            raise SettingsError(
                "Both --names and --condition define the conditions; remove {condition} from --names, "
                "or leave out --condition."
            )
    return design


def as_values(design: Design) -> dict[str, Any]:
    """Returns a design as a settings file holds it, which is the inverse of ``design_from``."""
    values: dict[str, Any] = {"condition": [*map(_rule_as_value, design.conditions)]}
    if design.epoch:
        values["epoch"] = design.epoch
    if design.names:
        values["names"] = design.names
    if design.responses:
        values["response"] = [
            c.text if c.is_pattern else {"marker": c.text} for c in design.responses
        ]
        values["response_window"] = [*design.response_window]
    return values


def _rule_as_value(rule: Rule) -> str | dict[str, Any]:
    """Returns a rule as text, unless one of its markers has a sign that has a meaning in such text."""
    with suppress(SettingsError):
        if _rules(str(rule)) == [rule]:
            return str(rule)
    table: dict[str, Any] = {"name": rule.name, "patterns": False}
    for end, cue in (("start", rule.start), ("stop", rule.stop)):
        if cue:
            table |= {end: cue.text, "patterns": table["patterns"] or cue.is_pattern}
            table |= {f"{end}_offset": cue.offset} if cue.offset else {}
    return table


def _listed(value: Any) -> list[Any]:
    return [*value] if isinstance(value, list | tuple) else [value]


def _cue(text: str, offset: float = 0.0) -> Cue:
    return Cue(text.strip(), offset, any(sign in text for sign in "*?["))


def _rules(given: Any) -> list[Rule]:
    if isinstance(given, Mapping):
        return [_rule_from_table(given)]
    return [_rule_from_text(part) for part in str(given).split(",")]


def _rule_from_text(text: str) -> Rule:
    name, equals, span = text.rpartition("=")
    ends = span.split("..")
    if (
        len(ends) > 2
        or "=" in name
        or not all(part.strip() for part in (*ends, *[name] * len(equals)))
    ):
        raise SettingsError(f"condition is {text!r}; write it like {_FORMS}.")
    if len(ends) == 1:
        return Rule(name.strip(), _cue(span))
    start, stop = (
        _cue(found[1], float(found[2] + found[3]))
        if (found := _OFFSET.fullmatch(end.strip()))
        else _cue(end)
        for end in ends
    )
    return _checked(Rule(name.strip(), start, stop))


def _rule_from_table(table: Mapping[str, Any]) -> Rule:
    """Reads a rule from a TOML table, and takes its markers literally, whatever signs they have."""
    if "start" not in table or set(table) - set(_RULE_KEYS):
        raise SettingsError(
            f"condition is {table!r}; give it start, and any of {', '.join(_RULE_KEYS)}."
        )
    if "stop" not in table and {"start_offset", "stop_offset"} & set(table):
        raise SettingsError(f"condition is {table!r}; with an offset, give it a stop too.")

    def cue(end: str) -> Cue:
        offset = _seconds(
            f"{end}_offset", table.get(f"{end}_offset", 0), -_FURTHEST_OFFSET, _FURTHEST_OFFSET
        )
        return Cue(str(table[end]).strip(), offset, table.get("patterns") is True)

    return _checked(
        Rule(str(table.get("name", "")), cue("start"), cue("stop") if "stop" in table else None)
    )


def _checked(rule: Rule) -> Rule:
    if rule.stop and rule.stop.text == rule.start.text and rule.stop.offset < rule.start.offset:
        raise SettingsError(
            f"The condition {rule} ends before it starts; put the smaller offset first."
        )
    return rule


def _responses(given: Any) -> list[Cue]:
    if isinstance(given, Mapping) and set(given) == {"marker"}:
        return [Cue(str(given["marker"]).strip())]
    if isinstance(given, Mapping) or not all(part.strip() for part in str(given).split(",")):
        raise SettingsError(f"response is {given!r}; name markers, as in tone,shock.")
    return [_cue(part) for part in str(given).split(",")]


def _seconds(name: str, value: Any, low: float, high: float) -> float:
    try:
        seconds = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        seconds = math.nan
    if not low <= seconds <= high:
        raise SettingsError(f"{name} is {value!r}; use seconds from {low:g} to {high:g}.")
    return seconds


def _window(value: Any) -> tuple[float, float]:
    parts = value.split(",") if isinstance(value, str) else _listed(value)
    edges = [
        _seconds("response-window", part, -_FURTHEST_RESPONSE, _FURTHEST_RESPONSE) for part in parts
    ]
    if len(edges) != 2 or edges[1] - edges[0] < RESPONSE_STEP:
        raise SettingsError(
            f"response-window is {value!r}; give its start and a later end, as in -2,8."
        )
    return edges[0], edges[1]
