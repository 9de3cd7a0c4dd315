"""Reads OpenBCI's boards and the others that BrainFlow drives."""

import difflib
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.io.devices.base import Connection, Description, Device, DeviceContext, DeviceError
from streamecg.io.devices.stamping import Stamper
from streamecg.io.devices.usb_port import UsbPort
from streamecg.io.serial_ports import why_not_open
from streamecg.system.advice import advice
from streamecg.timing.arrival_rate import seconds_a_tick
from streamecg.timing.late_or_lost import Counted
from streamecg.timing.stamps import neat_rate

# The numbers of an unknown board are trusted once so many in a row have risen by one.
_TRUSTED_RUN = 100

_PLAYBACK = "playback_file"
_UNITS = {"shimmer3": "counts", "ant_neuro.*": "V"}
_ON_A_SERIAL_PORT = "cyton|cyton_daisy|ganglion|.*_bled|shimmer3|freeeeg.*|neuropawn.*|ironbci.*"

# How often the board is read, and how long it may send nothing before it counts as gone.
_PAUSE_SECONDS, _SILENCE_SECONDS = 0.005, 8.0
# The port that a board on the network is given if the user names none.
_IP_PORT = 6677
# macOS hides a Bluetooth address behind a UUID.
_BLUETOOTH_ADDRESS = r"(?i)([0-9a-f]{2}:){5}[0-9a-f]{2}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"
_SERIAL_PORT = r"(?i)com\d+|.*[/\\].*"
# A rate is measured over this many seconds. Within the first share of the usual rate it is that one,
# and else it is rounded by up to the second.
_MEASURING_SECONDS, _USUAL_RATE, _ROUNDING = 2.5, 0.02, 0.01
# BrainFlow's table of the samples that were read together, and when that was.
Reading = tuple[Array, float]


class Numbering(NamedTuple):
    """How a board numbers its packets.

    A packet of ``samples`` has one number. Numbers rise by ``step``, and wrap at ``wrap``.
    """

    samples: int
    step: int
    wrap: int


CYTON, DAISY, MUSE = Numbering(1, 1, 256), Numbering(1, 2, 256), Numbering(12, 1, 65536)
# Its firmware 2 follows the number 100 or 200 with a single sample numbered 0.
GANGLION = Numbering(2, 1, 100)
# By BrainFlow's name for the board, and as its drivers' sources have it.
_NUMBERINGS = {
    "cyton": CYTON,
    "cyton_daisy": DAISY,
    "ganglion(_native)?": GANGLION,
    r"muse_(2|s|2016)(_bled)?": MUSE,
}


class KnownNumbers:
    """Finds the lost samples of a board whose ``Numbering`` is known.

    It misses only losses of whole ``cycle``s of samples.
    """

    def __init__(self, numbering: Numbering) -> None:
        self._numbering, self._packets = numbering, numbering.wrap // numbering.step
        # The last packet's place in the cycle, and its samples so far. The first one's may be cut.
        self._place, self._run = math.nan, 0
        self._first_size, self._is_first_run = numbering.samples, True

    @property
    def cycle(self) -> int:
        return (self._packets - 1) * self._numbering.samples + self._first_size

    def lost_before(self, numbers: Array) -> Array:
        """How many samples are missing before each of these."""
        lost, size = np.zeros(len(numbers)), self._numbering.samples
        for index, number in enumerate(np.nan_to_num(numbers).tolist()):
            place = number // self._numbering.step % self._packets
            if place != self._place:
                lost[index] = 0 if math.isnan(self._place) else self._lost_until(place)
                self._place, self._run = place, 0
            self._run += 1
            if not place and size > 1 and self._run == size + 1:
                self._first_size = self._run
        return lost

    def _lost_until(self, place: float) -> float:
        size, skipped = self._numbering.samples, (place - self._place - 1) % self._packets
        cut_short = max((size if self._place else self._first_size) - self._run, 0)
        skips_first = 0 < place < self._place
        lost = skipped * size + skips_first * (self._first_size - size)
        if not self._is_first_run:
            lost += cut_short
        self._is_first_run = False
        return lost


