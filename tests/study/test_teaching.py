"""A person's corrected first minutes teach a classifier the rest."""

import numpy as np
import pytest

from hearts import labels_of, live
from helpers import invoke
from result_tables import saved
from reviewing import editor_of
from streamecg import StreamEcgError, synthetic_ecg

ECG = synthetic_ecg(320, 250, ventricular=0.15, seed=2)


@pytest.mark.parametrize(("recipe", "taught"), [("default", "S"), ("paper", "A")])
def test_the_users_labels_of_the_first_minutes_carry_over(tmp_path, recipe, taught):
    """This user calls the wide beats S. The later ones, which nobody checked, still say V."""
    editor = editor_of(file := saved(tmp_path, ECG.signal))
    beats = editor.table.rows
    for index in np.flatnonzero((beats["label"] == "V") & (beats["time"] < 240)):
        editor.relabel(index, "S")
    said = invoke("train", file, "--out", tmp_path / "own.npz", "--recipe", recipe).output
    assert "are taken as checked" in said and "The model has seen no" in said
    labels = labels_of(live(ECG.signal, model=tmp_path / "own.npz"))
    assert labels[-80:] == "".join(ECG.labels[-80:]).replace("V", taught)
    with pytest.raises(StreamEcgError, match="no beat annotations"):
        invoke("train", file, "--out", tmp_path / "other.npz", "--corrections", "off")
