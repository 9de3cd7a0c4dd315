"""A new measure, sink or format is one module (in toys/) and one line (in toys/with_toys.py)."""

import pickle
import subprocess
import sys

import numpy as np
import pylsl
import pytest

import streamecg
from helpers import ragged, until
from lsl_helpers import Receiver, Run, outlet, recorded, send, unique
from streamecg import Pipeline, SettingsError, SignalInfo, synthetic_ecg
from streamecg.core.output import join
from streamecg.measures import MEASURES
from streamecg.simulation.synthetic.scenes import eeg_scene, fetal_scene
from toys import with_toys

COMMAND = [sys.executable, with_toys.__file__]
ECG = synthetic_ecg(20, 250)


def test_a_measure_is_in_the_output(toys):
    rows = streamecg.process(ECG.signal, 250).tracks["cadence"]
    assert (rows.fields, rows.units) == (("interval", "count"), ("ms", ""))
    np.testing.assert_allclose(rows.times, ECG.beats, atol=0.004)
    np.testing.assert_allclose(rows["interval"][1:], 1000 * np.diff(ECG.beats), atol=2)
    assert streamecg.process(ECG.signal, 250, measure="none").tracks == {}
    with pytest.raises(SettingsError, match="fetal-beats needs --preset fetal"):
        streamecg.process(ECG.signal, 250, measure="cadence,fetal-beats")


def test_a_measure_is_a_csv_and_a_format_is_read_and_written(tmp_path, toys):
    def call(*arguments):
        return subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, cwd=tmp_path)

    (tmp_path / "a.unusual").write_bytes(b"TOY-FILE" + np.r_[250, ECG.signal[:, 0]].tobytes())
    assert call("process", "a.unusual", "--out", ".", "--format", "toy").returncode == 0
    expected = streamecg.process(ECG.signal, 250)
    np.testing.assert_array_equal(streamecg.read(tmp_path / "a-clean.toy")[0], expected.clean)
    table = np.genfromtxt(tmp_path / "a-cadence.csv", delimiter=",", names=True)
    assert table.dtype.names == ("time", "interval", "count")
    np.testing.assert_allclose(table["interval"], expected.tracks["cadence"]["interval"], rtol=1e-6)
    (tmp_path / "junk.bin").write_bytes(bytes(range(200)))
    assert "Toy" in call("info", "junk.bin").stderr


def test_a_measure_is_an_outlet_is_recorded_and_reaches_a_sink(tmp_path):
    name, log = unique(), tmp_path / "log.txt"
    out = outlet(name, 250)
    sinks = ("--record", tmp_path / "r.xdf", "--send", f"log:{log}")
    with Run("--stream", name, "--measure", "cadence", *sinks, command=COMMAND) as monitor:
        cadence = Receiver(f"{name}-cadence")
        until(out.have_consumers)
        # The source is 2% slow, which a measure needs to know nothing about.
        start = send(out, ECG.signal, 245, 5, start=pylsl.local_clock() - 21)
        rows = cadence.wait_for(len(ECG.beats))
        assert monitor.stop() == 0
    assert (cadence.info.get_channel_labels(), cadence.info.nominal_srate()) == (
        ["interval", "count"],
        0,
    )
    true = ECG.beats * 250 / 245
    np.testing.assert_allclose(cadence.stamps[-8:], start + true[-8:], atol=0.02)
    np.testing.assert_allclose(rows[-8:, 0], 1000 * np.diff(true)[-8:], atol=3)
    np.testing.assert_array_equal(
        recorded(tmp_path / "r.xdf", f"{name}-cadence")[0]["time_series"], rows
    )
    assert {f"cadence {len(rows)}.0", "events N"} <= set(log.read_text("utf-8").splitlines())


@pytest.mark.parametrize("name", MEASURES)
def test_each_measure_keeps_the_contract(name):
    x, info = synthetic_ecg(64, 250).signal, SignalInfo(250)
    if MEASURES[name].needs == "fetus":
        x, info, *_ = fetal_scene(40, 250)
    if MEASURES[name].needs in ("references", "channels"):
        x, info, *_ = eeg_scene(40, 250)
    x *= 1 + 0.1 * np.sin(np.arange(len(x)) / 160)[:, None]  # breathing
    x[5000:5010] = np.nan
    whole = streamecg.process(x, info, mode="live", measure=name).tracks[name]
    assert np.isfinite(whole.values[-len(whole) // 4 :]).all(axis=1).any()
    pipeline, outputs, seen = Pipeline(info, measure=name), [], 0
    for number, block in enumerate(ragged(x, longest=100)):
        pipeline = pickle.loads(pickle.dumps(pipeline)) if number == 300 else pipeline
        outputs.append(pipeline.process(block))
        assert all(seen / 250 - outputs[-1].tracks[name].times <= whole.track.delay)
        seen += len(block)
    size = len(pickle.dumps(pipeline.steps.measures[name]))
    cut = join([*outputs, pickle.loads(pickle.dumps(pipeline)).flush()]).tracks[name]
    np.testing.assert_allclose(
        np.c_[cut.times, cut.values], np.c_[whole.times, whole.values], atol=1e-5
    )
    pipeline.process(np.tile(x, (4, 1)))
    pipeline.process(x[:1000])
    assert len(pickle.dumps(pipeline.steps.measures[name])) < 1.2 * size + 4000
