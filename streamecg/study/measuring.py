"""From a recording's cached analysis to its epochs, trials and summary. It needs no signal, and is quick."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from streamecg.study import trials
from streamecg.study.cached_analysis import CachedAnalysis
from streamecg.study.conditions import Epoch, epochs_of
from streamecg.study.csv_rows import Row, write_rows
from streamecg.study.design import Design
from streamecg.study.epochs import COLUMNS, EpochMeasures
from streamecg.study.jobs.result_names import SUMMARY
from streamecg.study.markers import of_the_experiment
from streamecg.study.spans import Span
from streamecg.study.summary import with_variability


class Findings(NamedTuple):
    """What a report shows of one recording. ``epochs`` are those that a marker named."""

    analysis: CachedAnalysis
    summary: dict[str, Any]
    whole: Span
    epochs: list[Epoch]
    rows: list[Row]
    warnings: list[str]


def measure_and_write(analysis: CachedAnalysis, design: Design, base: Path) -> Findings:
    """Files are named ``base-…``."""
    markers, outside = of_the_experiment(analysis.markers, analysis.duration)
    epochs, unmatched = epochs_of(markers, analysis.duration, design, analysis.named_spans)
    chosen, without_trials = trials.trials_of(markers, analysis.duration, design)
    warnings = [*analysis.warnings, *outside, *unmatched, *without_trials]
    measures, table = EpochMeasures(analysis), analysis.table
    rows, whole = [*map(measures.row, epochs)], measures.whole()
    write_rows(Path(f"{base}-epochs.csv"), COLUMNS, rows)
    if design.responses:
        responses = trials.response_rows(table, chosen, design)
        write_rows(Path(f"{base}-responses.csv"), trials.RESPONSE_COLUMNS, responses)
        write_rows(
            Path(f"{base}-trials.csv"), trials.TRIAL_COLUMNS, trials.trial_rows(table, chosen)
        )
    summary = with_variability(analysis.summary, whole, len(analysis.edits), warnings)
    Path(f"{base}{SUMMARY}").write_text(json.dumps(summary, indent=2) + "\n")
    return Findings(analysis, summary, whole, [e for e in epochs if e.marker], rows, warnings)
