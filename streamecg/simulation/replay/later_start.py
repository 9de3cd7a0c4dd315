"""A recording from some moment on, for ``replay --start``."""

from collections.abc import Iterator
from dataclasses import replace

from streamecg.core.errors import SettingsError
from streamecg.core.stage import Array
from streamecg.io.files.recording import Marker, Recording


def refuse_late_start(start: float, duration: float) -> None:
    if start >= duration:
        raise SettingsError(
            f"--start is {start:g}, but the recording lasts {duration:.1f} s; give less."
        )


def starting_at(recording: Recording, start: float) -> Recording:
    """Without the samples and markers before these seconds."""
    skipped, fs = int(start * recording.info.fs), recording.info.fs
    refuse_late_start(start, recording.duration)

    def blocks() -> Iterator[Array]:
        left = skipped
        for block in recording.blocks():
            if left < len(block):
                yield block[left:]
            left = max(left - len(block), 0)

    def annotations() -> list[Marker]:
        moved = (
            marker._replace(time=marker.time - skipped / fs) for marker in recording.annotations()
        )
        return [marker for marker in moved if marker.time * fs >= -0.5]

    return replace(
        recording, length=recording.length - skipped, blocks=blocks, annotations=annotations
    )
