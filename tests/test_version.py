"""Users cite the version, so two versions that give other numbers must not share one."""

import json
from pathlib import Path

import numpy as np
import pytest

import streamecg
from helpers import invoke
from streamecg.models.model_file import FOLDER
from streamecg.simulation.replay.demo import bundled_record

PINNED = Path(__file__).with_name("results_by_version.json")


def present_results():
    """Of the bundled record in both modes, and the models that made them."""
    found = {}
    for mode in ("live", "precise"):
        out = streamecg.process(bundled_record(), mode=mode, denoise="on")
        found |= dict.fromkeys(out.models.values(), 1)
        found[f"{mode} size"] = float(out.clean.std())
    labels = out.to_frame("beats").label
    found |= {f"label {label}": int(count) for label, count in labels.value_counts().items()}
    found["used"] = sum(interval.used for interval in out.intervals)
    for track, field in (("hrv", "rmssd"), ("hrv", "sdnn"), ("waves", "qtc"), ("quality", "snr")):
        found[field] = float(np.nanmean(out.tracks[track][field]))
    return found


def test_results_have_not_changed_unless_the_version_has():
    now, pinned = present_results(), json.loads(PINNED.read_text("utf-8"))
    advice = f"Raise the version, and add this under it in {PINNED.name}: {json.dumps(now)}"
    assert now == pytest.approx(pinned.get(streamecg.__version__, {}), rel=1e-3), advice


def test_results_and_the_report_name_their_version_and_models(tmp_path):
    invoke(
        "process",
        bundled_record(),
        "--out",
        tmp_path,
        "--model",
        "paper",
        "--report",
        tmp_path / "r.html",
    )
    summary = json.loads((tmp_path / "mitdb208-excerpt-summary.json").read_text("utf-8"))
    files = {name.split()[0] for name in summary["models"].values()}
    assert files == {path.name for path in FOLDER.glob("*.npz")} - {"live-denoiser.npz"}
    assert summary["version"] == streamecg.__version__
    assert summary["models"]["beats"] in (tmp_path / "r.html").read_text("utf-8")


def test_the_citation_file_has_the_present_version():
    citation = (Path(__file__).parents[1] / "docs/CITATION.cff").read_text("utf-8")
    assert f"\nversion: {streamecg.__version__}\n" in citation
