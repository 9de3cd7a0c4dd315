"""Reads a recording's markers, and finds its epochs from them.

What a rule cannot find is reported, and never guessed.
"""

import math
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from streamecg.core.errors import StreamEcgError
from streamecg.heart.beat_table import Stretches
from streamecg.io.files.recording import Marker, Recording
from streamecg.study.design import Cue, Design, Rule
from streamecg.study.name_pattern import naming_warnings

# The same text within these seconds is one marker that was recorded twice.
_SAME_MOMENT = 0.02
# As MNE, BrainVision and EEGLAB note spoilt stretches and joins. Elsewhere than in MNE's own files,
# a word like bad_news is a condition.
_BAD, _BAD_IN_FIF = re.compile(r"BAD(?![A-Z])|Bad Interval|bad$"), re.compile(r"(?i)bad(?![a-z])")
_JOIN = re.compile(r"(BAD|EDGE)[ _]|boundary$|New Segment")
# Our own EDF files say this of samples that are missing anyway.
_MISSING = "BAD_missing"
# Seconds outside the signal at which a marker still counts: if others lie within it, and if none do.
_NEAR_WITH_OTHERS, _NEAR_ALONE = 3600.0, 30.0

# So many epochs under so many seconds look like trials that have cut up a block.
_MANY_EPOCHS, _SHORT_SECONDS = 20, 10.0
_MOST_NAMED = 8
# In seconds. An epoch may lack this much at the recording's ends, and count as whole.
_SLACK = 1.0
# A span that the user named takes the place of the whole recording, if it covers this share of it.
_WHOLE_SHARE = 0.97


def read_markers(recording: Recording) -> tuple[list[Marker], list[str]]:
    """Returns the markers in order, without beat labels, and a note if they cannot be read."""
    try:
        found = [marker for marker in recording.annotations() if not marker.is_beat]
    except StreamEcgError as error:
        return [], [f"The markers are left out. {error}"]
    once, last = [], dict[str, Marker]()
    bad = _BAD_IN_FIF if recording.format == "FIF" else _BAD
    for marker in found:
        twin = last.get(marker.text)
        if (
            not twin
            or max(marker.time - twin.time, abs(marker.duration - twin.duration)) > _SAME_MOMENT
        ):
            once.append(
                marker._replace(is_bad=marker.duration > 0 and bool(bad.match(marker.text)))
            )
            last[marker.text] = marker
    return once, []


def bad_stretches(markers: Sequence[Marker]) -> Stretches:
    """Returns the stretches that the file's own markers say not to use."""
    return tuple(
        (max(m.time, 0.0), m.time + m.duration) for m in markers if m.is_bad and m.text != _MISSING
    )


def of_the_experiment(markers: Sequence[Marker], duration: float) -> tuple[list[Marker], list[str]]:
    """Returns the markers that can start an epoch or a trial, and a warning of any far from the signal."""
    events = [m for m in markers if not m.is_bad and not _JOIN.match(m.text)]
    is_in_step = any(0 <= m.time < duration and not m.is_own for m in events)
    reach = _NEAR_WITH_OTHERS if is_in_step else _NEAR_ALONE
    near = [m for m in events if -reach <= m.time <= duration + reach]
    if len(near) == len(events):
        return near, []
    far = min(
        (m for m in events if not -reach <= m.time <= duration + reach), key=lambda m: abs(m.time)
    )
    return near, [
        f"{len(events) - len(near)} markers lie outside the signal, and start no epoch; the nearest, "
        f"{far.text!r}, is at {far.time:.0f} s. They may have been stamped by another clock."
    ]


class Epoch(NamedTuple):
    """A span of a recording in seconds, and its name. One that ``is_cut`` reached past the signal."""

    marker: str
    start: float
    end: float
    is_cut: bool = False


