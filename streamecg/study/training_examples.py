"""Training examples for the beat classifier, from annotated files."""

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.heart.labels.training import Examples, Recipe, collect
from streamecg.heart.matching import BEAT_SYMBOLS
from streamecg.io.files.reading import locate, open_recording
from streamecg.pipeline.plan import make_plan
from streamecg.settings import Settings


def examples_in(name: str, recipe: Recipe, lead: str | None = None) -> list[Examples]:
    """One set for each lead named, or for the first two."""
    path = locate(name)
    recording = open_recording(path)
    plan = make_plan(recording.info, Settings(preset="ecg", lead=lead or ()))
    beats = [(m.time, m.text) for m in recording.annotations() if m.text in BEAT_SYMBOLS]
    if not beats:
        raise StreamEcgError(f"{name} has no beat annotations; put its .atr file beside it.")
    times, symbols = map(np.array, zip(*beats))
    signal = np.concatenate(list(recording.blocks()))
    fs = recording.info.fs
    title = f"{path.absolute().parent.name}/{path.stem}"
    leads = plan.leads if lead else sorted(plan.leads)[:2]
    return [collect(title, signal[:, c], fs, times * fs, symbols, recipe) for c in leads]
