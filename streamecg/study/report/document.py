"""Writes a study's HTML report as one self-contained file, with the recordings to check first."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

from streamecg.core.beat_row import Reason
from streamecg.core.errors import StreamEcgError
from streamecg.io.files.text.writer import Row
from streamecg.study.design import Design
from streamecg.study.measuring import Findings
from streamecg.study.report.drawing import Panel, as_svg, clock
from streamecg.study.report.methods import all_settings, methods_paragraph
from streamecg.study.report.panels import BLUE, ORANGE, figure, headline, raw_and_clean, tachogram
from streamecg.study.spans import CAUTIONS
from streamecg.study.summary import canceller_lines, channel_lines, episode_lines, is_plain_eeg
from streamecg.study.table import Entry
from streamecg.system.atomic_write import replacing

# The epoch table's title and digits for each number.
_NUMBERS = {
    "beats": ("Beats", 0), "coverage": ("Coverage, %", 1), "hr": ("HR, bpm", 1), "rmssd": ("RMSSD, ms", 1),
    "sdnn": ("SDNN, ms", 1), "lf": ("LF, ms²", 0), "hf": ("HF, ms²", 0), "breathing_rate": ("Breaths, /min", 1),
    "ectopic": ("Ectopic, %", 1), "corrected": ("Corrected", 0),
}  # fmt: skip
_MOST_EPOCHS, _MOST_EDITS = 60, 40

_START = '<!DOCTYPE html>\n<html lang="en"><meta charset="utf-8"><meta name="generator" content="streamecg">'
# The browser is to run nothing and fetch nothing, whatever a name or a marker holds.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
# Flags that speak of the recording, and not of the settings. The first are the gravest.
_CONCERNS = (
    "vf",
    "af",
    "paced",
    "low-coverage",
    "cut-short",
    "long-gap",
    "many-ectopic",
    "lead-changed",
    "breathing-outside-hf",
)
_KEY = f"""<p>In the plots, <b style="color: {BLUE}">●</b> is an interval that is used,
<b style="color: {ORANGE}">●</b> one that is not, and ▲ a correction.
Red is ventricular flutter or fibrillation, other colours are epochs, and grey is a gap
or an excluded stretch. A strip has the raw signal above the cleaned one, each at its own scale, with unused
intervals shaded. A dash is a value that is withheld. No flag does not mean a normal rhythm.
Research use only; not a medical device.</p>"""
_HEADINGS = '<th>Recording</th><th class="n">Lowest coverage, %</th><th class="n">Corrected</th><th>Why</th>'


def section_of(findings: Findings) -> str:
    """Returns the HTML of a recording's section, below its heading."""
    analysis, summary = findings.analysis, findings.summary
    parts = [
        f"<p>{escape(headline(findings))}</p>",
        _listing([*channel_lines(summary), *canceller_lines(summary), *summary["notes"]]),
    ]
    if len(analysis.table):
        parts.append(as_svg([tachogram(findings)], "Beat-by-beat intervals", 1000, 150, "ms"))
    parts.append(_figures(raw_and_clean(strip, findings) for strip in analysis.strips[::-1]))
    if is_plain_eeg(summary):
        return "\n".join(parts)
    reasons = Counter(analysis.table["reason"][1:].tolist())
    unused = {Reason(reason).word: count for reason, count in sorted(reasons.items()) if reason}
    edits = _first([words for *_, words in analysis.edits], _MOST_EDITS)
    parts += [
        "<dl>",
        f"<dt>Beats by label</dt><dd>{_counts(summary['beats_by_class']) or 'not labelled'}</dd>",
        f"<dt>Unused intervals</dt><dd>{_counts(unused) or 'none'}</dd>",
        f"<dt>Corrected</dt><dd>{escape('; '.join(edits)) or 'nothing'}</dd></dl>",
        _epoch_table(findings.rows),
        _episodes(findings),
    ]
    return "\n".join(parts)


def _figures(strips: Iterable[Sequence[Panel]]) -> str:
    figures = (
        f"<figure><figcaption>{escape(panels[0].title)}</figcaption>"
        f"{as_svg(panels, panels[0].title, 490, 75)}</figure>"
        for panels in strips
    )
    return f'<div class="strips">{"".join(figures)}</div>'


def _episodes(findings: Findings) -> str:
    """The episodes with their cleaned strips, folded away under their counts."""
    episodes, strips = findings.analysis.episodes, findings.analysis.episode_strips
    if not episodes:
        return ""
    cleaned = ([raw_and_clean(s, findings)[1]._replace(title=s.title)] for s in strips)
    left = len(episodes) - len(strips)
    more = f"<p>Its file of episodes has {left} {'more' if strips else 'rows'}.</p>" if left else ""
    (counts,) = episode_lines(findings.summary)
    return f"<details><summary>{counts}</summary>{_figures(cleaned)}{more}</details>"


def _listing(texts: Iterable[str]) -> str:
    return f'<ul class="notes">{"".join(f"<li>{escape(text)}</li>" for text in texts)}</ul>'


def _counts(counts: dict[str, int]) -> str:
    return escape(", ".join(f"{name} {count}" for name, count in counts.items()))


def _first(items: Sequence[str], most: int) -> list[str]:
    return [*items[:most], f"and {len(items) - most} more"] if len(items) > most else [*items]


