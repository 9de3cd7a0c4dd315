"""Names the trained models and the plug-ins that a pipeline's results come from."""

import hashlib
from functools import cache
from pathlib import Path

from streamecg.measures import PLUGINS
from streamecg.models.model_file import FOLDER
from streamecg.pipeline.plan import Denoising, Plan

_DENOISERS = {Denoising.LIVE: "live-denoiser", Denoising.PRECISE: "denoiser"}


def models_of(plan: Plan) -> dict[str, str]:
    """Names each model by its file and the start of its SHA-256, and each plug-in by its package and version."""
    classifier = plan.classifier if plan.leads else None
    shipped = {"beats": "detector"} if plan.leads else {}
    if classifier:  # whichever model labels the beats, these two judge the rhythm
        shipped |= {"labels from shapes": "labels-default", "labels from intervals": "timing"}
    if classifier == "paper":
        shipped["paper's labels"] = "labels-paper"
    if "waves" in plan.measures:
        shipped["waves"] = "waves"
    for cleaning in plan.cleanings:
        if cleaning.denoising in _DENOISERS:
            shipped["denoiser"] = _DENOISERS[cleaning.denoising]
    models = {job: _shipped(name) for job, name in shipped.items()}
    if classifier and classifier not in ("default", "paper") and Path(classifier).is_file():
        models["own labels"] = _named(Path(classifier))
    return models | {
        name: PLUGINS.packages[name] for name in plan.measures if name in PLUGINS.packages
    }


@cache
def _shipped(name: str) -> str:
    return _named(FOLDER / f"{name}.npz")


def _named(path: Path) -> str:
    return f"{path.name} {hashlib.sha256(path.read_bytes()).hexdigest()[:12]}"
