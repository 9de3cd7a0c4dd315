"""A network's file must have been trained on the features that the code gives it."""

import numpy as np
import pytest

from streamecg import StreamEcgError
from streamecg.cleaning.live import denoiser as live
from streamecg.cleaning.precise import denoiser as precise
from streamecg.heart.detection import network as detection
from streamecg.heart.labels import network as labels
from streamecg.measures.waves import network as waves
from streamecg.models.model_file import ModelFile
from streamecg.models.packed import pack

# Each with its first layer.
SHIPPED = [
    (precise.NETWORK.file, "units"),
    (live.NETWORK.file, "units"),
    (labels.TIMING_MODEL, "dense"),
    (labels.BEATS_MODEL, "dense"),
    (waves.MODEL, "first"),
    (detection.MODEL, None),  # its first layer takes the samples alone
]


@pytest.mark.parametrize(("model", "first"), SHIPPED, ids=[model.path.stem for model, _ in SHIPPED])
def test_a_shipped_model_loads_and_names_each_input_once(model, first):
    assert model.weights
    assert len(set(model.inputs)) == len(model.inputs)
    assert first is None or len(np.load(model.path)[first]) == len(model.inputs)


def test_what_is_saved_is_loaded_with_each_bias_beside_its_weights(tmp_path):
    matrix, bias = np.arange(64, dtype="f4").reshape(32, 2).T, np.ones(32, "f4")
    model = ModelFile(tmp_path / "a.npz", ["rr", "width"], ["alone", "out"], packed=["out"])
    model.save({"alone": matrix, "out": matrix, "out_bias": bias}, {"b", "a"})
    np.testing.assert_equal(model.weights, (matrix, (pack(matrix), bias)))
    assert model.weights[0].flags.c_contiguous
    assert np.load(model.path)["trained_on"].tolist() == ["a", "b"]


@pytest.mark.parametrize(
    ("inputs", "fault"),
    [
        (["width", "rr"], "rr as input 0, but is given width"),
        (["rr"], "width as input 1, but is given nothing"),
        (["rr", "width", "size"], "nothing as input 2, but is given size"),
    ],
)
def test_other_inputs_are_refused_and_the_first_difference_is_named(tmp_path, inputs, fault):
    ModelFile(tmp_path / "a.npz", ["rr", "width"], []).save({}, [])
    with pytest.raises(StreamEcgError, match=f"a.npz was trained with {fault}"):
        _ = ModelFile(tmp_path / "a.npz", inputs, []).weights


def test_a_file_that_names_no_inputs_is_refused(tmp_path):
    np.savez(tmp_path / "a.npz", out=np.ones(2))
    with pytest.raises(StreamEcgError, match="nothing as input 0"):
        _ = ModelFile(tmp_path / "a.npz", ["rr"], ["out"]).weights
