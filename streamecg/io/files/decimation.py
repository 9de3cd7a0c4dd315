"""Resamples a recording that is too fast for the stages."""

import math
from dataclasses import replace
from pathlib import Path

from streamecg.core.signal import HIGHEST_RATE, is_supported_rate
from streamecg.io.files.digest import SampleDigest
from streamecg.io.files.reading import locate, open_recording
from streamecg.io.files.recording import ReadOptions, Recording


def open_for_processing(name: str | Path, options: ReadOptions) -> Recording:
    """The recording that ``name`` stands for, resampled if it must be."""
    recording = open_recording(name if isinstance(name, Path) else locate(name), options)
    digest = SampleDigest(recording.blocks)
    return at_supported_rate(replace(recording, blocks=digest.blocks, digest=digest))


def at_supported_rate(recording: Recording) -> Recording:
    """With a note, if it is resampled. A rate that is too low or no number is left for others to refuse."""
    info = recording.info
    if not HIGHEST_RATE < info.fs < math.inf or is_supported_rate(info.fs):
        return recording
    from streamecg.dsp.resample import decimate, decimated_rate

    fs = decimated_rate(info.fs)
    return replace(
        recording,
        info=replace(info, fs=fs),
        length=math.ceil(recording.length / round(info.fs / fs)),
        blocks=lambda: decimate(recording.blocks(), info.fs, info.channels),
        notes=[*recording.notes, f"The recording's {info.fs:g} Hz is resampled to {fs:g} Hz."],
    )
