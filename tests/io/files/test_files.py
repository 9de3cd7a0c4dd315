import functools
import http.server
import threading

import edfio
import numpy as np
import pytest
import pyxdf
import wfdb

from file_makers import TWO_LEADS, write_wfdb, write_xdf
from streamecg import Settings, SettingsError, StreamEcgError, read
from streamecg.io.files.config import load_config, save_settings
from streamecg.io.files.reading import open_recording
from streamecg.io.files.recording import Marker


@pytest.mark.parametrize("name", ["rec", "rec.hea", "rec.dat"])
def test_wfdb_by_any_name_and_across_pieces(tmp_path, name):
    write_wfdb(tmp_path)
    samples, info = read(tmp_path / name)
    np.testing.assert_array_equal(samples, wfdb.rdrecord(str(tmp_path / "rec")).p_signal)
    assert (info.fs, info.labels, info.units) == (250, ("I", "II"), ("mV", "mV"))


@pytest.mark.parametrize(
    ("kind", "signal", "step"),
    [(edfio.Edf, edfio.EdfSignal, 1e-4), (edfio.Bdf, edfio.BdfSignal, 1e-6)],
)
def test_edf_and_bdf_with_several_rates_and_annotations(tmp_path, kind, signal, step):
    signals = [
        signal(TWO_LEADS[:, 0], 250, label="ECG", physical_dimension="mV"),
        signal(np.arange(7000.0), 10, label="Resp"),
    ]
    kind(signals, annotations=[edfio.EdfAnnotation(650.5, None, "café")]).write(tmp_path / "a.edf")
    samples, info = read(tmp_path / "a.edf")
    np.testing.assert_allclose(samples[:, 0], TWO_LEADS[:, 0], atol=step)
    np.testing.assert_allclose(samples[:-25, 1], np.arange(len(TWO_LEADS) - 25) / 25, atol=0.1)
    assert (info.fs, info.labels) == (250, ("ECG", "Resp"))
    assert open_recording(tmp_path / "a.edf").annotations() == [Marker(650.5, "café")]


def test_a_discontinuous_edf_keeps_its_gap(tmp_path):
    edf = edfio.Edf(
        [edfio.EdfSignal(TWO_LEADS[:750, 0], 250)], annotations=[edfio.EdfAnnotation(0, None, "x")]
    )
    (tmp_path / "d.edf").write_bytes(
        edf.to_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+2\x14\x14", b"+5\x14\x14")
    )
    samples = read(tmp_path / "d.edf")[0][:, 0]
    np.testing.assert_allclose(
        samples, np.r_[TWO_LEADS[:500, 0], [np.nan] * 750, TWO_LEADS[500:750, 0]], atol=1e-4
    )


def test_xdf_keeps_gaps_and_agrees_with_pyxdf(tmp_path):
    path = write_xdf(tmp_path / "a.xdf", missing=slice(3000, 3010))
    samples, info = read(path)
    (stream,), _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    assert np.isnan(samples[3000:3010]).all()
    np.testing.assert_array_equal(
        np.delete(samples, slice(3000, 3010), axis=0), stream["time_series"]
    )
    assert info.labels == ("I", "<II> & µ")


def test_xdf_with_two_signals_asks_which(tmp_path):
    path = write_xdf(tmp_path / "a.xdf", ("one", "two"))
    with pytest.raises(SettingsError, match=r"'one'.*'two'.*--stream"):
        read(path)
    assert read(path, stream="two")[1].name == "two"


def test_a_cut_xdf_gives_what_came_before(tmp_path):
    path = write_xdf(tmp_path / "a.xdf")
    path.write_bytes(path.read_bytes()[:-1000])
    assert open_recording(path).length == 4900
    assert "truncated" in open_recording(path).notes[0]


