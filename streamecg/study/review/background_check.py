"""Finds the coverage and flags of a study's recordings, one after another, in a process of its own."""

import threading
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from streamecg.core.errors import StreamEcgError
from streamecg.io.files.checks import SeveralSignals
from streamecg.study.people import Selection, selections_in
from streamecg.study.review.editing import Editor
from streamecg.study.review.study import Item, Study
from streamecg.system.child_process import Child, Parent, lower_priority

if TYPE_CHECKING:
    from streamecg.study.review.epoch_results import EpochResults

# No beat depends on these, and the analysis is quicker so.
_WITHOUT_CLEANING = {"mode": "live", "denoise": "off", "spectrum": "none"}


class CheckStatus(NamedTuple):
    """The result of checking one recording. ``coverage`` is in percent of its whole length.

    With an ``error`` it could not be analysed; ``selections`` then has its people, if that is why.
    """

    coverage: float = float("nan")
    flags: str = ""
    is_checked: bool = False
    error: str = ""
    selections: tuple[Selection, ...] = ()


def check_status(results: "EpochResults", editor: Editor) -> CheckStatus:
    flags = str(results.whole["flags"]).split()
    if results.warnings or editor.warnings:
        flags.append("note")
    return CheckStatus(results.whole["coverage"], " ".join(flags), editor.is_checked)


class BackgroundCheck:
    """Checks a study's recordings in another process. ``arrived`` fills with each item and its status."""

    def __init__(self, study: Study, scratch: Path) -> None:
        self.arrived: deque[tuple[Item, CheckStatus]] = deque()
        self._child = Child("streamecg.study.review")
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()
        self._child.send((study, scratch))

    def stop(self) -> None:
        self._child.kill()
        self._thread.join()

    def _listen(self) -> None:
        for answer in self._child.answers():
            self.arrived.append(answer)


def _statuses(study: Study, scratch: Path) -> Iterator[tuple[Item, CheckStatus]]:
    waiting = deque(study.items)
    while waiting:
        item = waiting.popleft()
        try:
            yield item, _look_at(study, item, scratch)
        except SeveralSignals as error:
            found = () if item.selection.title else tuple(selections_in(error))
            yield item, CheckStatus(error=str(error), selections=found)
            waiting.extendleft(item._replace(selection=one) for one in found[::-1])
        except (StreamEcgError, OSError) as error:
            yield item, CheckStatus(error=str(error))
        except Exception as error:  # one file must not end the check
            yield item, CheckStatus(error=f"Unexpected {error!r}; please report it, with the file.")


def _look_at(study: Study, item: Item, scratch: Path) -> CheckStatus:
    from streamecg.study.review.epoch_results import measure_epochs

    analysis, store = study.open(item, scratch, **_WITHOUT_CLEANING)
    analysis.run()
    analysis.stop()
    if analysis.trouble:
        raise StreamEcgError(analysis.trouble)
    editor = Editor.of(analysis, store)
    design = study.design.for_file(item.path)
    return check_status(
        measure_epochs(analysis, editor.table, design, store.own.named_spans), editor
    )


def serve() -> None:
    """Runs the background check in the child process, which ends with its parent."""
    parent = Parent()
    lower_priority()  # the recording in the window comes first
    for answer in _statuses(*parent.receive()):
        parent.send(answer)
