"""EDF, WFDB and XDF files that bend their standards, or that say more than the simplest do."""

import gzip
from datetime import date, datetime, time

import edfio
import numpy as np
import pytest
import pyxdf

from file_makers import (
    ECG,
    MILLIVOLTS,
    edf_bytes,
    markers_of,
    opened,
    processed,
    xdf_bytes,
    xdf_stream,
)
from helpers import needed
from streamecg import StreamEcgError, read

STAMPS = 1000 + np.arange(5000) / 250
ONE = edf_bytes()


def with_field(data, at, text):
    return data[:at] + text.ljust(8) + data[at + 8 :]


@pytest.mark.parametrize(
    ("data", "seconds", "note"),
    [
        (ONE.replace(b"-2.5    2.5 ", b"-2,5    2,5 "), 20, "decimal commas"),
        (ONE.replace(b"-32768  32767   ", b"-32768.032767.0 "), 20, "fractions"),
        (ONE[:8] + ONE[8:512].replace(b"  ", b"\0\0") + ONE[512:], 20, "zero bytes"),
        (ONE[:-100], 19, "holds 19 of its 20"),
        (with_field(ONE, 236, b"4"), 20, "counts 4 data records, but the file holds 20"),
        (
            edf_bytes(
                edfio.EdfSignal(np.zeros(20), 1, label="Temp", physical_range=(0, 77))
            ).replace(b"77      ", b"0       ", 1),
            20,
            "Temp",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_edf_with_a_bent_header_is_read_with_a_note(tmp_path, data, seconds, note):
    (tmp_path / "a.edf").write_bytes(data)
    recording, samples = opened(tmp_path / "a.edf")
    np.testing.assert_allclose(samples, MILLIVOLTS[: 250 * seconds, None], atol=1e-4)
    assert note in " ".join(recording.notes)


def test_edf_start_and_annotations_agree_with_pyedflib(tmp_path):
    annotations = [edfio.EdfAnnotation(3.5, 2.0, "task")]
    started = {
        "recording": edfio.Recording(startdate=date(2021, 3, 14)),
        "starttime": time(22, 15, 30, 250000),
    }
    (tmp_path / "a.edf").write_bytes(edf_bytes(annotations=annotations, **started))
    recording, samples = opened(tmp_path / "a.edf")
    with needed("pyedflib").EdfReader(str(tmp_path / "a.edf")) as theirs:
        np.testing.assert_allclose(samples[:, 0], theirs.readSignal(0), atol=1e-12)
        assert [(m.time, m.duration, m.text) for m in recording.annotations()] == list(
            zip(*theirs.readAnnotations())
        )
    assert recording.start == datetime(2021, 3, 14, 22, 15, 30, 250000)


def test_a_gap_of_a_year_becomes_an_hour_and_markers_move_with_it(tmp_path):
    data = edf_bytes(annotations=[edfio.EdfAnnotation(19.5, None, "x" * 30)]).replace(
        b"EDF+C", b"EDF+D"
    )
    late = b"+19\x14\x14\0+19.5\x14" + b"x" * 30
    data = data.replace(late, b"+31536019\x14\x14\0+31536019.5\x14".ljust(len(late), b"x"))
    (tmp_path / "a.edf").write_bytes(data)
    recording, samples = opened(tmp_path / "a.edf")
    assert (len(samples), markers_of(recording)[0][0]) == (250 * 3620, 3619.5)
    assert "later times have moved" in " ".join(recording.notes)


def test_biosemis_status_channel_gives_markers(tmp_path):
    status = np.full(5000, 0x1C0000)
    status[1000:1010] += 12
    status[3000:] += 0x10000  # the amplifier's own state
    signals = [
        edfio.BdfSignal(MILLIVOLTS, 250, label="EXG1"),
        edfio.BdfSignal(status, 250, label="Status", physical_range=(-(2**23), 2**23 - 1)),
    ]
    edfio.Bdf(signals).write(tmp_path / "a.bdf")
    assert markers_of(opened(tmp_path / "a.bdf")[0]) == [(4, "12")]


def write_segment(folder, name, signals, start=""):
    """``signals`` has each label's unit and values."""
    lines = [f"{name} {len(signals)} 250 5000 {start}"]
    lines += [f"{name}.dat 16 1/{unit} 16 0 0 0 0 {label}" for label, (unit, _) in signals.items()]
    (folder / f"{name}.hea").write_bytes("\n".join(lines).encode())
    np.column_stack([values for _, values in signals.values()]).astype("<i2").tofile(
        folder / f"{name}.dat"
    )


def test_wfdb_keeps_a_micro_sign_and_its_start(tmp_path):
    write_segment(
        tmp_path, "a", {"Dérivation II": ("µV", 1000 * MILLIVOLTS)}, "22:15:30 14/03/2021"
    )
    recording, _ = opened(tmp_path / "a")
    assert (recording.info.labels, recording.info.units) == (("Dérivation II",), ("µV",))
    assert recording.start == datetime(2021, 3, 14, 22, 15, 30)


def test_wfdb_segments_with_gaps_and_their_own_units(tmp_path):
    microvolts, ramp = np.round(1000 * MILLIVOLTS), np.arange(5000) % 9
    write_segment(tmp_path, "a", {"II": ("uV", microvolts)})
    write_segment(tmp_path, "b", {"V1": ("uV", microvolts), "II": ("mV", ramp)})
    (tmp_path / "layout.hea").write_text(
        "layout 2 250 0\n~ 0 1/uV 16 0 0 0 0 II\n~ 0 1/uV 16 0 0 0 0 V1\n"
    )
    (tmp_path / "varying.hea").write_text(
        "varying/4 2 250 10250\nlayout 0\na 5000\nb 5000\n~ 250\n"
    )
    (tmp_path / "fixed.hea").write_text("fixed/3 1 250 10250\na 5000\n~ 250\na 5000\n")
    gap = [np.nan] * 250
    for name, expected in (
        ("varying", np.r_[microvolts, 1000 * ramp, gap]),
        ("fixed", np.r_[microvolts, gap, microvolts]),
    ):
        recording, samples = opened(tmp_path / name)
        np.testing.assert_array_equal(samples[:, 0], expected)
        assert set(recording.info.units) == {"uV"}


def markers(stamps, **options):
    return xdf_stream(
        2,
        [f"at {n}" for n in range(len(stamps))],
        stamps,
        name="m",
        kind="Markers",
        fs=0,
        format="string",
        **options,
    )


def assert_markers_are_where_pyxdf_has_them(path, samples_apart=1):
    recording, samples = opened(path)
    streams = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    signal, marks = sorted(
        streams, key=lambda stream: stream["info"]["channel_format"] == ["string"]
    )
    stored = np.flatnonzero(np.isfinite(samples[:, 0]))
    np.testing.assert_array_equal(samples[stored], signal["time_series"])
    within = (marks["time_stamps"] > signal["time_stamps"][0]) & (
        marks["time_stamps"] < signal["time_stamps"][-1]
    )
    expected = np.interp(marks["time_stamps"], signal["time_stamps"], stored)
    ours = np.array([marker.time for marker in recording.annotations()]) * recording.info.fs
    np.testing.assert_allclose(ours[within], expected[within], atol=samples_apart)
    return recording


@pytest.mark.parametrize("new_clock", [-4990, 7000, -12])
def test_an_xdf_whose_senders_clock_was_reset(tmp_path, new_clock):
    true = STAMPS + 5.5 * (STAMPS >= 1010)
    own = true + 4000 + new_clock * (true > 1015)
    offsets = [(mine, shared - mine) for mine, shared in zip(own[::250], true[::250])]
    (tmp_path / "a.xdf").write_bytes(
        xdf_bytes(xdf_stream(1, MILLIVOLTS, own, offsets=offsets), markers([1003.5, 1020.5]))
    )
    recording, _ = opened(tmp_path / "a.xdf")
    assert (recording.length, markers_of(recording)) == (6375, [(3.5, "at 0"), (20.5, "at 1")])


def test_an_xdf_whose_marker_clock_drifts(tmp_path):
    offsets = [(at, 950 - 5e-5 * (at - 50) + 0.05 * (at == 350)) for at in range(50, 3100, 30)]
    signal = xdf_stream(
        1, MILLIVOLTS, STAMPS + 2990 * (STAMPS >= 1010), offsets=[(1000, 0), (4000, 0)]
    )
    (tmp_path / "a.xdf").write_bytes(xdf_bytes(signal, markers([53.5, 3052.65], offsets=offsets)))
    assert markers_of(assert_markers_are_where_pyxdf_has_them(tmp_path / "a.xdf")) == [
        (3.5, "at 0"),
        (3002.5, "at 1"),
    ]


def test_the_example_with_clock_resets(data):
    # Its stamps jitter by two samples, which we smooth and this use of pyxdf does not.
    assert_markers_are_where_pyxdf_has_them(data / "formats/xdf/clock_resets.xdf", 2.5)


@pytest.mark.parametrize("burst", [1, 73])
def test_an_xdf_a_little_faster_than_it_says(tmp_path, burst):
    true = 1000 + np.arange(4964) / 256
    stamps = np.repeat(true[burst - 1 :: burst], burst) + 1e-6 * (np.arange(4964) % burst)
    (tmp_path / "a.xdf").write_bytes(
        xdf_bytes(xdf_stream(1, MILLIVOLTS[:4964], stamps), markers([true[4000]]))
    )
    recording, _ = opened(tmp_path / "a.xdf")
    assert (recording.info.fs, recording.length, markers_of(recording)) == (
        256,
        4964,
        [(15.625, "at 0")],
    )
    assert processed(tmp_path / "a.xdf")["heart_rate"]["mean"] == pytest.approx(
        60 * 256 / 250 / np.diff(ECG.beats).mean(), abs=0.2
    )


def test_xdf_with_a_zeroed_tail_gzipped_and_with_numbers_for_markers(tmp_path):
    codes = xdf_stream(2, [7], [1003.5], name="m", kind="Markers", fs=0, format="int32")
    rates = xdf_stream(3, [72], [1004.0], name="strap", kind="HR", fs=0, format="int32")
    whole = xdf_bytes(xdf_stream(1, MILLIVOLTS, STAMPS), codes, rates)
    for name, content in (
        ("a.xdf", whole + bytes(500)),
        ("a.xdfz", gzip.compress(whole)),
        ("a.xdf.gz", gzip.compress(whole)),
    ):
        (tmp_path / name).write_bytes(content)
        recording, samples = opened(tmp_path / name)
        assert (len(samples), markers_of(recording)) == (5000, [(3.5, "7")])


def test_xdf_is_read_on_after_a_damaged_chunk(tmp_path):
    whole = xdf_bytes(xdf_stream(1, MILLIVOLTS, STAMPS))
    at = [i for i in range(len(whole)) if whole.startswith(b"\x73\x83\xcb\xe4", i)][4] + 4
    (tmp_path / "a.xdf").write_bytes(whole[:at] + bytes(9) + whole[at + 9 :])
    recording, samples = opened(tmp_path / "a.xdf")
    assert np.flatnonzero(np.isnan(samples)).tolist() == list(range(2000, 2500))
    assert "damaged" in recording.notes[0]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"count>0000001<", b"count>1000000<"),
        (b"count>0000001<", b"count>0060000<"),
        (b"e>250<", b"e>inf<"),
        (b"e>250<", b"e>9e9<"),
    ],
)
def test_an_absurd_xdf_header_is_refused(tmp_path, old, new):
    stream = (
        xdf_stream(1, MILLIVOLTS, STAMPS, name="ecg123456")
        .replace(b"123456", b"")
        .replace(b"count>1<", b"count>0000001<")
    )
    (tmp_path / "a.xdf").write_bytes(xdf_bytes(stream.replace(old, new)))
    with pytest.raises(StreamEcgError, match="damaged"):
        read(tmp_path / "a.xdf")
