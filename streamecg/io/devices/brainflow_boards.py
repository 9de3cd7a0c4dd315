"""What BrainFlow's boards are called, how each is reached, and what its channels hold."""

import difflib
import re
from pathlib import Path
from typing import Any

from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.signal import SignalInfo
from streamecg.io.devices import sample_numbers as numbers

PLAYBACK = "playback_file"
# By BrainFlow's name for the board, and as its drivers' sources have it.
_NUMBERINGS = {
    "cyton": numbers.CYTON,
    "cyton_daisy": numbers.DAISY,
    "ganglion(_native)?": numbers.GANGLION,
    r"muse_(2|s|2016)(_bled)?": numbers.MUSE,
}
_UNITS = {"shimmer3": "counts", "ant_neuro.*": "V"}
_ON_A_SERIAL_PORT = "cyton|cyton_daisy|ganglion|.*_bled|shimmer3|freeeeg.*|neuropawn.*|ironbci.*"


def library() -> Any:
    try:
        import brainflow
    except ImportError:
        raise StreamEcgError("brainflow: needs BrainFlow: pip install brainflow") from None
    brainflow.BoardShim.disable_board_logger()
    return brainflow


def board_id(name: str) -> int:
    """BrainFlow's number for a board that is given by a name such as cyton, or by that number."""
    ids = {b.name.lower().removesuffix("_board"): b.value for b in library().BoardIds}
    # The streaming board is no hardware, and listens to the network.
    ids = {key: value for key, value in ids.items() if key not in ("no", "streaming")}
    key = name.lower().replace("-", "_").removesuffix("_board")
    number = (
        int(name)
        if re.fullmatch(r"-?\d+", name)
        else ids.get(PLAYBACK if key == "playback" else key)
    )
    if number is None or number not in ids.values():
        close = ", ".join(
            difflib.get_close_matches(key, ids) or ("cyton", "cyton_daisy", "ganglion")
        )
        raise SettingsError(
            f"BrainFlow has no board {name!r}; use brainflow:BOARD[:PORT], with a board such as {close}."
        )
    return number


def board_of(file: Path) -> int:
    """The usual board whose layout has as many rows as the file has columns."""
    with file.open("rb") as lines:
        columns = len(re.split(rb"[\t,]", lines.readline(1 << 16)))
    for board in map(board_id, ("cyton", "ganglion", "synthetic")):
        if library().BoardShim.get_num_rows(board) == columns:
            return board
    raise SettingsError(f"Say which board made {file}, as in brainflow:playback:{file}@cyton.")


def _is(board: int, names: str) -> bool:
    return bool(re.fullmatch(names, library().BoardIds(board).name.lower().removesuffix("_board")))


def needs_serial_port(board: int) -> bool:
    return _is(board, _ON_A_SERIAL_PORT)


def sample_numbers(board: int) -> numbers.KnownNumbers | numbers.UnknownNumbers:
    known = [numbering for names, numbering in _NUMBERINGS.items() if _is(board, names)]
    return numbers.KnownNumbers(known[0]) if known else numbers.UnknownNumbers()


def signals(board: int) -> tuple[list[int], SignalInfo]:
    """The rows of BrainFlow's table that hold ECG or EEG, and what they are at the usual rate."""
    layout = library().BoardShim.get_board_descr(board)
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
