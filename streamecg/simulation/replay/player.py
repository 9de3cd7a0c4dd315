"""Plays a recording through LSL as a device would, faults included."""

import math
import threading
import uuid
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from streamecg.core.errors import SettingsError
from streamecg.core.signal import SignalInfo, plain_text
from streamecg.core.stage import Array
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.io.files.recording import Marker, Recording
from streamecg.io.lsl.library import pylsl
from streamecg.io.lsl.outlet import LINGER_SECONDS, SAMPLE_OVERHEAD, Outlet
from streamecg.io.stream_header import TRUTH_KEY, TRUTH_OF, TRUTH_PREFIX, StreamHeader
from streamecg.pipeline.plan import choose_preset
from streamecg.simulation.replay.noise_mixer import Noise, NoiseMixer
from streamecg.simulation.replay.reference_mixer import ReferenceMixer

# About what an amplifier sends at once.
_CHUNK_SECONDS = 0.01
# The most that a fast replay keeps for a slow consumer.
_BUFFERED_VALUES = 40_000_000
# Values a second that liblsl surely gets across, even on a busy machine.
_SLOWEST_TRANSFER = 2_000_000


def refuse_late_start(start: float, duration: float) -> None:
    if start >= duration:
        raise SettingsError(
            f"--start is {start:g}, but the recording lasts {duration:.1f} s; give less."
        )


def starting_at(recording: Recording, start: float) -> Recording:
    """Returns the recording without the samples and markers before ``start`` seconds."""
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


@dataclass(frozen=True)
class Playback:
    """How a recording is played, and with which faults.

    ``dropout`` and ``disconnect`` are (every, for) in seconds of signal; ``drift`` is in parts per
    million. With ``burst``, chunks have that size and are stamped as they are sent. With
    ``reference``, the noises come from a further channel. With ``truth``, the signal also goes out
    without them.
    """

    name: str
    replay_speed: float = 1.0
    chunk: int | None = None
    loop: bool = False
    wait: bool = False
    duration: float | None = None
    noises: tuple[Noise, ...] = ()
    seed: int = 0
    burst: int | None = None
    jitter: float = 0.0
    drift: float = 0.0
    dropout: tuple[float, float] | None = None
    disconnect: tuple[float, float] | None = None
    source_id: str = ""
    reference: bool = False
    truth: bool = False


def _during(fault: tuple[float, float] | None, seconds: float) -> bool:
    """Whether a fault that recurs as (every, for) is on at this time."""
    return fault is not None and seconds >= fault[0] and seconds % fault[0] < fault[1]