class UnknownNumbers:
    """Finds the lost samples of a board whose numbering is unknown.

    Its driver may number only what it received, so any loss may be missed.
    """

    cycle = 0

    def __init__(self) -> None:
        self._last, self._even_run = math.nan, 0

    def lost_before(self, numbers: Array) -> Array:
        steps, self._last = np.diff(numbers, prepend=self._last), numbers[-1]
        if self._even_run < _TRUSTED_RUN:
            self._even_run = self._even_run + len(steps) if (steps == 1).all() else 0
            return np.zeros(len(numbers))
        # A longer step may as well be damage, and the arrivals will show it if it is not.
        return np.where((steps > 1) & (steps < _TRUSTED_RUN), steps - 1, 0)


def _library() -> Any:
    try:
        import brainflow
    except ImportError:
        raise StreamEcgError("brainflow: needs BrainFlow: pip install brainflow") from None
    brainflow.BoardShim.disable_board_logger()
    return brainflow


def board_id(name: str) -> int:
    """BrainFlow's number for a board that is given by a name such as cyton, or by that number."""
    ids = {b.name.lower().removesuffix("_board"): b.value for b in _library().BoardIds}
    # The streaming board is no hardware, and listens to the network.
    ids = {key: value for key, value in ids.items() if key not in ("no", "streaming")}
    key = name.lower().replace("-", "_").removesuffix("_board")
    number = (
        int(name)
        if re.fullmatch(r"-?\d+", name)
        else ids.get(_PLAYBACK if key == "playback" else key)
    )
    if number is None or number not in ids.values():
        close = ", ".join(
            difflib.get_close_matches(key, ids) or ("cyton", "cyton_daisy", "ganglion")
        )
        raise SettingsError(
            f"BrainFlow has no board {name!r}; use brainflow:BOARD[:PORT], with a board such as {close}."
        )
    return number


def _board_of(file: Path) -> int:
    """The usual board whose layout has as many rows as the file has columns."""
    with file.open("rb") as lines:
        columns = len(re.split(rb"[\t,]", lines.readline(1 << 16)))
    for board in map(board_id, ("cyton", "ganglion", "synthetic")):
        if _library().BoardShim.get_num_rows(board) == columns:
            return board
    raise SettingsError(f"Say which board made {file}, as in brainflow:playback:{file}@cyton.")


def _is(board: int, names: str) -> bool:
    return bool(re.fullmatch(names, _library().BoardIds(board).name.lower().removesuffix("_board")))


def _needs_serial_port(board: int) -> bool:
    return _is(board, _ON_A_SERIAL_PORT)


def _sample_numbers(board: int) -> KnownNumbers | UnknownNumbers:
    known = [numbering for names, numbering in _NUMBERINGS.items() if _is(board, names)]
    return KnownNumbers(known[0]) if known else UnknownNumbers()


def signals(board: int) -> tuple[list[int], SignalInfo]:
    """The rows of BrainFlow's table that hold ECG or EEG, and what they are at the usual rate."""
    layout = _library().BoardShim.get_board_descr(board)
    kinds = (layout.get(f"{kind}_channels") for kind in ("ecg", "exg", "eeg"))
    rows: list[int] = next(filter(None, kinds), [])
    # ANT Neuro's bipolar inputs, which are the ones for an ECG, are listed as EMG.
    bipolar = layout.get("emg_channels", []) if _is(board, "ant_neuro.*") else []
    if not rows + bipolar:
        raise SettingsError(f"{layout['name']} has no ECG or EEG channels; choose another board.")
    # On a general amplifier, BrainFlow's names of scalp sites are only a suggestion.
    is_headset = "ecg_channels" not in layout and "eeg_names" in layout
    labels = [f"ch{n + 1}" for n in range(len(rows))]
    if is_headset:
        labels = layout["eeg_names"].split(",")[: len(rows)]
    labels += [f"BIP{n + 1}" for n in range(len(bipolar))]
    unit = next((unit for names, unit in _UNITS.items() if _is(board, names)), "uV")
    kind = "EEG" if is_headset else "ExG"
    types = ("EEG",) * len(rows) + ("ECG",) * len(bipolar) if bipolar else ()
    fs, units = float(layout["sampling_rate"]), (unit,) * len(labels)
    return rows + bipolar, SignalInfo(fs, tuple(labels), units, layout["name"], kind, types)