def test_truncated_and_wrong_files_are_named(tmp_path):
    write_wfdb(tmp_path)
    write_wfdb(tmp_path, "lone").with_suffix(".dat").unlink()
    (tmp_path / "rec.dat").write_bytes((tmp_path / "rec.dat").read_bytes()[:5000])
    edf = edfio.Edf([edfio.EdfSignal(TWO_LEADS[:, 0], 250)]).to_bytes()
    files = {
        "cut.edf": (edf[:700], "no whole data record"),
        "header.edf": (edf[:300], "truncated EDF header"),
        "text.edf": (b"1,2\n3,4\n", "does not start as EDF"),
        "empty.csv": (b"", "is empty"),
        "picture.csv": (bytes(range(256)), "binary file"),
        "words.txt": (b"Dear reader,\nhello.\n", "no table of numbers"),
        "junk.xdf": (b"XDF:\x07abcdefghijk", "damaged XDF"),
        "junk.hea": (b"hello", "not a usable WFDB header"),
        "wide.csv": ((b"1.5,x," * 20000 + b"\n") * 2, "1024 columns"),
    }
    for name, (content, _) in files.items():
        (tmp_path / name).write_bytes(content)
    expected = {name: message for name, (_, message) in files.items()}
    for name, message in (
        expected | {"rec": "shorter than its header", "lone": "lone.dat", "gone": "no file"}
    ).items():
        with pytest.raises(StreamEcgError, match=message):
            read(tmp_path / name)


def test_physionet_downloads_once(tmp_path, monkeypatch):
    folder = tmp_path / "server/db/1.0.0"
    folder.mkdir(parents=True)
    write_wfdb(folder, signal=TWO_LEADS[:1000])
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "server")
    monkeypatch.setenv("STREAMECG_CACHE", str(tmp_path / "cache"))
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        monkeypatch.setenv("STREAMECG_PHYSIONET_URL", f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, daemon=True).start()
        first = read("physionet:db/rec")[0]
        with pytest.raises(StreamEcgError, match="There is no"):
            read("physionet:db/other")
        server.shutdown()
    assert np.array_equal(read("physionet:db/rec")[0], first)
    assert len(first) == 1000
    with pytest.raises(StreamEcgError, match="Cannot download"):
        read("physionet:db/new")
    with pytest.raises(SettingsError, match="names no record"):
        read("physionet:../../etc")


@pytest.mark.parametrize(
    ("spoilt", "status", "body", "message"),
    [
        ("rec.hea", 200, b"<!DOCTYPE html><html>Log in</html>", "gave a web page"),
        ("rec.dat", 200, b"\n<html>Log in</html>", "gave a web page"),
        ("rec.atr", 200, b"<html>Not found</html>", "gave a web page"),
        ("rec.hea", 200, b"Please log in.", "no WFDB header"),
        ("rec.dat", 403, b"", r"restricted \(403\). Log in"),
    ],
)
def test_a_bad_download_is_named_and_not_cached(
    tmp_path, monkeypatch, spoilt, status, body, message
):
    write_wfdb(tmp_path, signal=TWO_LEADS[:1000])
    faults = {spoilt: (status, body)}

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            path = tmp_path / self.path.rpartition("/")[2]
            usual = (200, path.read_bytes()) if path.exists() else (404, b"")
            code, content = faults.get(path.name, usual)
            self.send_response(code)
            self.end_headers()
            self.wfile.write(content)

    monkeypatch.setenv("STREAMECG_CACHE", str(tmp_path / "cache"))
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        monkeypatch.setenv("STREAMECG_PHYSIONET_URL", f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        with pytest.raises(StreamEcgError, match=message):
            read("physionet:db/rec")
        assert not list(tmp_path.glob(f"cache/**/{spoilt}"))
        faults.clear()
        assert len(read("physionet:db/rec")[0]) == 1000
        (tmp_path / "cache/db/1.0.0/rec.dat").write_text("<html>cached by an earlier version")
        assert len(read("physionet:db/rec")[0]) == 1000
        server.shutdown()


def test_settings_survive_toml(tmp_path):
    settings = Settings(
        mode="precise",
        lead="II",
        mains=50,
        baseline=0.05,
        spectrum="cwt",
        band_pass="1,40",
        labels=False,
    )
    save_settings(tmp_path / "s.toml", settings)
    assert load_config(tmp_path / "s.toml", Settings()).settings == settings
    (tmp_path / "s.toml").write_bytes('es-window = 1\r\nlead = "µ"\r\n'.encode("utf-16"))
    assert load_config(tmp_path / "s.toml", Settings()).settings == Settings(es_window=1, lead="µ")
    for text, message in (
        ("mode = live", "not valid TOML"),
        ("mod = 1", "mode"),
        ("version = 2", "Upgrade"),
        ('version = "1"', "no quotes"),
        ("taps = 1.5", "whole"),
    ):
        (tmp_path / "s.toml").write_text(text)
        with pytest.raises(SettingsError, match=message):
            load_config(tmp_path / "s.toml", Settings())