def _epoch_table(rows: Sequence[Row]) -> str:
    if not rows:
        return "<p>It has no epoch.</p>"
    titles = "".join(f'<th class="n">{title}</th>' for title, _ in _NUMBERS.values())
    lines = [f"<table><tr><th>Epoch</th><th>Time</th>{titles}<th>Flags</th></tr>"]
    for row in rows[:_MOST_EPOCHS]:
        numbers = "".join(
            f'<td class="n">{figure(row[n], digits)}</td>' for n, (_, digits) in _NUMBERS.items()
        )
        lines.append(
            f"<tr><td>{escape(row['marker'])}</td><td>{clock(row['start'])}&nbsp;to&nbsp;{clock(row['end'])}</td>"
            f'{numbers}<td class="flags">{row["flags"]}</td></tr>'
        )
    lines.append("</table>")
    if len(rows) > _MOST_EPOCHS:
        lines.append(f"<p>Its file of epochs has {len(rows) - _MOST_EPOCHS} more.</p>")
    flags = {flag for row in rows[:_MOST_EPOCHS] for flag in row["flags"].split()}
    if explained := [f"{flag}: {text}" for flag, text in CAUTIONS.items() if flag in flags]:
        lines.append(_listing(explained))
    return "".join(lines)


class _Ranked(NamedTuple):
    """A recording's rank in the report, where those that most need a look sort first.

    ``coverage`` is that of the recording or its worst epoch.
    """

    urgency: int
    coverage: float
    number: int
    why: str
    entry: Entry


def is_our_report(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_START)) == _START.encode()


def write_report(path: Path, entries: Sequence[Entry], design: Design) -> None:
    with (
        replacing(path) as partial,
        partial.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        file.writelines(f"{line}\n" for line in _lines(entries, design))


def _rank(number: int, entry: Entry) -> _Ranked:
    if isinstance(outcome := entry.outcome, StreamEcgError):
        return _Ranked(0, 0.0, number, "failed", entry)
    if not outcome.summary["beats"]:
        said = " ".join([*outcome.warnings, *channel_lines(outcome.summary)])
        if is_plain_eeg(outcome.summary):
            return _Ranked(3 if said else 4, math.inf, number, said, entry)
        return _Ranked(1, 0.0, number, said, entry)
    flags = {
        *outcome.summary["flags"],
        *(flag for row in outcome.epochs for flag in row["flags"].split()),
    }
    concerns = [flag for flag in _CONCERNS if flag in flags]
    coverage = min([outcome.summary["coverage"], *(row["coverage"] for row in outcome.epochs)])
    urgency = 2 if outcome.warnings or {"af", "vf"} & flags else 3 if concerns else 4
    why = [f"{', '.join(concerns)}.", *outcome.warnings] if concerns else outcome.warnings
    if {"pause", "v-run"} & {*outcome.summary["episodes"]}:
        urgency, why = min(urgency, 3), [*why, *episode_lines(outcome.summary)]
    if bad := channel_lines(outcome.summary):
        urgency, why = min(urgency, 3), [*why, *bad]
    return _Ranked(urgency, coverage, number, " ".join(why), entry)


def _title(entry: Entry) -> str:
    own = "" if isinstance(entry.outcome, StreamEcgError) else entry.outcome.participant
    whose = own or entry.person or entry.stream
    return escape(f"{whose}, {entry.name}" if whose else entry.name)


def _lines(entries: Sequence[Entry], design: Design) -> Iterator[str]:
    ranked = sorted(_rank(*numbered) for numbered in enumerate(entries, 1))
    title = _title(entries[0]) if len(entries) == 1 else f"{len(entries)} recordings"
    yield _START
    yield f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield f"<title>Quality control: {title}</title>"
    yield f"<style>{Path(__file__).with_name('style.css').read_text('utf-8')}</style><body>"
    yield f"<h1>Quality control: {title}</h1>"
    yield f"<p>{sum(bool(item.why) for item in ranked)} of {len(ranked)} need a look, and come first.</p>"
    yield f"<table><tr>{_HEADINGS}</tr>"
    for _, coverage, number, why, entry in ranked:
        corrected = (
            None
            if isinstance(entry.outcome, StreamEcgError)
            else entry.outcome.summary["corrected"]
        )
        yield (
            f'<tr><td><a href="#r{number}">{_title(entry)}</a></td>'
            f'<td class="n">{figure(None if corrected is None or math.isinf(coverage) else coverage, 1)}</td>'
            f'<td class="n">{figure(corrected)}</td><td class="flags">{escape(why)}</td></tr>'
        )
    yield f"</table>{_KEY}"
    summaries = []
    for *_, number, _, entry in ranked:
        yield f'<section class="recording" id="r{number}"><h2>{_title(entry)}</h2>'
        if isinstance(entry.outcome, StreamEcgError):
            yield f'<p class="error">{escape(str(entry.outcome))}</p></section>'
        else:
            summaries.append(entry.outcome.summary)
            yield f"{entry.outcome.section}</section>"
    if summaries:
        yield f'<section id="methods"><h2>Methods</h2><p>{escape(methods_paragraph(summaries, design))}</p>'
        yield f"{_listing([f'Settings: {all_settings(summaries)}.'])}</section>"
    yield "</body></html>"