def epochs_of(
    markers: Sequence[Marker],
    duration: float,
    design: Design,
    named_spans: Iterable[tuple[str, float, float]] = (),
) -> tuple[list[Epoch], list[str]]:
    """Returns a recording's epochs in order of time, and warnings.

    ``markers`` are the experiment's, in order.

    Each of ``named_spans`` is an epoch too, whatever the design.
    """
    whole, named = [Epoch(design.file_condition, 0.0, duration)], [Epoch(*s) for s in named_spans]
    if any(span.end - span.start > _WHOLE_SHARE * duration for span in named):
        whole = []
    if design.conditions:
        epochs, warnings = _by_rules(markers, duration, design.conditions)
    elif design.epoch or design.file_condition:
        epochs, warnings = whole, []
    else:
        epochs, warnings = _by_every_marker(markers, duration)
        epochs = epochs or whole
    epochs = sorted([*epochs, *named], key=lambda e: e.start)
    if design.epoch:
        epochs = [piece for epoch in epochs for piece in _pieces(epoch, design.epoch, duration)]
    return epochs, [*(naming_warnings(design.names, design.file) if design.file else ()), *warnings]


def fitting(markers: Sequence[Marker], cue: Cue) -> list[Marker]:
    texts = {text for text in {marker.text for marker in markers} if cue.fits(text)}
    return [marker for marker in markers if marker.text in texts]


def no_match(what: str, cue: Cue, markers: Sequence[Marker]) -> str:
    """The warning for a cue that no marker fits."""
    texts = [text for text, _ in Counter(marker.text for marker in markers).most_common()]
    there = ", ".join(map(repr, texts[:_MOST_NAMED])) + " and others" * (len(texts) > _MOST_NAMED)
    has_signs = any(
        sign in text for text in texts for sign in ("=", ",", "..", str(cue)) if sign != cue.text
    )
    advice = " Name one that has signs in it in a settings file." if has_signs else ""
    return f"{what} finds no marker {cue.text!r}; the file has {there or 'none'}.{advice}"


def _pieces(epoch: Epoch, seconds: float, duration: float) -> Iterator[Epoch]:
    for index in range(math.ceil((epoch.end - epoch.start) / seconds - 1e-9)):
        start = epoch.start + index * seconds
        end = min(start + seconds, epoch.end)
        yield Epoch(epoch.marker, start, end, epoch.is_cut and (start == 0 or end == duration))


def _until_the_next(named: Sequence[tuple[str, Marker]]) -> Iterator[Epoch]:
    """Makes epochs that last for their marker's duration, or else until a later marker, or without end."""
    times = [*(marker.time for _, marker in named), math.inf]
    for name, (time, _, duration, *_) in named:
        yield Epoch(
            name, time, time + duration if duration > 0 else times[bisect_right(times, time)]
        )


def _within(epoch: Epoch, duration: float) -> Epoch | None:
    start, end = max(epoch.start, 0.0), min(epoch.end, duration)
    is_cut = epoch.start < -_SLACK or duration + _SLACK < epoch.end < math.inf
    # A marker that comes with the command to stop belongs to no signal.
    is_too_late = epoch.end == math.inf and start > duration - _SAME_MOMENT
    return Epoch(epoch.marker, start, end, is_cut) if start < end and not is_too_late else None


def _by_every_marker(markers: Sequence[Marker], duration: float) -> tuple[list[Epoch], list[str]]:
    """Makes an epoch of each marker. Among an experiment's markers, the user's own are only remarks."""
    markers = [marker for marker in markers if not marker.is_finding]
    chosen = [marker for marker in markers if not marker.is_own] or markers
    found = (_within(epoch, duration) for epoch in _until_the_next([(m.text, m) for m in chosen]))
    epochs = [epoch for epoch in found if epoch]
    if (short := sum(epoch.end - epoch.start < _SHORT_SECONDS for epoch in epochs)) < _MANY_EPOCHS:
        return epochs, []
    return epochs, [
        f"Each marker starts an epoch, and {short} are under {_SHORT_SECONDS:g} s; name those that "
        "start the conditions with --condition."
    ]


