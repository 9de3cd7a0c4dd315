"""Opens a recording, or a study's folder, in the review window."""

from pathlib import Path

from streamecg.core.errors import StreamEcgError
from streamecg.display.common.recent_files import note_opened
from streamecg.display.common.theme import application
from streamecg.display.review.window import ReviewWindow
from streamecg.study.review.study import ReviewOptions, Study


def open_review(options: ReviewOptions, scratch: Path) -> ReviewWindow:
    """Raises if none of its recordings can be opened."""
    study = Study(options)
    window = ReviewWindow(study, scratch)
    window.show()
    if not options.target.startswith("physionet:"):
        note_opened(study.home if study.is_folder else study.items[0].path)
    return window


def run_review(options: ReviewOptions, scratch: Path) -> bool | Exception:
    """Once the window is closed, returns whether there are corrections; or else why it did not open."""
    try:
        window = open_review(options, scratch)
    except (StreamEcgError, OSError) as error:
        return error
    application().exec()
    return window.has_corrections
