import errno
import pickle

import numpy as np
import pytest
import serial

from device_helpers import assert_true_intervals, bridged, heard, host, real_ecg
from fuzzing import damaged, rounds
from helpers import invoke, run, until
from lsl_helpers import Receiver, Run, running, unique
from simulated_board import Board
from streamecg.io.devices import make_device
from streamecg.io.devices.base import DeviceError
from streamecg.io.devices.board_samples import EvenSamples, Timebase, learn_layout
from streamecg.io.devices.lines import LineReader, parse_line
from streamecg.io.serial_ports import why_not_open


def wait_for_beats(name, count):
    beats = Receiver(f"{name}-beats")
    beats.wait_for(len(beats.rows) + count)
    return beats


def test_a_board_with_no_clock_works_with_one_command(tmp_path, record):
    name, counts = unique(), 130 + 150 * real_ecg(record, 1000)  # of two digits or of three
    board = Board(
        tmp_path / "port",
        counts,
        lambda _, value: b"%d\r\n" % value,
        baud=9600,
        greeting=b"AD8232 ready\r\n",
    )
    with board, Run("--device", f"serial:{board.path}", "--name", name) as monitor:
        assert_true_intervals(record, wait_for_beats(name, 14), 0.02)
        assert monitor.stop() == 0
        serial.Serial(str(board.path), exclusive=True).close()
    assert "9600 baud" in monitor.text and "the board has no clock" in monitor.text


@pytest.mark.slow
def test_a_timed_board_comes_back_after_it_was_unplugged(tmp_path, record):
    def line(time, value):
        return b"%d,%.3f\n" % ((round(time * 1e6) - 9_000_000) % 2**32, value)

    name = unique()
    board = Board(
        tmp_path / "port", real_ecg(record, 1000), line, fs=250, greeting=b"micros,II (mV)\n"
    )
    with board, bridged(f"serial:{board.path}", name) as said, running(name) as (_, view):
        raw = Receiver(name)
        info = raw.info
        assert (info.nominal_srate(), info.get_channel_labels(), info.get_channel_units()) == (
            250,
            ["II"],
            ["mV"],
        )
        assert info.source_id() == f"serial:{board.path}"
        assert_true_intervals(record, wait_for_beats(name, 14), 0.01)
        board.unplug()
        until(lambda: heard(said, "there is no port"))
        board.plug_in()
        until(lambda: heard(said, "The device is back") and view.said("gap:"))
        assert not raw.is_lost and len(raw.rows) and np.diff(raw.stamps).min() > 0


@pytest.mark.parametrize(
    ("text", "values", "labels"),
    [
        ("512", (512,), ("",)),
        ("1,-2.5\t3e2", (1, -2.5, 300), ("", "", "")),
        ("t:12 ecg:-3,", (12, -3), ("t", "ecg")),
        (">ECG:4", (4,), ("ECG",)),
        ("ECG Value: 512", (512,), ("ECG Value",)),
        ("Lead II: -0.25 mV | time = 7", (-0.25, 7), ("Lead II (mV)", "time")),
        ("Heart rate: 72 bpm", (), ()),
        ("ECG,512", (512,), ("ECG",)),
        ("7;$ECG;512;RESP;3e1", (7, 512, 30), ("", "ECG", "RESP")),
        ('{"t": 7, "ecg": 0.5, "off": false, "id": "a"}', (7, 0.5), ("t", "ecg")),
        ('{"leads": [1, null]}', (1, np.nan), ("leads_0", "leads_1")),
        ('{"status": "ready"}', (), ()),
        (">ecg:7:0.5§mV|g", (0.5, 7), ("ecg (mV)", "ecg_time")),
        ("12,!", (12, np.nan), ("", "")),
        ("Leads off!", (np.nan,), ("",)),
        ("ready in 3", (), ()),
        ("51#2", (), ()),
        ("1.2.3", (), ()),
    ],
)
def test_lines(text, values, labels):
    line = parse_line(text, 0)
    np.testing.assert_array_equal(line.values, values)
    assert line.labels == labels


def played(line, rate, seconds=20, fs=None):
    """The layout, samples and stamps, with no port and no waiting."""
    reader, lines, arrivals, samples, blocks, sent = LineReader(), [], [], None, [], 0
    for now in np.arange(0.016, seconds, 0.016) + np.random.default_rng(0).uniform(0, 0.004):
        new, sent = reader.feed(b"".join(map(line, range(sent, int(now * rate))))), int(now * rate)
        if samples:
            blocks += samples.feed(new, now)
            continue
        lines, arrivals = lines + new, arrivals + [now] * len(new)
        if layout := learn_layout(lines, arrivals, fs):
            samples = EvenSamples(layout)
    return layout, *map(np.concatenate, zip(*blocks))


