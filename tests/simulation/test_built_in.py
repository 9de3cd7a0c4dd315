import json

import numpy as np
import pytest
from scipy import signal as sps

import streamecg
from helpers import run
from streamecg import SettingsError, StreamEcgError
from streamecg.io.files.reading import locate

TIME = np.arange(16000) / 250
RISING = 5 + 35 * (1 - np.abs(TIME % 8 - 4) / 4)


def signal(name):
    samples, info = streamecg.read(f"test:{name}")
    assert (samples.shape, info.fs, info.units, info.name) == ((16000, 1), 250, ("mV",), name)
    return samples[:, 0]


def test_the_chirp_sweeps_up_and_down_and_loops_with_no_step():
    analytic = sps.hilbert(signal("chirp"))
    frequency = np.angle(np.roll(analytic, -1) / analytic) * 250 / (2 * np.pi)
    assert np.abs(frequency - RISING).max() < 1
    assert np.median(np.abs(frequency - RISING)) < 0.03


def test_the_second_chirp_crosses_the_first():
    analytic = sps.hilbert(signal("chirps") - signal("chirp"))
    frequency = np.angle(np.roll(analytic, -1) / analytic) * 250 / (2 * np.pi)
    assert np.abs(frequency - (45 - RISING)).max() < 1


def test_tones_and_impulses_are_where_they_should_be():
    sizes = np.abs(np.fft.rfft(signal("tones"))) / 8000
    assert (np.flatnonzero(sizes > 1e-6) / 64).tolist() == [10, 25, 30]
    assert np.array_equal(TIME[signal("impulses") != 0], np.arange(64) + 0.5)


def test_process_takes_a_built_in_signal(tmp_path):
    result = run("process", "test:ecg", "--out", tmp_path, "--mode", "live", "--measure", "none")
    assert result.returncode == 0, result.stderr
    summary = json.loads((tmp_path / "ecg-summary.json").read_text("utf-8"))
    assert summary["heart_rate"]["mean"] == pytest.approx(72, abs=1)


def test_a_wrong_name_is_answered_with_the_right_ones():
    with pytest.raises(SettingsError, match="test:chirp, test:chirps, test:tones, test:impulses"):
        streamecg.read("test:../sweep")


def test_the_cached_file_is_mended_and_otherwise_left_alone(tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMECG_CACHE", str(tmp_path))
    path = locate("test:tones")
    content, written = path.read_bytes(), path.stat().st_mtime_ns
    assert locate("test:tones").stat().st_mtime_ns == written
    path.write_bytes(content[:100])
    assert locate("test:tones").read_bytes() == content
    monkeypatch.setenv("STREAMECG_CACHE", str(path))
    with pytest.raises(StreamEcgError, match="set STREAMECG_CACHE"):
        locate("test:tones")