def _by_rules(
    markers: Sequence[Marker], duration: float, rules: Sequence[Rule]
) -> tuple[list[Epoch], list[str]]:
    spans, warnings, named = list[Epoch](), [], []
    for rule in rules:
        if not (starts := fitting(markers, rule.start)):
            warnings.append(no_match(f"The condition {rule}", rule.start, markers))
        elif rule.stop is None:
            named += [(rule.name or marker.text, marker) for marker in starts]
        else:
            found, said = _between(rule, rule.stop, starts, markers)
            spans, warnings = spans + found, warnings + said
    open_ended = [*_until_the_next(sorted(dict.fromkeys(named), key=lambda pair: pair[1].time))]
    warnings += _overruns(open_ended, rules, markers)
    epochs, outside = [], []
    for span in sorted([*open_ended, *spans], key=lambda epoch: epoch.start):
        if epoch := _within(span, duration):
            epochs.append(epoch)
        else:
            outside.append(f"{span.marker} at {span.start:.1f} s")
    if outside:
        warnings.append(f"No signal lies in {_some(outside)}, so there is no row for that.")
    return epochs, warnings


def _between(
    rule: Rule, stop: Cue, starts: Sequence[Marker], markers: Sequence[Marker]
) -> tuple[list[Epoch], list[str]]:
    """The epochs from each start to its stop, and warnings of those that have no partner."""
    if stop.text == rule.start.text and stop.offset > rule.start.offset:
        pairs = [(marker, marker) for marker in starts]
        unstopped = unstarted = list[float]()
    else:
        pairs, unstopped, unstarted = _pairs(starts, fitting(markers, stop), stop)
    epochs = [
        Epoch(rule.name or first.text, first.time + rule.start.offset, last.time + stop.offset)
        for first, last in pairs
    ]
    faults = {
        "starts at {}, but no stop follows before the next start or the end": unstopped,
        "stops at {}, but had not started": unstarted,
        "would end before it starts at {}": [e.start for e in epochs if e.end <= e.start],
    }
    warnings = [
        f"The condition {rule} {words.format(_some([f'{time:.1f} s' for time in times]))}; there "
        "is no row for that."
        for words, times in faults.items()
        if times
    ]
    return [epoch for epoch in epochs if epoch.start < epoch.end], warnings


def _pairs(
    starts: Sequence[Marker], stops: Sequence[Marker], stop: Cue
) -> tuple[list[tuple[Marker, Marker]], list[float], list[float]]:
    """Each start with the next stop; and the times of the starts and of the stops that are left."""
    can_start, can_stop = set(starts), set(stops)
    is_switch = can_start == can_stop and not stop.is_pattern
    pairs, unstopped, unstarted, begun = [], list[float](), [], None
    # At one moment, the last epoch stops before the next starts.
    for marker in sorted(can_start | can_stop, key=lambda m: (m.time, m not in can_stop)):
        if marker in can_stop and begun:
            pairs.append((begun, marker))
            begun = marker if marker in can_start and stop.is_pattern else None
        elif marker in can_start and (is_switch or stop.is_pattern or marker not in can_stop):
            unstopped += [begun.time] if begun else []
            begun = marker
        elif not stop.is_pattern:  # a pattern may well fit markers of other conditions
            unstarted.append(marker.time)
    return pairs, unstopped + ([begun.time] if begun else []), unstarted


def _overruns(
    epochs: Sequence[Epoch], rules: Sequence[Rule], markers: Sequence[Marker]
) -> list[str]:
    """Warns if the last of these epochs has no end of its own, and so takes in another condition."""
    if not epochs or (last := epochs[-1]).end < math.inf:
        return []
    later = [
        m
        for rule in rules
        if rule.stop
        for m in fitting(markers, rule.start)
        if m.time > last.start
    ]
    return [
        f"{last.marker} lasts to the end of the recording, past {marker.text!r}; to end it there, write "
        f"{last.marker}..{marker.text}."
        for marker in sorted(later)[:1]
    ]


def _some(items: Sequence[str]) -> str:
    more = len(items) - _MOST_NAMED
    return ", ".join(items[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