class Player:
    """Publishes a recording and its annotations. The outlets exist from the moment it is made."""

    def __init__(self, recording: Recording, playback: Playback) -> None:
        self._recording, self._playback = recording, playback
        mixer = ReferenceMixer if playback.reference else NoiseMixer
        self._mixer = mixer(recording, playback.noises, playback.seed)
        self._annotations = sorted((m.time, m.text) for m in recording.annotations())
        info, name = recording.info, playback.name
        kind = info.kind or ("EEG" if choose_preset(info) == "eeg" else "ECG")
        facts = {"speed": repr(playback.replay_speed), "recording": info.name}
        source_id = playback.source_id or f"replay:{name}"
        self._truth: Outlet | None = None
        if playback.truth:
            facts[TRUTH_KEY] = uuid.uuid4().hex
            truth = replace(info, name=f"{name}-truth", kind=kind)
            self._truth = self._open(
                StreamHeader(
                    truth, "double64", TRUTH_PREFIX + source_id, facts | {TRUTH_OF: source_id}
                )
            )
        facts["noise"] = ",".join(noise.source for noise in playback.noises)
        self._header = StreamHeader(
            replace(self._mixer.info, name=name, kind=kind), "double64", source_id, facts
        )
        self._outlet: Outlet | None = self._open(self._header)
        self._markers = None
        if self._annotations:
            markers = SignalInfo(0, ("annotation",), name=f"{name}-annotations", kind="Markers")
            self._markers = Outlet(StreamHeader(markers, "string", f"{source_id}-annotations"))
        self.stopping = threading.Event()

    def _open(self, header: StreamHeader) -> Outlet:
        """A new outlet, with room for a fast replay to get far ahead of the network."""
        most = min(
            self._recording.length, _BUFFERED_VALUES // (header.info.channels + SAMPLE_OVERHEAD)
        )
        return Outlet(header, buffered=most if self._playback.replay_speed > 1 else 0)

    def play(self) -> None:
        """Sends the recording at its pace, until it ends or ``stopping`` is set."""
        playback, fs, clock = self._playback, self._recording.info.fs, pylsl().local_clock
        while playback.wait and self._outlet and not self._outlet.has_consumers():
            if self.stopping.wait(0.005):
                break
        rate = fs * playback.replay_speed * (1 + playback.drift / 1e6)
        size = playback.burst or playback.chunk or max(round(_CHUNK_SECONDS * rate), 1)
        rng = np.random.default_rng(playback.seed)
        start, sent = math.nan, 0
        for chunk, truth in self._chunks(size):
            start = start if sent else clock()
            stamps = start + np.arange(sent, sent + len(chunk)) / rate
            late = rng.uniform(0, playback.jitter)
            # Against a deadline, so that the errors of each sleep do not add up.
            if self.stopping.wait(max(stamps[-1] + late - clock(), 0)):
                break
            if playback.burst:
                stamps = stamps[-1] + 1e-6 * np.arange(len(chunk))
            if _during(playback.disconnect, sent / fs):
                self._outlet = None
            elif not _during(playback.dropout, sent / fs):
                self._outlet = self._outlet or self._open(self._header)
                sent_stamps = (stamps + late).tolist()
                self._outlet.push(chunk, sent_stamps)
                if self._truth:
                    self._truth.push(truth, sent_stamps)
            self._mark(sent, len(chunk), start, rate)
            sent += len(chunk)
        # liblsl does not say what is still unsent, and drops it when the outlet closes.
        outlets = 2 if self._truth else 1
        values = outlets * sent * (self._header.info.channels + SAMPLE_OVERHEAD)
        unsent = min(values - (clock() - start) * _SLOWEST_TRANSFER, _BUFFERED_VALUES)
        self.stopping.wait(2 * LINGER_SECONDS + (unsent / _SLOWEST_TRANSFER if unsent > 0 else 0))
        self._outlet = self._markers = self._truth = None

    def _chunks(self, size: int) -> Iterator[tuple[Array, Array]]:
        """The recording with and without noise, in chunks of ``size``, looped and cut to the duration."""
        waiting = RingBuffer(self._header.info.channels)
        truth = RingBuffer(self._recording.info.channels)
        duration = self._playback.duration
        end = (
            math.inf
            if duration is None
            else round(duration * self._playback.replay_speed * self._recording.info.fs)
        )
        while waiting.end < end:
            for block in self._recording.blocks():
                part = block[: int(min(len(block), end - waiting.end))]
                waiting.append(self._mixer.add(part))
                truth.append(part)
                while len(waiting.rows) >= size:
                    yield waiting.take(size), truth.take(size)
                if waiting.end >= end:
                    break
            if not self._playback.loop:
                break
        if len(waiting.rows):
            yield waiting.rows, truth.rows

    def _mark(self, first: int, count: int, start: float, rate: float) -> None:
        """Sends the annotations of the ``count`` samples from ``first``."""
        if not self._markers:
            return
        fs, length = self._recording.info.fs, self._recording.length
        for lap in range(first // length, (first + count - 1) // length + 1):
            low, high = (
                bisect_left(self._annotations, ((index - lap * length - 0.5) / fs,))
                for index in (first, min(first + count, (lap + 1) * length))
            )
            for seconds, text in self._annotations[low:high]:
                self._markers.push(
                    [[plain_text(text)]], [start + (lap * length + seconds * fs) / rate]
                )
