"""replay --stream all, and --start."""

import gzip

import numpy as np
import pylsl
import pytest

from file_makers import xdf_bytes, xdf_stream
from helpers import invoke
from lsl_helpers import Receiver, started, unique
from result_tables import saved
from streamecg import Player, SettingsError, read

STAMPS = np.delete(500 + np.arange(1000) / 250, np.s_[400:500])


def session(path, name):
    """A signal with a gap, a slower one of integers, markers, a strap's rates, and one of our outlets."""
    words = {"kind": "Markers", "fs": 0, "format": "string"}
    path.write_bytes(
        xdf_bytes(
            xdf_stream(1, np.arange(900), STAMPS, name=name),
            xdf_stream(
                2,
                np.arange(30),
                500.5 + np.arange(30) / 10,
                name=f"{name}-belt",
                kind="Resp",
                fs=10,
                format="int16",
            ),
            xdf_stream(3, ["early", "täsk"], [499.8, 502.25], name=f"{name}-marks", **words),
            xdf_stream(4, [61, 62], [501, 503], name=f"{name}-hr", kind="HR", fs=0),
            xdf_stream(
                5, STAMPS, STAMPS, name=f"{name}-clean", source_id=f"streamecg:{name}-clean"
            ),
            xdf_stream(6, ["x"], [1.7e9], name=f"{name}-unix", **words),
        )
    )
    return path


def test_every_stream_has_its_own_name_type_format_and_timing(tmp_path):
    file = session(tmp_path / "a.xdf", name := unique())
    file.with_suffix(".xdfz").write_bytes(gzip.compress(file.read_bytes()))
    with started(
        "replay", file.with_suffix(".xdfz"), "--stream", "all", "--loop", "--speed", 2
    ) as player:
        said = next(line for line in player.stderr if line.startswith("Playing"))
        assert "-clean" not in said and "on another clock" in player.stderr.readline()
        ecg, belt, marks, rates = (Receiver(name + end) for end in ("", "-belt", "-marks", "-hr"))
        lap = ecg.wait_for(2000)[:, 0].tolist().index(0)
        origin = ecg.stamps[lap]
        assert ecg.rows[lap : lap + 900, 0].tolist() == [*range(900)]
        np.testing.assert_allclose(
            ecg.stamps[lap : lap + 900] - origin, (STAMPS - 500) / 2, atol=1e-6
        )
        for receiver, value, seconds in ((belt, 29, 3.4), (marks, "täsk", 2.25), (rates, 62, 3)):
            found = receiver.rows[:, 0] == value
            assert np.abs(receiver.stamps[found] - origin - seconds / 2).min() < 1e-6
        assert (belt.info.type(), belt.info.nominal_srate()) == ("Resp", 10)
        assert (belt.info.channel_format(), marks.info.type()) == (pylsl.cf_int16, "Markers")
        assert pylsl.local_clock() >= ecg.stamps[-1]


def test_a_session_can_start_later_and_ends_by_itself(tmp_path):
    file = session(tmp_path / "a.xdf", name := unique())
    with started("replay", file, "--stream", "all", "--start", 2.5, "--wait") as player:
        assert Receiver(name).wait_for(375)[:, 0].tolist() == [*range(525, 900)]
        assert player.wait(30) == 0


def test_one_signal_can_start_later_with_its_markers_in_place(tmp_path):
    file, name = (
        saved(tmp_path, np.sin(np.arange(1000)), markers=[(1, "gone"), (3, "kept")]),
        unique(),
    )
    with started("replay", file, "--name", name, "--start", 2, "--wait"):
        marks, signal = Receiver(f"{name}-annotations"), Receiver(name)
        assert signal.wait_for(500)[:, 0].tolist() == np.sin(np.arange(1000))[500:].tolist()
        assert marks.wait_for(1).tolist() == [["kept"]]
        assert marks.stamps[0] == pytest.approx(signal.stamps[250], abs=1e-6)


def test_what_cannot_apply_is_refused(tmp_path):
    file = session(tmp_path / "a.xdf", name := unique())
    with pytest.raises(SettingsError, match="--noise is for one stream"):
        invoke("replay", file, "--stream", "all", "--noise", "white")
    for stream in ("all", name):
        with pytest.raises(SettingsError, match=r"lasts 4\.0 s"):
            invoke("replay", file, "--stream", stream, "--start", 9)


def test_a_recorded_truth_stays_tied_to_its_source(tmp_path):
    name, path = unique(), tmp_path / "a.xdf"
    facts = "<streamecg><truth_key>k</truth_key>{}</streamecg>"
    path.write_bytes(
        xdf_bytes(
            xdf_stream(1, STAMPS, STAMPS, name=name, source_id="a", desc=facts.format("")),
            xdf_stream(
                2, -STAMPS, STAMPS, name=f"{name}-truth", source_id="truth:a",
                desc=facts.format("<truth_of>a</truth_of>"),
            ),
        )
    )  # fmt: skip
    with (
        Player(path, stream="all", wait=True) as one,
        Player(path, stream="all", wait=True) as other,
    ):
        (source, truth), (other_source, _) = (
            p._player.outlets.headers.values() for p in (one, other)
        )
    assert truth.is_truth_of(source) and not truth.is_truth_of(other_source)
    assert read(path)[1].name == name
