"""One recording's part of the HTML report."""

from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape

from streamecg.core.beat_row import Reason
from streamecg.study.csv_rows import Row
from streamecg.study.measuring import Findings
from streamecg.study.report.parts import clock, figure, headline, strip_title, tachogram_of
from streamecg.study.report.svg import strip_svg, tachogram_svg

# The epoch table's title and digits for each number.
_NUMBERS = {
    "beats": ("Beats", 0), "coverage": ("Coverage, %", 1), "hr": ("HR, bpm", 1), "rmssd": ("RMSSD, ms", 1),
    "sdnn": ("SDNN, ms", 1), "lf": ("LF, ms²", 0), "hf": ("HF, ms²", 0), "breathing_rate": ("Breaths, /min", 1),
    "ectopic": ("Ectopic, %", 1), "corrected": ("Corrected", 0),
}  # fmt: skip
_MOST_EPOCHS, _MOST_EDITS = 60, 40


def section_of(findings: Findings) -> str:
    """All that follows the recording's heading."""
    analysis, summary = findings.analysis, findings.summary
    parts = [f"<p>{escape(headline(findings))}</p>", listing(summary["notes"])]
    if len(analysis.table):
        parts.append(tachogram_svg(tachogram_of(findings)))
    parts.append('<div class="strips">')
    for strip in analysis.strips[::-1]:
        title = strip_title(strip, findings)
        drawing = strip_svg(strip, summary["fs"], title)
        parts.append(f"<figure><figcaption>{escape(title)}</figcaption>{drawing}</figure>")
    reasons = Counter(analysis.table["reason"][1:].tolist())
    unused = {Reason(reason).word: count for reason, count in sorted(reasons.items()) if reason}
    edits = _first([words for *_, words in analysis.edits], _MOST_EDITS)
    parts += [
        "</div><dl>",
        f"<dt>Beats by label</dt><dd>{_counts(summary['beats_by_class']) or 'not labelled'}</dd>",
        f"<dt>Unused intervals</dt><dd>{_counts(unused) or 'none'}</dd>",
        f"<dt>Corrected</dt><dd>{escape('; '.join(edits)) or 'nothing'}</dd></dl>",
        _epoch_table(findings.rows),
    ]
    return "\n".join(parts)


def listing(texts: Iterable[str]) -> str:
    return f'<ul class="notes">{"".join(f"<li>{escape(text)}</li>" for text in texts)}</ul>'


def _counts(counts: dict[str, int]) -> str:
    return escape(", ".join(f"{name} {count}" for name, count in counts.items()))


def _first(items: Sequence[str], most: int) -> list[str]:
    return [*items[:most], *[f"and {len(items) - most} more"] * (len(items) > most)]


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
    more = len(rows) - _MOST_EPOCHS
    return "".join([*lines, "</table>", f"<p>Its file of epochs has {more} more.</p>" * (more > 0)])