@pytest.mark.parametrize(
    ("line", "rate", "pace", "labels"),
    [
        (lambda n: b"%d\n" % (n % 7 + 500), 251.5, Timebase.LINES, ("ECG",)),
        (
            lambda n: b"%d\t%d\t9\n" % ((n * 2 + 60_000) % 65_536, n % 7 + 500),
            500,
            Timebase.COLUMN,
            ("", ""),
        ),
        (lambda n: b"n:%d,lead:%d\n" % (n % 256, n % 7 + 500), 200, Timebase.COLUMN, ("lead",)),
        (lambda n: b"ECG,%d\n" % (n % 7 + 500), 250, Timebase.LINES, ("ECG",)),
        (lambda n: b'{"t":%d,"ecg":%d}\n' % (4 * n, n % 7 + 500), 250, Timebase.COLUMN, ("ecg",)),
        (lambda n: b">ecg:%d:%d|g\n" % (4 * n, n % 7 + 500), 250, Timebase.COLUMN, ("ecg",)),
    ],
    ids=["steady", "millis that wrap", "a counter", "a tag", "JSON", "Teleplot"],
)
def test_even_samples_pass_unchanged_at_their_true_times(line, rate, pace, labels):
    layout, samples, stamps = played(line, rate)
    assert (layout.timebase, layout.labels, layout.fs) == (
        pace,
        labels,
        pytest.approx(rate, rel=0.004),
    )
    assert set(np.diff(samples[:, 0])) == {1, -6}
    assert (
        np.ptp(stamps[round(5 * rate) :] - np.arange(len(stamps))[round(5 * rate) :] / rate) < 0.012
    )


def test_lead_off_marks_and_damaged_lines_are_missing_samples_and_fs_overrides():
    def line(n):
        return b"!\n" if 1500 <= n < 2000 else b"5#1\n" if n == 2500 else b"%d\n" % (n % 7)

    layout, samples, stamps = played(line, 200, fs=200.5)
    assert layout.fs == 200.5
    assert np.isnan(samples).sum() == pytest.approx(501, abs=8)
    assert stamps[-1] == pytest.approx(20, abs=0.05)


REMARKS = [b"A heartbeat happened!\n", b"BPM: 72\n", b"Heart rate is 72 bpm\n", b">Rate:72\n"]
REMARKS += [b"ECG peak detected\n", b"B72\n", "♥ 72\n".encode()]


@pytest.mark.parametrize("remark", REMARKS)
@pytest.mark.parametrize(
    ("lines", "labels"),
    [
        (b"%d\n", ("ECG",)),
        (b"ECG Value: %d\n", ("ECG Value",)),
        (b">Threshold:600\n>ECG:%d\n>Mean:3\n", ("ECG", "Mean", "Threshold")),
    ],
)
@pytest.mark.slow
def test_each_label_is_a_channel_and_remarks_take_no_samples_place(lines, labels, remark):
    layout, samples, stamps = played(lambda n: lines % (n % 7) + remark * (n % 160 == 9), 200, 8)
    assert (layout.labels, layout.fs) == (labels, 200)
    assert set(np.diff(samples[:, 0])) == {1, -6}
    assert np.diff(stamps).max() < 0.0051


