"""The tables under the traces: a study's recordings, and the epochs of the one that is open."""

from collections.abc import Mapping, Sequence

from streamecg.display.common.tables import TextTable
from streamecg.display.common.theme import whole
from streamecg.display.common.variability_values import FIELDS, shown_number
from streamecg.display.common.viewport import clock_text
from streamecg.study.csv_rows import Row
from streamecg.study.review.background_check import CheckStatus
from streamecg.study.review.study import Item

_MEASURES = ("hr", "rmssd", "sdnn", "hf", "coverage")


class RecordingsTable(TextTable):
    def __init__(self) -> None:
        super().__init__(("Recording", "Checked", "Coverage\n%", "Flags"), numeric=[2])

    def show_statuses(
        self, items: Sequence[Item], statuses: Mapping[Item, CheckStatus], current: Item
    ) -> None:
        names = _short_names([*map(str, items)])
        self.show_rows([(name, *_cells(statuses.get(item))) for name, item in zip(names, items)])
        if current in items and self.currentRow() != items.index(current):
            self.selectRow(items.index(current))


def _short_names(names: list[str]) -> list[str]:
    """Without the folders where a file's name repeats them, as in BIDS, unless two would then be alike."""
    short = []
    for name in names:
        top, last = name.partition("/")[0], name.rpartition("/")[2]
        short.append(last if last.startswith(f"{top}_") else name)
    return short if len(set(short)) == len(names) else names


def _cells(status: CheckStatus | None) -> tuple[str, str, str]:
    if status is None:
        return "", "", "waiting…"
    if status.error:
        return "", "--", "failed; click for why"
    return "yes" if status.is_checked else "no", whole(status.coverage // 1), status.flags


class EpochsTable(TextTable):
    """It has some columns of the study's table."""

    def __init__(self) -> None:
        titles = [f"{title}\n{unit}" for title, unit, _ in map(FIELDS.get, _MEASURES)]  # type: ignore[misc]
        super().__init__(("Condition", "From", "To", *titles, "Flags"), range(1, 3 + len(titles)))

    def show_epochs(self, rows: Sequence[Row]) -> None:
        self.show_rows([*map(_epoch_cells, rows)])


def _epoch_cells(row: Row) -> tuple[str, ...]:
    numbers = [
        f"{shown_number(row, name):{FIELDS[name][2]}}".replace("nan", "--") for name in _MEASURES
    ]
    flags = row["flags"] or "(short, or too few used beats)" * ("--" in numbers)
    return (
        row["marker"] or "(no name)",
        clock_text(row["start"]),
        clock_text(row["end"]),
        *numbers,
        flags,
    )
