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
_SIGNAL_TITLE = re.compile(
    r"(?i)source|stream|signal|metric|variable|modality|units?|(data[ _]?)?type"
)
_VALUE_TITLE = re.compile(r"(?i)val(ue)?|data|sample|wert|")
# One signal's rows are the samples if they are this share of all, and at most so many others are named.
_MAIN_SHARE, _MOST_NAMES = 0.8, 8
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
        is_titled = bool(_CHANNEL_TITLE.fullmatch(labels[c]) or _SIGNAL_TITLE.fullmatch(labels[c]))
        cells = [row[c] for row in rows if c < len(row)] if kind == WORDS or is_titled else []
        counts = Counter(cells)
        names = [name for name in counts if name]
        # A column of numbers may be the signal itself.
        is_signal = kind == NUMBER and (len(names) > _MOST_NAMES or labels[c].lower() == "signal")
        if not names or (is_signal and not _CHANNEL_TITLE.fullmatch(labels[c])):
            continue
        kinds = {name: kind_of(name) for name in names}
        ecg = [name for name in names if kinds[name] is ChannelKind.ECG]
        is_mixed = len(names) > 1 and sum(1 for _ in groupby(cells)) > _FEWEST_CHANGES
        has_signals = kind == WORDS and ChannelKind.UNKNOWN not in kinds.values()
        main, count = counts.most_common(1)[0]
        is_ecg = len(ecg) == 1 and (is_mixed or (is_titled and has_signals))
        is_main = is_titled and is_mixed and not ecg and count > _MAIN_SHARE * len(cells)
        if (
            (is_ecg or (is_main and _are_strewn(cells, main)))
            and all(cells)
            and not _take_turns(cells)
        ):
            kept = ecg[0] if is_ecg else main
            for value, title in enumerate(labels):
                if is_ecg and layout.kinds[value] == NUMBER and _VALUE_TITLE.fullmatch(title):
                    labels[value] = kept
            notes.append(f"Only the rows whose {labels[c] or 'text'} is {kept} are read.")
            return replace(layout, only=(c, kept))
        if _take_turns(cells) or (is_mixed and all(cells) and (ecg or (is_titled and has_signals))):
            raise StreamEcgError(
                f"{path} has a row for each of {', '.join(names[:12])} in turn; export it with a "
                "column for each of them."
            )
    return layout


def _are_strewn(cells: list[str], main: str) -> bool:
    """Whether the other rows come singly or in short runs, and not in blocks as conditions do."""
    return all(len([*run]) <= _MOST_NAMES for text, run in groupby(cells) if text != main)


def _take_turns(cells: list[str]) -> bool:
    cells = cells[:_TURN_ROWS]
    turn = len(set(cells))
    return 1 < turn < len(cells) / 8 and cells[turn:] == cells[:-turn] and all(cells)
