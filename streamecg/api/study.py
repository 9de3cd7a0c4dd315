"""A study's table, for a script."""

import os
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from streamecg.api.processing import is_path, uses_corrections
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.people import parse_people
from streamecg.io.files.config import STUDY_KEYS, Config, load_config
from streamecg.io.files.recording import ReadOptions
from streamecg.settings import Settings
from streamecg.study.design import design_from
from streamecg.study.jobs.inputs import gather
from streamecg.study.jobs.planning import Outcome, Planner
from streamecg.study.jobs.runners import run_all
from streamecg.study.table import TEXT_COLUMNS, Entry, columns_of, table_rows

PathLike = str | os.PathLike[str]


def table(
    paths: PathLike | Sequence[PathLike],
    *,
    out: PathLike | None = None,
    config: PathLike | None = None,
    corrections: str = "auto",
    intervals: bool = False,
    jobs: int = 1,
    **options: Any,
) -> pd.DataFrame:
    """The table that ``streamecg process --table`` writes: a row for each recording, person and epoch.

    A file that fails gets one row, with the reason in the column ``error``. Any text in ``error`` or
    ``note`` also causes a warning.

    Parameters
    ----------
    paths : path or list of paths
        Recordings, or folders of them.
    out : path or None
        The folder for the result files, which replace earlier ones. A second call then analyses only the
        changed recordings. By default no files are kept.
    config : path or None
        A settings file, such as the ``streamecg-study.toml`` that review saves. ``options`` override it.
    corrections : str
        ``"auto"`` applies the saved corrections, and ``"off"`` ignores them.
    intervals : bool
        Whether the files hold intervals or beat times, and no signal.
    jobs : int
        The number of files to analyse at once. With more than 1, a script must keep its work under
        ``if __name__ == "__main__":``, because each process imports it again.
    **options
        ``condition`` (a rule, or a list of them), ``epoch`` (seconds) and ``names`` (a pattern), as on
        the command line; any setting; and the options of ``read``. ``person`` takes a list such as
        ``["anna=ECG1", "bob=ECG2"]``, or a dict of the same.

    Returns
    -------
    pandas.DataFrame
        With the columns and units of the command's table.

    Examples
    --------
    >>> rows = streamecg.table("replay_data/healthy-synthetic.edf", epoch=165, measure="none")
    >>> print(rows[["start", "end", "hr"]].round())
       start    end    hr
    0    0.0  165.0  61.0
    1  165.0  330.0  72.0
    """
    usual = Settings(mode="precise")
    stated = load_config(Path(config), usual) if config else Config(usual, frozenset(), {})
    design = design_from(
        stated.study | {key: options.pop(key) for key in STUDY_KEYS if key in options}
    )
    reading = ReadOptions(
        **{f.name: options.pop(f.name) for f in fields(ReadOptions) if f.name in options}
    )
    people = parse_people(options.pop("person", None) or (), allows_names=True) or stated.people
    settings = stated.settings.changed(options)
    given: Any = [paths] if is_path(paths) else paths
    if isinstance(given, Iterator):
        given = sorted(given)  # as from Path.glob
    if not given or not all(map(is_path, given)):
        raise SettingsError("table takes a path or a list of them; for an array, use process.")
    names, missing = gather(arguments := [*map(os.fspath, given)])
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        shared = {
            "settings": settings, "named": stated.named.union(options), "reading": reading, "design": design,
            "out": Path(out or scratch), "format": "edf", "overwrite": True, "intervals": intervals,
            "plot": False, "reports": False, "beats": None,
        }  # fmt: skip
        finds_corrections = uses_corrections(corrections) and not intervals
        planner = Planner(
            names,
            shared,
            finds_corrections=finds_corrections,
            is_remote=False,
            arguments=arguments,
            people=people,
        )
        done = sorted(
            run_all(planner, jobs, None, print, splits=True), key=lambda pair: pair[0].place
        )
    entries = [Entry(name, Path(name), "", error) for name, error in missing.items()]
    entries += [Entry.of(job, outcome) for job, outcome in done]
    failures = [entry.outcome for entry in entries if isinstance(entry.outcome, StreamEcgError)]
    if len(failures) == len(entries):
        raise failures[0]
    if failures:
        warnings.warn(
            f"{len(failures)} inputs failed; their rows say why, under 'error'.", stacklevel=2
        )
    if noted := [e for e in entries if isinstance(e.outcome, Outcome) and e.outcome.warnings]:
        warnings.warn(
            f"{len(noted)} recordings have something under 'note'; the first is {noted[0].name}.",
            stacklevel=2,
        )
    empty = dict.fromkeys(TEXT_COLUMNS, "")
    rows = [*table_rows(entries, design)]
    return pd.DataFrame([empty | row for row in rows], columns=columns_of(rows))
