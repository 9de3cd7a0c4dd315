"""What the review window does to a recording's corrections, without the window."""

import tempfile
from pathlib import Path

from helpers import until
from streamecg import Settings
from streamecg.io.files.reading import open_for_processing
from streamecg.io.files.recording import ReadOptions
from streamecg.study.corrections.store import CorrectionStore
from streamecg.study.review.analysis import Analysis
from streamecg.study.review.editing import Editor


def editor_of(path, out=None, stream=None, **options):
    recording = open_for_processing(path, ReadOptions(stream=stream))
    store = CorrectionStore(recording, path, stream or "", out, path.parent)
    with tempfile.TemporaryDirectory() as scratch:
        analysis = Analysis(recording, Settings(measure="none", **options), Path(scratch))
        analysis.start()
        until(lambda: analysis.is_done or analysis.trouble, 200)
    return Editor.of(analysis, store)
