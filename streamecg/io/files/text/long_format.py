"""Recognises a table in which a column says which signal each row is of.

Read as it stands, the rows of all signals would pass for the samples of one.
"""

import re
from collections import Counter
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from streamecg.core.channels import ChannelKind, kind_of
from streamecg.core.errors import StreamEcgError
from streamecg.io.files.text.layout import NUMBER, WORDS, Layout

_CHANNEL_TITLE = re.compile(r"(?i)(chan(nel)?|lead|sensor)([ _]?(id|no|nr|number))?")
# A column of words with such a title may name the signals too.
_SIGNAL_TITLE = re.compile(r"(?i)source|stream|signal|metric|variable|modality|(data[ _]?)?type")
_VALUE_TITLE = re.compile(r"(?i)val(ue)?|data|sample|wert|")
# The rows that show whether signals take turns, and how often the text changes if they are mixed at all.
_TURN_ROWS, _FEWEST_CHANGES = 400, 4


def with_one_signal(
    path: Path, layout: Layout, head: list[str], labels: list[str], notes: list[str]
) -> Layout:
    """Returns the layout that keeps only the ECG's rows, if other signals' rows lie among them.

    It then names the value's column in ``labels``, and adds to ``notes``. It raises if the table
    mixes signals of which not just one is an ECG.
    """
    rows = [layout.dialect.split(line) for line in head[layout.first :]]
    for c, kind in enumerate(layout.kinds):
        if not (kind == WORDS or _CHANNEL_TITLE.fullmatch(labels[c])):
            continue
        cells = [row[c] for row in rows if c < len(row)]
        names = [name for name in Counter(cells) if name]
        ecg = [name for name in names if kind_of(name) is ChannelKind.ECG]
        is_titled = bool(_CHANNEL_TITLE.fullmatch(labels[c]) or _SIGNAL_TITLE.fullmatch(labels[c]))
        is_mixed = len(names) > 1 and sum(1 for _ in groupby(cells)) > _FEWEST_CHANGES
        if len(ecg) == 1 and all(cells) and (is_titled or is_mixed) and not _take_turns(cells):
            for value, title in enumerate(labels):
                if layout.kinds[value] == NUMBER and _VALUE_TITLE.fullmatch(title):
                    labels[value] = ecg[0]
            notes.append(f"Only the rows whose {labels[c] or 'text'} is {ecg[0]} are read.")
            return replace(layout, only=(c, ecg[0]))
        has_signals = kind == WORDS and all(kind_of(n) is not ChannelKind.UNKNOWN for n in names)
        if _take_turns(cells) or (is_mixed and all(cells) and (ecg or (is_titled and has_signals))):
            raise StreamEcgError(
                f"{path} has a row for each of {', '.join(names[:12])} in turn; export it with a "
                "column for each of them."
            )
    return layout


def _take_turns(cells: list[str]) -> bool:
    cells = cells[:_TURN_ROWS]
    turn = len(set(cells))
    return 1 < turn < len(cells) / 8 and cells[turn:] == cells[:-turn] and all(cells)
