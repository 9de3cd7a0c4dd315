"""A pandas table, read by the same rules as one in a text file."""

from pathlib import Path

import numpy as np
import pandas as pd

from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.io.files.recording import ReadOptions, Recording
from streamecg.io.files.text.headings import Headings, split_unit
from streamecg.io.files.text.layout import NUMBER
from streamecg.io.files.text.table import Table, table_recording


def recording_of_frame(frame: pd.DataFrame | pd.Series, options: ReadOptions) -> Recording:
    """Makes a recording of a pandas table.

    Titles give labels and units, as in ``II (mV)``. Times, in the index or a column, give gaps.

    Columns of text are left out.
    """
    frame, stated_units = pd.DataFrame(frame), frame.attrs.get("units", {})
    if frame.index.name or frame.index.dtype.kind in "fmM":
        frame = frame.reset_index(names=frame.index.name or "time", allow_duplicates=True)
    titles, columns = [], []
    for title, column in frame.items():
        if column.dtype.kind in "mM":
            title, column = "time (s)", (column - column.min()).dt.total_seconds()
        if column.dtype.kind in "biuf":
            label, unit = split_unit(title) if isinstance(title, str) else ("", "")
            titles.append((label, unit or stated_units.get(title, "")))
            columns.append(column.to_numpy(float, na_value=np.nan))
    if not columns or len(frame) < len(columns):
        raise SettingsError(
            f"The DataFrame has {len(frame)} rows and {len(columns)} columns of numbers; give it a row "
            "for each sample and a column for each channel. If it is transposed, pass its .T."
        )
    values, (labels, units) = np.column_stack(columns), map(list, zip(*titles))
    table = Table(
        lambda: iter([values]),
        NUMBER * len(columns),
        Headings(labels, units, [""] * len(columns), None),
    )
    try:
        return table_recording(Path("The DataFrame"), table, options)
    except StreamEcgError as error:
        raise type(error)(str(error).replace("with --fs HZ", "as in process(frame, 250)")) from None
