"""Markers that a recording holds as steps in a trigger channel."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from streamecg.core.channels import is_trigger
from streamecg.core.signal import SignalInfo, plain_text
from streamecg.core.stage import Array
from streamecg.io.files.recording import Marker, Recording

# A channel that changes more often than this, with these seconds of grace, is a signal or a counter.
_MOST_A_SECOND, _GRACE_SECONDS = 10, 10
# Scaling in a file leaves codes this far from whole numbers.
_WHOLE_WITHIN = 0.01
_BIOSEMI_CODE_BITS = 0xFFFF


def with_trigger_markers(recording: Recording) -> Recording:
    """With those of its trigger channels beside its own, each once, in order and as plain text."""
    info = recording.info

    def annotations() -> list[Marker]:
        own = recording.annotations()
        events = [marker for marker in own if not marker.is_beat]
        places = {round(marker.time * info.fs) for marker in events}
        steps = trigger_markers(info, recording.blocks, alone=not own)
        steps = [marker for marker in steps if round(marker.time * info.fs) not in places]
        return sorted(marker._replace(text=plain_text(marker.text)) for marker in (*own, *steps))

    return replace(recording, annotations=annotations)


def trigger_markers(
    info: SignalInfo, blocks: Callable[[], Iterator[Array]], *, alone: bool
) -> list[Marker]:
    """A marker for each step to a whole value other than 0; with several channels, it names its own.

    A channel is 0 before it starts, and keeps its value through missing samples. One that never
    changes may just be idle, so it counts only if the recording is otherwise ``alone``, with no marker.
    """
    channels = enumerate(zip(info.labels, info.types))
    found: dict[int, list[tuple[int, int]]] = {c: [] for c, about in channels if is_trigger(*about)}
    last, changing = dict.fromkeys(found, np.nan), set()
    seen = 0
    for block in filter(len, blocks()) if found else ():
        for c, steps in list(found.items()):
            present = np.flatnonzero(np.isfinite(block[:, c]))
            if not len(values := block[present, c]):
                continue
            if info.labels[c] == "Status":  # BioSemi keeps the amplifier's state in the upper bits
                values = np.round(values) % (_BIOSEMI_CODE_BITS + 1)
            jumps = np.diff(values, prepend=last[c])  # NaN for the very first
            at = np.flatnonzero((jumps != 0) & (values != 0))
            steps += zip((seen + present[at]).tolist(), map(round, values[at].tolist()))
            changing |= {c} if (np.abs(jumps) > 0).any() else set()
            last[c] = values[-1]
            is_whole = np.abs(values - np.round(values)).max() < _WHOLE_WITHIN
            seconds = (seen + len(block)) / info.fs + _GRACE_SECONDS
            if not is_whole or len(steps) > _MOST_A_SECOND * seconds:
                del found[c]
        seen += len(block)
    used = {c: steps for c, steps in found.items() if steps and c in changing}
    if alone and not used and len(found) == 1:
        used = found
    return [
        Marker(sample / info.fs, f"{info.labels[c]} {code}" if len(used) > 1 else str(code))
        for c, steps in used.items()
        for sample, code in steps
    ]
