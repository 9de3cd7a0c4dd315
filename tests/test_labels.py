from itertools import product

import numpy as np
import pytest
import wfdb
from scipy import signal as sps

import streamecg
from helpers import invoke
from streamecg import Pipeline, SettingsError, SignalInfo, fit_garch, synthetic_ecg
from streamecg.labels.features import NAMES
from streamecg.labels.model import SHIPPED, load_model
from streamecg.labels.selection import best_subset, select_features
from streamecg.labels.training import RECIPES, Examples, train

RNG = np.random.default_rng(0)


def garch_series(omega, alpha, beta, count):
    variance, values = omega / (1 - alpha - beta), []
    for shock in np.random.default_rng(1).standard_normal(count):
        values.append(shock * np.sqrt(variance))
        variance = omega + alpha * values[-1] ** 2 + beta * variance
    return np.array(values)


@pytest.mark.parametrize("truth", [(0.1, 0.1, 0.8), (1.0, 0.4, 0.3), (0.05, 0.15, 0.83)])
def test_garch_finds_known_parameters_and_agrees_with_arch(truth):
    from arch import arch_model

    x = garch_series(*truth, 20000)
    np.testing.assert_allclose(fit_garch(x)[1:], truth, rtol=0.2)
    short = x[:1500] - x[:1500].mean()
    theirs = arch_model(short, mean="Zero", rescale=False).fit(disp="off").params
    np.testing.assert_allclose(fit_garch(short)[1:], theirs, atol=2e-3)
    assert fit_garch(short * 1e-6).alpha == pytest.approx(theirs.iloc[1], abs=2e-3)


def test_the_minimum_cut_is_the_best_subset():
    for price in (0.5, 0.9, 1.1):
        single, pair = RNG.random(8), np.triu(0.25 * RNG.random((8, 8)), 1)
        pair += pair.T
        subsets = np.array(list(product((0, 1), repeat=8)))
        worth = subsets @ (single - price) + np.sum(subsets @ pair * subsets, axis=1) / 2
        assert np.array_equal(best_subset(single, pair, price), subsets[worth.argmax()])


def test_selection_keeps_the_features_that_tell_classes_apart():
    classes, x = RNG.integers(3, size=900), RNG.standard_normal((900, 10))
    x[:, [2, 7]] += classes[:, None]
    assert np.flatnonzero(select_features(x, classes, 2)).tolist() == [2, 7]


@pytest.mark.parametrize("classes", ["NV", "NSVF"])
def test_a_stored_model_decides_as_scikit_learn_does(tmp_path, classes):
    from sklearn.svm import SVC

    index = np.arange(40 * len(classes)) % len(classes)
    x, y = (
        RNG.standard_normal((len(index), len(NAMES))) + 0.3 * index[:, None],
        np.array(list(classes))[index],
    )
    train([Examples("made", x, y)], RECIPES["default"]).save(tmp_path / "m.npz")
    model = load_model(str(tmp_path / "m.npz"))
    columns, new = (
        [NAMES.index(name) for name in model.features],
        RNG.standard_normal((200, len(NAMES))) + 0.3,
    )
    svm = SVC(C=RECIPES["default"].cost, gamma=1).fit((x[:, columns] - model.mean) / model.scale, y)
    expected = svm.predict((new[:, columns] - model.mean) / model.scale)
    assert np.mean([model.classify(row) for row in new] == expected) >= 0.99


def test_shipped_models_are_small_plain_and_clear_of_test_patients():
    from tools import datasets

    for name, classes in (("default", "FNSV"), ("paper", "ALNRV")):
        assert SHIPPED[name].stat().st_size < 2e6
        model = load_model(name)
        assert "".join(model.classes) == classes
        assert set(model.trained_on) <= set(datasets.LABEL_TRAINING)


def test_a_wrong_or_newer_model_is_refused(tmp_path):
    (tmp_path / "text.npz").write_text("no")
    np.savez(tmp_path / "newer.npz", format_version=99)
    np.savez(tmp_path / "pickled.npz", format_version=1, classes=np.array([{}]))
    for name, message in (
        ("text", "not a streamecg"),
        ("newer", "upgrade"),
        ("pickled", "not a"),
        ("gone", "Cannot open"),
    ):
        with pytest.raises(SettingsError, match=message):
            load_model(str(tmp_path / f"{name}.npz"))


@pytest.mark.parametrize(("fs", "gain"), [(128, -1000), (360, 1)])
def test_ectopic_beats_are_labelled(fs, gain):
    ecg = synthetic_ecg(120, fs, ventricular=0.08, atrial=0.08, seed=2)
    out = streamecg.process(
        gain * (ecg.signal + 0.01 * RNG.standard_normal(ecg.signal.shape)), fs, mode="live"
    )
    given, truth = np.array([beat.label for beat in out.labelled])[10:], np.array(ecg.labels)[10:]
    for name in "NSV":
        assert np.mean(given[truth == name] == name) > (0.7 if name == "S" else 0.9)


def test_labels_do_not_depend_on_polarity_unit_or_rate(record):
    def labels(x, fs):
        return {round(b.time * 4): b.label for b in streamecg.process(x, fs, mode="live").labelled}

    x = record[:36000, 0]
    usual = labels(x, 360)
    assert labels(-1000 * x, 360) == usual
    slow = labels(sps.resample_poly(x, 16, 45), 128)
    assert np.mean([slow[key] == usual[key] for key in slow.keys() & usual.keys()]) > 0.93


def test_a_label_follows_within_a_beat_or_2_s_and_poor_signal_gives_q():
    x = synthetic_ecg(40, 250, dropped=0.2).signal
    x[7000:] += 0.45 * RNG.standard_normal((3000, 1))
    pipeline, beats, labelled = Pipeline(SignalInfo(250)), [], []
    for end in range(10, len(x), 10):
        out = pipeline.process(x[end - 10 : end])
        beats += out.beats
        labelled += out.labelled
        assert all(end / 250 - beat.time < 2 for beat in beats[len(labelled) :])
        assert len(beats) - len(labelled) <= 1 or end > 7000
    assert {beat.label for beat in labelled if beat.quality < 0.4} == {"Q"}


def test_users_can_train_a_model(tmp_path):
    ecg = synthetic_ecg(200, 250, ventricular=0.2)
    wfdb.wrsamp("own", 250, ["mV"], ["II"], ecg.signal, fmt=["16"], write_dir=str(tmp_path))
    wfdb.wrann(
        "own",
        "atr",
        np.round(ecg.beats * 250).astype(int),
        list(ecg.labels),
        write_dir=str(tmp_path),
    )
    assert "classes N, V" in invoke("train", tmp_path / "own", "--out", tmp_path / "own.npz").output
    new = synthetic_ecg(60, 250, ventricular=0.2, seed=5)
    out = streamecg.process(new.signal, 250, mode="live", model=tmp_path / "own.npz")
    assert [beat.label for beat in out.labelled][10:-1] == list(new.labels)[10:-1]
