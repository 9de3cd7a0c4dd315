"""Runs another package's measure, so that its faults cost nothing but its own rows."""

import traceback
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.results import Event
from streamecg.core.tracks import Content, Rows, rows_from
from streamecg.measures.base import Context, Measure, Update

FAILED = "plug-in failed"


class Guarded:
    """Wraps a plug-in's measure. Its first fault gives an event and a traceback, and ends its rows."""

    def __init__(self, name: str, kind: Callable[[Context], Measure], context: Context) -> None:
        try:
            self._measure: Measure | None = (measure := kind(context))
            self.track = replace(measure.track, name=name, content=Content.VALUES)
            if len({"time", *self.track.fields}) <= len(self.track.fields):
                raise ValueError("each field needs a name of its own, other than time")
        except (Exception, SystemExit) as error:
            raise StreamEcgError(
                f"The plug-in {name} could not start: {error!r}. Leave it out of --measure, or upgrade it."
            ) from error

    def process(self, update: Update) -> Rows:
        if self._measure is None:
            return rows_from(self.track, [], [])
        # Its arrays are also those of the results.
        update = update._replace(clean=update.clean.copy(), leads=update.leads.copy())
        try:
            rows = self._measure.process(update)
            times, values = np.array(rows.times, float), np.array(rows.values, float)
            if values.shape != (len(times), len(self.track.fields)) or not np.isfinite(times).all():
                raise ValueError("each row needs a time, and a value for each field")
        except (Exception, SystemExit) as error:
            self._measure = None
            traceback.print_exception(error)
            where = traceback.extract_tb(error.__traceback__)[-1]
            detail = (
                f"The plug-in {self.track.name} gives no more rows, after {error!r} in "
                f"{Path(where.filename).name}, line {where.lineno}. Tell its author."
            )
            return replace(
                rows_from(self.track, [], []), events=[Event(update.elapsed, FAILED, detail)]
            )
        return Rows(self.track, times, values)
