from collections import Counter
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
import wfdb
from scipy import signal as sps
from scipy.special import expit

import streamecg
from helpers import invoke
from plain_features import PlainFeatures
from streamecg import Pipeline, SettingsError, SignalInfo, fit_garch, synthetic_ecg
from streamecg.heart.detection.network import MODEL as DETECTOR
from streamecg.heart.labels import network, patient_features
from streamecg.heart.labels.features import NAMES
from streamecg.heart.labels.labeller import chances_of, decide
from streamecg.heart.labels.model import PAPER_FILE, load_model
from streamecg.heart.labels.recent_beats import P_END, QRS_END, T_END
from streamecg.heart.labels.training import (
    RECIPES,
    Examples,
    best_subset,
    cut_beats,
    select_features,
    train,
)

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
    x = RNG.standard_normal((len(index), len(NAMES))) + 0.3 * index[:, None]
    y = np.array(list(classes))[index]
    train([Examples("made", x, y)], RECIPES["default"]).save(tmp_path / "m.npz")
    model = load_model(str(tmp_path / "m.npz"))
    columns = [NAMES.index(name) for name in model.features]
    new = RNG.standard_normal((200, len(NAMES))) + 0.3
    svm = SVC(C=RECIPES["default"].cost, gamma=1).fit((x[:, columns] - model.mean) / model.scale, y)
    expected = svm.predict((new[:, columns] - model.mean) / model.scale)
    assert np.mean([model.classify(row) for row in new] == expected) >= 0.99


@pytest.mark.parametrize(
    "path", sorted(PAPER_FILE.parent.glob("*.npz")), ids=lambda path: path.stem
)
def test_shipped_models_are_small_plain_and_clear_of_test_patients(path):
    from tools import datasets

    assert path.stat().st_size < 2e6
    with np.load(path) as stored:
        parts = Counter(datasets.part_of(name) for name in stored["trained_on"])
    assert parts[datasets.TRAINING] > 10
    assert datasets.TEST not in parts


def test_the_test_sets_are_what_the_docs_say():
    from tools import datasets

    named = [
        "svdb/803",
        "nstdb/118e06",
        "ludb/15",
        "cinc2017/A00005",
        "troika/data_01",
        "capnobase/0009",
    ]
    assert {datasets.part_of(n) for n in [*named, *(f"mitdb/{n}" for n in datasets.DS2)]} == {
        datasets.TEST
    }
    assert not {"mitdb/118", "mitdb/119"} & set(np.load(DETECTOR.path)["trained_on"])


def test_patient_features_match_their_formulas(record):
    ours, plain = patient_features.PatientFeatures(), PlainFeatures()
    for cut in cut_beats(record[:54000, 0], 360):
        arguments = cut.segment, cut.before, cut.after
        np.testing.assert_allclose(
            ours.describe(*arguments)[:32], plain.describe(*arguments), atol=1e-8
        )


def test_detail_features_match_their_formulas():
    segment, (waves, last, normal) = RNG.standard_normal(128), RNG.standard_normal((3, T_END))
    out = np.zeros(1, [(name, float) for name in patient_features.DETAIL_NAMES])
    patient_features.describe_details(segment, waves, last, normal, np.empty(96), out)
    (p, qrs, t), (last_p, _, last_t), (own_p, own_qrs, own_t) = (
        np.split(w, [P_END, QRS_END]) for w in (waves, last, normal)
    )
    slope, bend, own_slope, own_bend = (
        np.convolve(x, k, "valid") for x in (qrs, own_qrs) for k in ([1, 0, -1], [1, 0, -2, 0, 1])
    )
    hiss = np.concatenate(
        [np.convolve(x, [1, 0, -2, 0, 1], "valid") for x in (segment[:32], segment[84:116])]
    )
    norm, level = np.linalg.norm, segment[36:42].mean()

    def matched(a, b, reach):
        cross = np.correlate(np.pad(a, reach), b).max()
        return np.log(1.02 - cross / norm(a) / norm(b)), cross / (b @ b)

    expected = [
        *matched(bend, own_bend, 2), *matched(slope, own_slope, 10),
        *(np.log(norm(a) / norm(b)) for a, b in ((bend, own_bend), (hiss, own_bend), (t, qrs), (t, own_t))),
        np.arcsinh(20 * (segment[80:100].mean() - level) * np.sign(segment[48:62].mean() - level) / norm(qrs)),
        np.log(norm(own_p) / norm(own_qrs)),
        *(a @ b / norm(a) / norm(b) for a, b in ((p, last_p), (t, last_t))),
    ]  # fmt: skip
    np.testing.assert_allclose(out.view(float), expected)


def test_the_recurrent_network_matches_its_formula():
    w = SimpleNamespace(**np.load(network.TIMING_MODEL.path))
    ours, (h, c) = network.Recurrent(network.TIMING_MODEL), np.zeros((2, len(w.gates_bias) // 4))
    for x in RNG.standard_normal((20, len(w.mean))):
        units = np.maximum((x - w.mean) / w.scale @ w.dense + w.dense_bias, 0)
        i, f, g, o = np.split(np.r_[units, h] @ w.gates + w.gates_bias, 4)
        c = expit(f) * c + expit(i) * np.tanh(g)
        h = expit(o) * np.tanh(c)
        np.testing.assert_allclose(ours.step(x), np.r_[units, h] @ w.out + w.out_bias, atol=0.01)


def test_timing_inputs_match_their_formula():
    intervals = np.where(RNG.random((50, 3)) < 0.2, np.nan, RNG.uniform(0.1, 4, (50, 3)))
    odd = RNG.random(50) < 0.5
    logs = np.log(intervals.clip(0.15, 3) / 0.7)
    expected = np.c_[
        2 * logs[:, 1:],
        np.tanh(2 * np.diff(logs)),
        np.tanh(12 * np.diff(logs)),
        odd,
        np.isnan(logs[:, 1:]),
    ]
    np.testing.assert_allclose(network.timing_inputs(intervals, odd), np.nan_to_num(expected))


@pytest.mark.parametrize(
    ("chances", "af", "label"),
    [
        ([1, 1, 97, 0, 1], -3, "V"),
        ([35, 1, 45, 4, 15], -3, "Q"),
        ([10, 87, 1, 1, 1], -3, "S"),
        ([10, 87, 1, 1, 1], 3, "N"),
    ],
)
def test_a_doubtful_beat_is_q_and_none_is_s_in_fibrillation(chances, af, label):
    assert decide(chances_of(np.r_[np.log(np.add(chances, 1e-9)), af])) == label


def test_the_papers_chain_finds_ventricular_beats(record):
    default, paper = (
        streamecg.process(record[:36000], 360, mode="live", model=m).labelled
        for m in ("default", "paper")
    )
    assert np.mean([b.label == "V" for a, b in zip(default, paper) if a.label == "V"]) > 0.8
    assert {beat.label for beat in paper} <= set("NLRVAQ")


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
    assert {beat.label for beat in labelled if beat.quality < 0.4} in ({"Q"}, {"N", "Q"})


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
