"""A paragraph for a paper's methods section, true to the settings that were used."""

from collections.abc import Sequence
from typing import Any

from streamecg.core.species import TIME_SCALES
from streamecg.core.version import VERSION
from streamecg.measures.variability.extended import ENTROPY_TOLERANCE, LARGEST_BOX
from streamecg.measures.variability.spectrum import LONGEST_FILLED, LONGEST_SEGMENT, RATE
from streamecg.pipeline.plan import variability_method
from streamecg.settings import Settings
from streamecg.study.design import RESPONSE_STEP, Design
from streamecg.study.spans import GOOD_COVERAGE, LEAST_COVERAGE

Summary = dict[str, Any]


def methods_paragraph(summaries: Sequence[Summary], design: Design) -> str:
    """Writes the methods paragraph for the recordings that were analysed.

    Species are described one after another.
    """
    by_species = {
        summary["settings"]["species"]: Settings(**summary["settings"]) for summary in summaries
    }
    sentences = [f"Recordings (n = {len(summaries)}) were analysed with streamecg {VERSION}."]
    if models := sorted(
        {name for summary in summaries for name in summary.get("models", {}).values()}
    ):
        sentences.append(f"Its models, with their checksums, were {', '.join(models)}.")
    if uses := sorted({s["canceller"]["uses"] for s in summaries if s.get("canceller")}):
        sentences.append(f"An adaptive canceller used these references: {'; or '.join(uses)}.")
    sentences += _on_beats(summaries)
    for settings in by_species.values():
        sentences += _on_variability(settings, is_named=set(by_species) != {"human"})
    return " ".join([*sentences, *_on_design(design)])


def all_settings(summaries: Sequence[Summary]) -> str:
    """Every setting, with each value that any recording had."""
    values: dict[str, dict[str, None]] = {}
    for summary in summaries:
        for name, value in summary["settings"].items():
            text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
            values.setdefault(name.replace("_", "-"), {})[text] = None
    return "; ".join(
        f"{name} {' or '.join(v or 'unset' for v in found)}"
        for name, found in values.items()
        if any(found)
    )


def _on_beats(summaries: Sequence[Summary]) -> list[str]:
    if not any("fs" in summary for summary in summaries):
        found = (
            "Beats were read from files of intervals. An interval was used unless it touched a gap, a "
            "beat labelled as other than normal or, with no labels, one that came over 20% early; or its "
            "length implied a missed or false beat."
        )
    else:
        given = sum(summary["beats_are_given"] for summary in summaries)
        found = "Beats were detected and classified automatically, "
        found += "and each was timed by its whole QRS complex. "
        if given:
            found += f"In {given} of the recordings, the beats were taken from a file instead. "
        found += (
            "An interval was used if it lay between two normal beats with no gap or noise, had "
            "a plausible length, and was timed surely enough for that person's variability."
        )
    counts = [summary["corrected"] for summary in summaries if summary["corrected"]]
    edits = f"{sum(counts)} manual corrections were applied, in {len(counts)} of the recordings."
    return [found, edits if counts else "No manual corrections were applied."]


def _on_variability(settings: Settings, is_named: bool) -> list[str]:
    method, scale = variability_method(settings), TIME_SCALES[settings.species]
    low, high, rsa = (f"{a * scale:g}–{b * scale:g} Hz" for a, b in method[:3])
    filling = (
        f"Runs of unused intervals of up to {LONGEST_FILLED / scale:.2g} s were interpolated by a cubic."
        if method.fills
        else "Unused intervals were left out, not replaced, and successive differences were taken only "
        "between adjacent used intervals."
    )
    trend = (
        f"The trend was removed by smoothness priors (λ = {method.smoothness:g})."
        if method.smoothness
        else "Time-domain measures are of intervals that were not detrended."
    )
    segments = (
        f"segments of {method.segment / scale:.3g} s that overlap by half"
        if method.segment
        else f"segments of up to {LONGEST_SEGMENT / scale:.3g} s that overlap by half or more"
    )
    scaling = (
        f"For the {settings.species}, all times were scaled by {scale:g} from those of a human."
    )
    return [
        *([scaling] if is_named else []),
        filling,
        trend,
        f"For the spectrum, intervals were resampled at {RATE * scale:g} Hz by a cubic spline, and "
        f"Welch's method averaged linearly detrended, Hann-windowed {segments}.",
        f"LF was {low} and HF {high}; RSA is the natural logarithm of the power in {rsa}.",
        f"DFA α1 used boxes of {method.boxes[0]}–{method.boxes[1]} intervals, and α2 "
        f"{method.boxes[1] + 1}–{LARGEST_BOX}; sample entropy used m = 2 and r = {ENTROPY_TOLERANCE:g} SD.",
    ]


def _on_design(design: Design) -> list[str]:
    if design.conditions:
        cut = f", and cut into pieces of {design.epoch:g} s" if design.epoch else ""
        epochs = f"Epochs were set by the markers {', '.join(map(str, design.conditions))}{cut}."
    elif "{condition}" in design.names:
        cut = f", and was cut into epochs of {design.epoch:g} s" if design.epoch else ""
        epochs = f"Each recording held one condition{cut}."
    elif design.epoch:
        epochs = f"Recordings were cut into epochs of {design.epoch:g} s."
    else:
        epochs = (
            "An epoch lasted for its marker's duration, or else until the next marker or the end."
        )
    sentences = [
        epochs,
        "Each was measured from the intervals wholly within it. Its variability was withheld if "
        f"used intervals covered under {LEAST_COVERAGE}% of its time, and flagged under {GOOD_COVERAGE}%.",
    ]
    if design.responses:
        first, last = design.response_window
        sentences.append(
            f"Around the markers {', '.join(map(str, design.responses))}, time-weighted heart rate was "
            f"taken in bins of {RESPONSE_STEP:g} s from {first:g} to {last:g} s, and its change against "
            "the second before the onset."
        )
    return sentences
