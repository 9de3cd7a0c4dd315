"""One signal in a playlist: its samples with added noise, its truth and its annotations."""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from streamecg.core.signal import SignalInfo, plain_text
from streamecg.core.stage import Array
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.io.files.recording import Recording, pieces_of
from streamecg.io.stream_header import (
    BEAT_LABELS,
    EVEN_STAMPS,
    TRUTH_KEY,
    TRUTH_OF,
    TRUTH_PREFIX,
    StreamHeader,
)
from streamecg.pipeline.plan import choose_preset
from streamecg.simulation.replay.item import Part, Push
from streamecg.simulation.replay.noise_mixer import NoiseMixer
from streamecg.simulation.replay.playback import Playback
from streamecg.simulation.replay.reference_mixer import ReferenceMixer
from streamecg.simulation.synthetic.built_in import SIGNALS as BUILT_IN

SIGNAL, TRUTH, ANNOTATIONS = "signal", "truth", "annotations"
# About what an amplifier sends at once.
_CHUNK_SECONDS = 0.01
# A loop's first values stay in memory, so that a lap does not begin with a search of the file.
_KEPT_VALUES = 1 << 22


def _blocks_from(recording: Recording, first: int) -> Iterator[Array]:
    for block in recording.blocks():
        if first < len(block):
            yield block[first:]
        first = max(first - len(block), 0)


class SignalItem:
    """A recording that is played as one stream. It has the form of ``Item``."""

    grace = 0.0
    awaited: Collection[str] = (SIGNAL,)

    def __init__(self, recording: Recording, playback: Playback, title: str = "") -> None:
        self._recording, self._playback, self._fs = recording, playback, recording.info.fs
        self.title, self.notes = title or recording.info.name, recording.notes
        self.length = recording.duration
        start, end = playback.stretch_of(self.length)
        self._first = int(start * self._fs)
        self._end = max(min(round(end * self._fs), recording.length), self._first + 1)
        self.start, self.end = self._first / self._fs, self._end / self._fs
        self._kept = self._first_samples() if playback.loop else np.empty((0, 0))
        played = replace(recording, blocks=lambda: self._blocks(self._first))
        mixer = ReferenceMixer if playback.reference else NoiseMixer
        self._mixer = mixer(played, playback.noises, playback.seed)
        self._annotations = sorted(recording.annotations(), key=lambda m: (m.time, m.text))
        self.signals: Mapping[str, Recording] = {SIGNAL: played}
        self.headers: Mapping[str, StreamHeader] = self._headers()
        channels = f"{recording.info.channels} ch{' and REF' if playback.reference else ''}"
        name = self.headers[SIGNAL].info.name
        self.summary = f"{name}: {channels}, {self._fs:g} Hz, {self.end - self.start:.0f} s"
        self.seek(self.start)

    def seek(self, position: float) -> float:
        self._next = min(round(position * self._fs), self._end - 1)
        self._unread = self._blocks(self._next)
        self._waiting = RingBuffer(self._recording.info.channels)
        return self._next / self._fs

    def next_part(self, pace: float, most: float) -> Part | None:
        playback, fs = self._playback, self._fs
        size = playback.burst or playback.chunk or max(round(_CHUNK_SECONDS * fs * pace), 1)
        size = round(min(size, self._end - self._next, most * fs))
        while len(self._waiting.rows) < size and (block := next(self._unread, None)) is not None:
            self._waiting.append(block)
        if not (size := min(size, len(self._waiting.rows))):
            return None
        samples, times, first = self._waiting.take(size), np.arange(size) / fs, self._next
        self._next += size
        pushes = [Push(SIGNAL, self._mixer.add(samples), times)]
        if playback.truth:
            pushes.append(Push(TRUTH, samples, times))
        low, high = (
            bisect_left(self._annotations, (index - 0.5) / fs, key=lambda marker: marker.time)
            for index in (first, self._next)
        )
        marks = [m._replace(time=m.time - first / fs) for m in self._annotations[low:high]]
        if marks:
            texts = np.array([[plain_text(mark.text)] for mark in marks], object)
            pushes.append(Push(ANNOTATIONS, texts, np.array([mark.time for mark in marks])))
        return Part(size / fs, times[-1], pushes, marks)

    def _first_samples(self) -> Array:
        count = min(self._end - self._first, _KEPT_VALUES // self._recording.info.channels)
        kept = RingBuffer(self._recording.info.channels)
        for block in _blocks_from(self._recording, self._first):
            kept.append(block[: count - kept.end])
            if kept.end == count:
                break
        return kept.rows

    def _blocks(self, first: int) -> Iterator[Array]:
        """The samples from this one on, out of memory as far as they are kept."""
        if 0 <= first - self._first < len(self._kept):
            yield from pieces_of(self._kept[first - self._first :])
            first = self._first + len(self._kept)
        yield from _blocks_from(self._recording, first)

    def _headers(self) -> dict[str, StreamHeader]:
        playback, info = self._playback, self._recording.info
        name = plain_text(playback.name or info.name) or "replay"
        usual = (
            "Signal"
            if info.labels[0] in BUILT_IN
            else "EEG"
            if choose_preset(info) == "eeg"
            else "ECG"
        )
        kind = info.kind or usual
        source_id, facts, headers = (
            playback.source_id or f"replay:{name}",
            {"recording": info.name},
            {},
        )
        if playback.truth:
            facts[TRUTH_KEY] = TRUTH
            truth = replace(info, name=f"{name}-truth", kind=kind)
            headers[TRUTH] = StreamHeader(
                truth, "double64", TRUTH_PREFIX + source_id, facts | {TRUTH_OF: source_id}
            )
        facts["noise"] = ",".join(noise.source for noise in playback.noises)
        # So that a run takes no number of pauses and jumps for a link that loses packets.
        if not (playback.burst or playback.jitter or playback.drift or playback.dropout):
            facts |= EVEN_STAMPS
        signal = replace(self._mixer.info, name=name, kind=kind)
        headers[SIGNAL] = StreamHeader(signal, "double64", source_id, facts)
        if self._annotations:
            markers = SignalInfo(0, ("annotation",), name=f"{name}-annotations", kind="Markers")
            has_beats = any(marker.is_beat for marker in self._annotations)
            facts = dict(BEAT_LABELS) if has_beats else {}
            headers[ANNOTATIONS] = StreamHeader(
                markers, "string", f"{source_id}-annotations", facts
            )
        return headers
