"""OpenBCI's boards and the others that BrainFlow drives."""

import difflib
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.io.devices.base import (
    Block,
    Connection,
    Description,
    Device,
    DeviceContext,
    DeviceError,
)
from streamecg.io.devices.usb_port import UsbPort
from streamecg.io.serial_ports import why_not_open
from streamecg.timing.device_clock import DeviceClock

# How often the board is read, and how long it may send nothing before it counts as gone.
_PAUSE_SECONDS, _SILENCE_SECONDS = 0.005, 8.0
_PLAYBACK = "playback_file"
# The port that a board on the network is given if the user names none.
_IP_PORT = 6677
# Sample numbers wrap at this. They are trusted after a run without a skip that includes a wrap.
_NUMBERS, _TRUSTED_RUN = 256, 300


def _library() -> Any:
    try:
        import brainflow
    except ImportError:
        raise StreamEcgError("brainflow: needs BrainFlow: pip install brainflow") from None
    brainflow.BoardShim.disable_board_logger()
    return brainflow


def _board_id(name: str) -> int:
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


class BrainFlowBoard(Device):
    """A board at ``BOARD[:PORT]``.

    PORT is a serial port, or a Bluetooth or IP address. For ``playback`` it is ``FILE@BOARD``.
    """

    def __init__(self, address: str, context: DeviceContext) -> None:
        super().__init__(address, context)
        name, _, self._port = address.partition(":")
        self._id = self._layout_id = _board_id(name)
        self._usb_port: UsbPort | None = None
        self._parameters = parameters = _library().BrainFlowInputParams()
        if self._id == _board_id(_PLAYBACK):
            file, has_board, board = self._port.rpartition("@")
            parameters.file = file if has_board else board
            if not Path(parameters.file).is_file():
                raise SettingsError(
                    f"There is no file {parameters.file!r}; use brainflow:playback:FILE@BOARD."
                )
            self._layout_id = parameters.master_board = (
                _board_id(board) if has_board else _board_of(Path(board))
            )
        elif re.fullmatch(r"([0-9a-f]{2}:){5}[0-9a-f]{2}", self._port, re.I):
            parameters.mac_address = self._port
        elif network := re.fullmatch(r"(\d+\.\d+\.\d+\.\d+)(?::(\d+))?", self._port):
            parameters.ip_address = network[1]
            parameters.ip_port = int(network[2] or _IP_PORT)
        elif self._port:
            self._usb_port = UsbPort(self._port)

    def connect(self) -> Connection:
        brainflow = _library()
        layout = brainflow.BoardShim.get_board_descr(self._layout_id)
        rows = next(
            filter(None, (layout.get(f"{kind}_channels") for kind in ("ecg", "exg", "eeg"))), None
        )
        if not rows:
            raise SettingsError(
                f"{layout['name']} has no ECG or EEG channels; choose another board."
            )
        self._check_port()
        board = brainflow.BoardShim(self._id, self._parameters)
        try:
            board.prepare_session()
            board.start_stream()
            yield Description(self._info(layout, rows), f"brainflow:{self.address}")
            yield from self._blocks(board, layout, rows)
        except brainflow.BrainFlowError as error:
            raise DeviceError(
                f"{layout['name']} does not answer ({str(error).split(':')[0]}). Turn it on, and give its "
                "port, as in brainflow:cyton:/dev/ttyUSB0."
            ) from None
        finally:
            if self._usb_port:
                self._usb_port.look_for_twins()
            with suppress(brainflow.BrainFlowError):
                board.release_session()

    def _check_port(self) -> None:
        """Tries the serial port first, since BrainFlow does not say why one cannot be opened."""
        import serial

        if self._usb_port:
            name = self._parameters.serial_port = self._usb_port.current_name()
            try:
                serial.Serial(name, exclusive=True).close()
            except (OSError, ValueError) as error:
                raise DeviceError(f"Cannot open the board: {why_not_open(name, error)}.") from None

    def _info(self, layout: dict[str, Any], rows: list[int]) -> SignalInfo:
        # On a general amplifier, BrainFlow's names of scalp sites are only a suggestion.
        is_headset = "ecg_channels" not in layout and "eeg_names" in layout
        labels = (
            layout["eeg_names"].split(",")
            if is_headset
            else [f"ch{n + 1}" for n in range(len(rows))]
        )
        fs = float(self.context.fs or layout["sampling_rate"])
        units = ("uV",) * len(rows)
        return SignalInfo(
            fs, tuple(labels[: len(rows)]), units, layout["name"], "EEG" if is_headset else "ExG"
        )

    def _blocks(self, board: Any, layout: dict[str, Any], rows: list[int]) -> Connection:
        clock = DeviceClock()
        counter = _SampleCounter()
        last_data = self.context.now()
        fs = self.context.fs or layout["sampling_rate"]
        while not self.context.stopping.wait(_PAUSE_SECONDS):
            data, now = board.get_board_data(), self.context.now()
            if data.shape[1]:
                times = counter.indices(data[layout["package_num_channel"]]) / fs
                last_data = now
                clock.observe(times[-1], now)
                yield Block(np.ascontiguousarray(data[rows].T), clock.stamps(times))
            elif now - last_data > _SILENCE_SECONDS:
                raise DeviceError(
                    f"{layout['name']} has fallen silent; check its battery and its distance."
                )


class _SampleCounter:
    """Counts samples, and the lost ones too where a board numbers each from 0 to 255."""

    def __init__(self) -> None:
        self._index, self._last, self._even_run, self._is_numbered = 0, np.nan, 0, False

    def indices(self, numbers: Array) -> Array:
        """Each sample's place in the stream, from the numbers that the board gave them."""
        steps = np.diff(numbers, prepend=self._last) % _NUMBERS
        self._even_run = self._even_run + len(steps) if (steps == 1).all() else 0
        self._is_numbered |= self._even_run > _TRUSTED_RUN
        indices = self._index + np.cumsum(
            np.maximum(steps, 1) if self._is_numbered else np.ones(len(steps))
        )
        self._index, self._last = indices[-1], numbers[-1]
        return indices


def _board_of(file: Path) -> int:
    """The usual board whose layout has as many rows as the file has columns."""
    with file.open("rb") as lines:
        columns = len(re.split(rb"[\t,]", lines.readline(1 << 16)))
    for board in map(_board_id, ("cyton", "ganglion", "synthetic")):
        if _library().BoardShim.get_num_rows(board) == columns:
            return board
    raise SettingsError(f"Say which board made {file}, as in brainflow:playback:{file}@cyton.")
