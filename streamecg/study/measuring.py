"""From a recording's essentials to its epochs, trials and summary. It needs no signal, and is quick."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from streamecg.study import trials
from streamecg.study.conditions import Epoch, epochs_of
from streamecg.study.csv_rows import Row, write_rows
from streamecg.study.design import Design
from streamecg.study.epochs import COLUMNS, EpochMeasures
from streamecg.study.essentials import Essentials
from streamecg.study.jobs.result_names import SUMMARY
from streamecg.study.markers import of_the_experiment
from streamecg.study.spans import Span
from streamecg.study.summary import with_variability


class Findings(NamedTuple):
    """What a report shows of one recording. ``epochs`` are those that a marker named."""

    essentials: Essentials
    summary: dict[str, Any]
    whole: Span
    epochs: list[Epoch]
    rows: list[Row]
    warnings: list[str]


def measure_and_write(essentials: Essentials, design: Design, base: Path) -> Findings:
    """Files are named ``base-…``."""
    markers, outside = of_the_experiment(essentials.markers, essentials.duration)
    epochs, unmatched = epochs_of(markers, essentials.duration, design, essentials.named_spans)
    chosen, without_trials = trials.trials_of(markers, essentials.duration, design)
    warnings = [*essentials.warnings, *outside, *unmatched, *without_trials]
    measures, table = EpochMeasures(essentials), essentials.table
    rows, whole = [*map(measures.row, epochs)], measures.whole()
    write_rows(Path(f"{base}-epochs.csv"), COLUMNS, rows)
    if design.responses:
        responses = trials.response_rows(table, chosen, design)
        write_rows(Path(f"{base}-responses.csv"), trials.RESPONSE_COLUMNS, responses)
        write_rows(
            Path(f"{base}-trials.csv"), trials.TRIAL_COLUMNS, trials.trial_rows(table, chosen)
        )
    summary = with_variability(essentials.summary, whole, len(essentials.edits), warnings)
    Path(f"{base}{SUMMARY}").write_text(json.dumps(summary, indent=2) + "\n")
    return Findings(essentials, summary, whole, [e for e in epochs if e.marker], rows, warnings)