class BrainFlowBoard(Device):
    """A board at ``BOARD[:PORT]``.

    PORT is a serial port, a Bluetooth or IP address, or the board's own name or serial number. For
    ``playback`` it is ``FILE@BOARD``.
    """

    def __init__(self, address: str, context: DeviceContext) -> None:
        super().__init__(address, context)
        name, _, port = address.partition(":")
        self._id = self._layout_id = board_id(name)
        self._usb_port: UsbPort | None = None
        self._fs = context.fs
        self.parameters = parameters = _library().BrainFlowInputParams()
        if self._id == board_id(_PLAYBACK):
            self._layout_id = parameters.master_board = self._choose_playback(port)
        elif re.fullmatch(_BLUETOOTH_ADDRESS, port):
            parameters.mac_address = port
        elif network := re.fullmatch(r"(\d+\.\d+\.\d+\.\d+)(?::(\d+))?", port):
            parameters.ip_address = network[1]
            parameters.ip_port = int(network[2] or _IP_PORT)
        elif port and (_needs_serial_port(self._id) or re.fullmatch(_SERIAL_PORT, port)):
            self._usb_port = UsbPort(port)
        else:
            parameters.serial_number = port

    def connect(self) -> Connection:
        brainflow = _library()
        rows, info = signals(self._layout_id)
        self._check_port()
        board = brainflow.BoardShim(self._id, self.parameters)
        try:
            board.prepare_session()
            board.start_stream()
            readings = self._readings(board, info.name)
            # Where the numbers may hide losses, they do not vouch for the rate either.
            if not (self._fs or _sample_numbers(self._layout_id).cycle):
                readings = self._measure_rate(readings, info.fs)
            fs = self._fs or info.fs
            yield Description(replace(info, fs=fs), f"brainflow:{self.address}")
            yield from self._blocks(readings, rows, fs)
        except brainflow.BrainFlowError as error:
            raise DeviceError(
                f"{info.name} does not answer ({str(error).split(':')[0]}). Turn it on, and give its "
                f"port, address or name, as in brainflow:cyton:{advice('port')}."
            ) from None
        finally:
            if self._usb_port:
                self._usb_port.look_for_twins()
            with suppress(brainflow.BrainFlowError):
                board.release_session()

    def _choose_playback(self, port: str) -> int:
        """Takes the file of ``FILE[@BOARD]``, and returns the board that made it."""
        file, has_board, board = port.rpartition("@")
        self.parameters.file = file if has_board else board
        if not Path(self.parameters.file).is_file():
            raise SettingsError(
                f"There is no file {self.parameters.file!r}; use brainflow:playback:FILE@BOARD."
            )
        return board_id(board) if has_board else _board_of(Path(board))

    def _check_port(self) -> None:
        """Tries the serial port first, since BrainFlow does not say why one cannot be opened."""
        import serial

        if self._usb_port:
            name = self.parameters.serial_port = self._usb_port.current_name()
            try:
                serial.Serial(name, exclusive=True).close()
            except (OSError, ValueError) as error:
                raise DeviceError(f"Cannot open the board: {why_not_open(name, error)}.") from None

    def _readings(self, board: Any, name: str) -> Iterator[Reading]:
        last_data = self.context.now()
        while not self.context.stopping.wait(_PAUSE_SECONDS):
            data, now = board.get_board_data(), self.context.now()
            if data.shape[1]:
                last_data = now
                yield data, now
            elif now - last_data > _SILENCE_SECONDS:
                raise DeviceError(f"{name} has fallen silent; check its battery and its distance.")

    def _measure_rate(self, readings: Iterator[Reading], usual: float) -> Iterator[Reading]:
        """Sets the rate from the first seconds, as some boards keep their own. Returns all readings."""
        first = []
        for reading in readings:
            first.append(reading)
            if reading[1] - first[0][1] > _MEASURING_SECONDS:
                counts = np.cumsum([data.shape[1] for data, _ in first])
                rate = 1 / seconds_a_tick(counts, np.array([arrival for _, arrival in first]))
                is_usual = not rate or abs(rate / usual - 1) < _USUAL_RATE
                self._fs = usual if is_usual else neat_rate(rate, _ROUNDING)
                break
        return chain(first, readings)

    def _blocks(self, readings: Iterator[Reading], rows: list[int], fs: float) -> Connection:
        numbers, stamper, count = _sample_numbers(self._layout_id), Stamper(), 0.0
        numbers_row = _library().BoardShim.get_package_num_channel(self._layout_id)
        for data, arrival in readings:
            counts = count + np.cumsum(1 + numbers.lost_before(data[numbers_row]))
            count = counts[-1]
            counted = Counted(np.ascontiguousarray(data[rows].T), counts / fs, arrival)
            yield from stamper.feed(counted, numbers.cycle / fs)
