"""Names the trained models and the plug-ins that a pipeline's results come from."""

import hashlib
from functools import cache
from pathlib import Path

from streamecg.measures import PLUGINS
from streamecg.pipeline.plan import Denoising, Plan

_FOLDER = Path(__file__).parents[1] / "models"
_DENOISERS = {Denoising.LIVE: "live-denoiser", Denoising.PRECISE: "denoiser"}


def models_of(plan: Plan) -> dict[str, str]:
    """By job: a model's file and the start of its SHA-256, or a plug-in's package and version."""
    shipped = {"beats": "detector"} if plan.leads else {}
    if (
        plan.leads and plan.classifier
    ):  # whichever model labels the beats, these two judge the rhythm
        shipped |= {"labels from shapes": "labels-default", "labels from intervals": "timing"}
    if plan.leads and plan.classifier == "paper":
        shipped["paper's labels"] = "labels-paper"
    if "waves" in plan.measures:
        shipped["waves"] = "waves"
    if plan.denoising in _DENOISERS:
        shipped["denoiser"] = _DENOISERS[plan.denoising]
    models = {job: _shipped(name) for job, name in shipped.items()}
    if plan.leads and plan.classifier and Path(plan.classifier).is_file():
        models["own labels"] = _named(Path(plan.classifier))
    return models | {
        name: PLUGINS.packages[name] for name in plan.measures if name in PLUGINS.packages
    }


@cache
def _shipped(name: str) -> str:
    return _named(_FOLDER / f"{name}.npz")


def _named(path: Path) -> str:
    return f"{path.name} {hashlib.sha256(path.read_bytes()).hexdigest()[:12]}"
