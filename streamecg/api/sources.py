"""What ``process`` can be given, as recordings."""

import os
import sys
from typing import Any

from streamecg.core.errors import SettingsError
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import as_block, as_columns
from streamecg.io.files.decimation import at_supported_rate
from streamecg.io.files.recording import ReadOptions, Recording
from streamecg.io.files.triggers import with_trigger_markers


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def recording_of(source: Any, info: SignalInfo | float | None) -> Recording:
    """Of an MNE ``Raw``, a pandas table or an array, resampled if it must be."""
    # Neither library is loaded for this: whoever has such an object has loaded it.
    if "mne.io" in sys.modules and isinstance(source, sys.modules["mne.io"].BaseRaw):
        from streamecg.io.files.mne_reader import recording_of_raw

        recording = recording_of_raw(source)
        if info is not None and info != recording.info.fs:
            raise SettingsError(
                "A Raw has its own rate and channels; give process nothing beside it."
            )
    elif type(source).__name__ in ("DataFrame", "Series") and not isinstance(info, SignalInfo):
        from streamecg.io.files.data_frame import recording_of_frame

        recording = recording_of_frame(source, ReadOptions(fs=info or source.attrs.get("fs")))
    else:
        recording = _recording_of_array(source, info)
    return at_supported_rate(with_trigger_markers(recording))


def _recording_of_array(samples: Any, info: SignalInfo | float | None) -> Recording:
    if info is None:
        raise SettingsError(
            "Give the samples' rate in Hz, as in process(samples, 250); or a path, an MNE Raw or a DataFrame."
        )
    try:
        block = (
            as_block(samples, info.channels)
            if isinstance(info, SignalInfo)
            else as_columns(samples)
        )
    except SettingsError:
        raise
    except (TypeError, ValueError):
        raise SettingsError(
            f"A {type(samples).__name__} like this is no array of numbers; pass one, a path, "
            "an MNE Raw or a DataFrame."
        ) from None
    if not isinstance(info, SignalInfo):
        info = SignalInfo(float(info), ("",) * block.shape[1])
    return Recording("array", info, len(block), lambda: iter([block]))