@pytest.mark.parametrize(
    ("line", "labels"),
    [
        (lambda n: b"ECG:%d,avg:%d\n" % (n % 7, n // 3), ("ECG", "avg")),
        (lambda n: b"%d,%.2f\n" % (n % 7, 25 + n / 900), ("", "")),
        (lambda n: b"%.2f,%d\n" % (n / 250, n % 7), ("ECG",)),
        (lambda n: b"Time: %d ms, Lead 1: %d\n" % (4 * n, n % 7), ("Lead 1",)),
        (lambda n: b"ECG:%d" % (n % 7) + b",BPM:75" * (n % 200 == 0 or n > 1200) + b"\n", ("ECG",)),
        (lambda n: b">acc:1\n>acc:2\n>ECG:%d\n" % (n % 7), ("ECG",)),
    ],
    ids=["running mean", "temperature", "coarse seconds", "units", "added rate", "faster sensor"],
)
def test_other_values_are_no_clock_and_cost_no_sample(line, labels):
    layout, samples, stamps = played(line, 250, 8)
    assert (layout.labels, layout.fs) == (labels, 250)
    assert set(np.diff(samples[:, 0])) == {1, -6}
    assert stamps[-1] == pytest.approx(8, abs=0.05)


ESP32 = (
    b"ets Jul 29 2019 12:21:46\r\n\r\nrst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)\r\n"
    b"configsip: 0, SPIWP:0xee\r\nclk_drv:0x00,q_drv:0x00,d_drv:0x00,cs0_drv:0x00,hd_drv:0x00\r\n"
    b"mode:DIO, clock div:1\r\nload:0x3fff0030,len:1344\r\nload:0x40080400,len:3028\r\nentry 0x400805e4\r\n"
)


@pytest.mark.parametrize(
    ("options", "line", "labels"),
    [
        ({"old": b"511\r\n" * 25}, b"%d\r\n", ("ECG",)),
        ({"boot": ESP32, "baud": 9600}, b"%d\n", ("ECG",)),
        ({"boot": ESP32}, b"%d,600\n", ("ch0", "ch1")),
    ],
    ids=["old bytes", "another baud", "no heading"],
)
def test_what_comes_before_the_sketch_does_not_mislead(tmp_path, options, line, labels):
    signal = 300 + 100 * np.sin(np.arange(999))
    with Board(
        tmp_path / "port", signal, lambda _, value: line % value, fs=125, **options
    ) as board:
        connection = make_device(f"serial:{board.path}", host()).connect()
        info, first = next(connection).info, next(connection).samples
        connection.close()
    assert (info.fs, info.labels) == (pytest.approx(125, rel=0.01), labels)
    assert 511 not in first


def test_a_remark_that_holds_up_a_board_with_no_clock_breaks_no_interval():
    """At 9600 baud the sentence takes the time of five samples."""
    text = b"".join(b"%d\r\n" % (500 + n % 7) + REMARKS[0] * (n % 150 == 0) for n in range(3000))
    reader, lines, arrivals = LineReader(), [], []
    for first in range(0, len(text), 15):
        lines += reader.feed(text[first : first + 15])
        arrivals += [(first + 15) / 960] * (len(lines) - len(arrivals))
    samples = EvenSamples(layout := learn_layout(lines[:600], arrivals[:600], None))
    blocks = [block for line, now in zip(lines, arrivals) for block in samples.feed([line], now)]
    values, stamps = map(np.concatenate, zip(*blocks))
    assert layout.timebase is Timebase.BYTES and np.isfinite(values[1:]).all()
    assert np.diff(stamps).max() < 1.1 / layout.fs


@pytest.mark.parametrize("seed", range(4))
def test_fuzzed_lines_neither_crash_nor_grow(seed):
    rng, reader, lines = np.random.default_rng(seed), LineReader(), []
    pieces = [
        b"\n",
        b"\r\n",
        b",",
        b"12",
        b"-",
        b"1e99",
        b"!",
        b"t:",
        b".",
        b"9" * 3000,
        b"nan",
        b"\xff",
        b" ",
        b"(",
        b"fs=250",
    ]
    layout = played(lambda n: b"%d,5\n" % (4 * n), 250, 3)[0]
    samples = EvenSamples(layout)
    for step in range(3000):
        new = reader.feed(
            rng.bytes(40)
            if step % 9 == 0
            else b"".join(rng.choice(pieces, 6)) + b"%d,5\n" % rng.integers(1e6)
        )
        lines += new
        for block in samples.feed(new, step / 100):
            assert len(block.stamps) < 3000 and np.all(np.diff(block.stamps) > 0)
        if step % 500 == 499:
            learn_layout(lines, np.linspace(0, 5, len(lines)), None)
    assert len(pickle.dumps((reader, samples))) < 8000


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_layout_that_damaged_lines_give_can_be_used():
    forms = [b"%d,%d\n", b">t:%d\n>ECG:%d\n", b"n=%d | Lead II: %d mV\r\n", b"%d\n%d\n"]

    def attempt(seed, rng):
        reader, lines, arrivals = LineReader(), [], []
        for step in range(30):
            bunch = b"".join(
                forms[seed % 4] % (4 * n % 256, n % 7) for n in range(25 * step, 25 * step + 25)
            )
            lines += reader.feed(damaged(bunch, rng) if rng.random() < 0.2 else bunch)
            arrivals += [step / 10] * (len(lines) - len(arrivals))
        if (layout := learn_layout(lines, arrivals, None)) is None:
            raise DeviceError("too few rows")
        samples, last = EvenSamples(layout), -np.inf
        for first in range(0, len(lines), 25):
            for block in samples.feed(lines[first : first + 25], arrivals[first]):
                assert last < block.stamps[0] and len(block.stamps) < 3000
                last = block.stamps[-1]

    rounds(attempt, least_refused=0, count=12)


def test_each_fault_of_a_port_names_its_remedy(tmp_path):
    def fault(address):
        with pytest.raises(DeviceError) as caught:
            next(make_device(f"serial:{address}", host()).connect())
        return str(caught.value)

    (tmp_path / "file").touch()
    assert "plug the device in" in fault(tmp_path / "none")
    assert "does not work as a serial port" in fault(tmp_path / "file")
    assert "dialout" in why_not_open(
        "port", serial.SerialException(errno.EACCES, "Permission denied")
    )
    with Board(tmp_path / "port", [1], lambda *_: b"1\n", fs=250) as board:
        assert "give its true rate" in fault(f"{board.path}@9600")
        with serial.Serial(str(board.path), exclusive=True):
            assert "is in use" in fault(board.path)
    result = run("run", "--headless", "--device", f"serial:{tmp_path}/none")
    assert (
        result.returncode,
        result.stderr.count("plug the device in"),
        "Traceback" in result.stderr,
    ) == (1, 1, False)
    assert "Bluetooth cannot be used" in invoke("list", "--devices").output
