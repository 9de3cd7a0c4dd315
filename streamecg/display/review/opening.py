"""Opens a recording in the review window."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from streamecg.core.errors import StreamEcgError
from streamecg.display.common.theme import application
from streamecg.display.review.window import ReviewWindow
from streamecg.io.files.decimation import open_for_processing
from streamecg.io.files.reading import locate
from streamecg.io.files.recording import ReadOptions
from streamecg.settings import Settings
from streamecg.study.corrections.store import CorrectionStore
from streamecg.study.own_settings import settings_for
from streamecg.study.review.analysis import Analysis


def open_review(
    file: str,
    reading: ReadOptions,
    settings: Settings,
    out: Path | None,
    scratch: Path,
    named: Collection[str] = (),
) -> ReviewWindow:
    """``named`` are the settings that the user gave."""
    path = locate(file)
    recording = open_for_processing(path, reading)
    home = Path() if file.startswith("physionet:") else path.parent
    store = CorrectionStore(recording, path, reading.stream or "", out, home)
    analysis = Analysis(
        recording, settings_for(recording, settings, named, store.own.named_lead), scratch
    )
    window = ReviewWindow(analysis, store, recording.title(path))
    window.show()
    analysis.start()
    return window


def run_review(*arguments: Any) -> bool | Exception:
    """Once the window is closed, returns whether there are corrections; or else why it did not open."""
    try:
        window = open_review(*arguments)
    except (StreamEcgError, OSError) as error:
        return error
    application().exec()
    editor = window.recording.editor
    return bool(editor.edits) if editor else not window.store.own.is_empty
