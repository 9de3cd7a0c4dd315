"""Opens a recording in the review window."""

from pathlib import Path

from streamecg.core.errors import StreamEcgError
from streamecg.display.common.theme import application
from streamecg.display.review.window import ReviewWindow
from streamecg.io.files.decimation import open_for_processing
from streamecg.io.files.reading import locate
from streamecg.io.files.recording import ReadOptions
from streamecg.settings import Settings
from streamecg.study.corrections import ENDING
from streamecg.study.jobs.stems import unique_stems
from streamecg.study.review.analysis import Analysis


def open_review(
    file: str, reading: ReadOptions, settings: Settings, out: Path | None, scratch: Path
) -> ReviewWindow:
    path = locate(file)
    analysis = Analysis(open_for_processing(path, reading), settings, scratch)
    folder = out or (Path() if file.startswith("physionet:") else path.parent)
    window = ReviewWindow(analysis, folder / (unique_stems([path], for_wfdb=False)[0] + ENDING))
    window.show()
    analysis.start()
    return window


def run_review(
    file: str, reading: ReadOptions, settings: Settings, out: Path | None, scratch: Path
) -> str | Exception:
    """Returns what to tell the user once the window is closed, or why it did not open."""
    try:
        window = open_review(file, reading, settings, out, scratch)
    except (StreamEcgError, OSError) as error:
        return error
    application().exec()
    if not window.corrections.exists():
        return "No beat was corrected."
    return f"To use the corrections: streamecg process {file} --beats {window.corrections} --out results"
