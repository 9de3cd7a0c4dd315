"""The HTML report of a study: one file that needs nothing else, with the doubtful recordings first."""

from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

from streamecg.core.errors import StreamEcgError
from streamecg.study.design import Design
from streamecg.study.report.methods import all_settings, methods_paragraph
from streamecg.study.report.parts import BLUE, ORANGE, figure
from streamecg.study.report.section import listing
from streamecg.study.table import Entry
from streamecg.system.atomic_write import replacing

_START = '<!DOCTYPE html>\n<html lang="en"><meta charset="utf-8"><meta name="generator" content="streamecg">'
# The browser is to run nothing and fetch nothing, whatever a name or a marker holds.
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
# Flags that speak of the recording, and not of the settings. The first are the gravest.
_CONCERNS = (
    "vf",
    "af",
    "low-coverage",
    "cut-short",
    "many-ectopic",
    "lead-changed",
    "breathing-outside-hf",
)
_KEY = f"""<p>In the plots, <b style="color: {BLUE}">●</b> is an interval that is used,
<b style="color: {ORANGE}">●</b> one that is not, and ▲ a correction. Colours are epochs, and grey is a gap
or an excluded stretch. A strip has the raw signal above the cleaned one, each at its own scale, with unused
intervals shaded. A dash is a value that is withheld. No flag does not mean a normal rhythm.
Research use only; not a medical device.</p>"""
_HEADINGS = '<th>Recording</th><th class="n">Lowest coverage, %</th><th class="n">Corrected</th><th>Why</th>'


class _Ranked(NamedTuple):
    """Those that most need a look sort first. ``coverage`` is that of the recording or its worst epoch."""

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
        return _Ranked(1, 0.0, number, " ".join(outcome.warnings), entry)
    flags = {
        *outcome.summary["flags"],
        *(flag for row in outcome.epochs for flag in row["flags"].split()),
    }
    concerns = [flag for flag in _CONCERNS if flag in flags]
    coverage = min([outcome.summary["coverage"], *(row["coverage"] for row in outcome.epochs)])
    urgency = 2 if outcome.warnings or {"af", "vf"} & flags else 3 if concerns else 4
    why = [f"{', '.join(concerns)}."] * bool(concerns) + outcome.warnings
    return _Ranked(urgency, coverage, number, " ".join(why), entry)


def _title(entry: Entry) -> str:
    own = "" if isinstance(entry.outcome, StreamEcgError) else entry.outcome.participant
    whose = own or entry.stream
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
            f'<td class="n">{figure(None if corrected is None else coverage, 1)}</td>'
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
        yield f"{listing([f'Settings: {all_settings(summaries)}.'])}</section>"
    yield "</body></html>"
