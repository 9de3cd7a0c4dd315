"""One pipeline between stamped samples and the outlets."""

from collections.abc import Callable, Sequence

import numpy as np

from streamecg.core.messages import Samples
from streamecg.core.results import Beat, Event, Output
from streamecg.core.stage import Array
from streamecg.core.timeline import Piece
from streamecg.live.publisher import Publisher
from streamecg.pipeline.pipeline import Pipeline, join

# A longer gap is passed to the stages as this long, by when every one of them has noticed.
_LONGEST_FILL = 3.5
# Longer than any stage's delay.
_STAMPED_SECONDS = 40
# Beats are looked for, and spectra made, once this much signal has gathered.
_BEAT_SECONDS, _ANALYSIS_SECONDS = 0.02, 0.06


class Engine:
    """``start`` is the index that views know the first sample by. ``pace`` is the true length of
    a sample over its declared length; it corrects intervals and rates."""

    def __init__(
        self,
        pipeline: Pipeline,
        publisher: Publisher,
        start: int,
        announce: Callable[[Event], None],
        show: Callable[[Samples], None] | None,
    ) -> None:
        self.pipeline, self._publisher, self.start = pipeline, publisher, start
        self._announce, self._show = announce, show
        self._fs = pipeline.info.fs
        self.pace = 1.0
        size = round(_STAMPED_SECONDS * self._fs) + 8192
        self._stamps, self._real = np.zeros(size), np.zeros(size, bool)
        self.seen = self._cleaned = self._searched = self._analysed = self._shown = 0
        self._raw: list[Array] = []
        self._early: list[Output] = []
        self.last_stamp = self.last_pushed = np.nan

    def feed(self, piece: Piece) -> None:
        """Cleans and publishes; ``catch_up`` does the slower work."""
        samples, stamps, lost = piece
        if lost and self.seen:
            count = min(lost, round(_LONGEST_FILL * self._fs))
            step = (stamps[0] - self.last_stamp) / (lost + 1)
            filler = np.full((count, samples.shape[1]), np.nan)
            self._clean(filler, self.last_stamp + step * np.arange(1, count + 1), real=False)
        for first in range(0, len(stamps), 8192):
            if first:
                self.catch_up()
            self._clean(samples[first : first + 8192], stamps[first : first + 8192], real=True)
        self.last_stamp = float(stamps[-1])

    @property
    def unsearched(self) -> float:
        """Seconds of signal that wait for ``catch_up``; 0 while too few to be worth it."""
        seconds = (self.seen - self._searched) / self._fs
        return seconds if seconds >= _BEAT_SECONDS else 0.0

    def catch_up(self, *, everything: bool = False) -> None:
        if everything or self.unsearched:
            self._searched = self.seen
            found = self.pipeline.find_beats()
            if found.beats or found.events:
                self._publish(found)
                self._early.append(found)
        if everything or self.seen - self._analysed >= _ANALYSIS_SECONDS * self._fs:
            out = self.pipeline.analyse()
            self._publish(out)
            if self._show and self._raw:
                self._show(self._for_view(join([*self._early, out]) if self._early else out))
            self._analysed, self._raw, self._early = self.seen, [], []

    def finish(self) -> None:
        if self.seen:
            nothing = np.empty((0, self.pipeline.info.channels))
            self._push_clean(self.pipeline.clean(nothing, last=True))
            self._raw.append(nothing)
            self.catch_up(everything=True)

    def _clean(self, samples: Array, stamps: Array, real: bool) -> None:
        clean = self.pipeline.clean(samples)
        is_prompt = len(clean) == len(stamps) and self._cleaned == self.seen
        if is_prompt:
            self._cleaned += len(clean)
            if real:
                self._publisher.push("clean", clean, stamps.tolist())
                self.last_pushed = stamps[-1]
        at = self.seen % len(self._stamps)
        fits = at + len(stamps) <= len(self._stamps)
        places = (
            slice(at, at + len(stamps))
            if fits
            else np.arange(at, at + len(stamps)) % len(self._stamps)
        )
        self._stamps[places], self._real[places] = stamps, real
        self.seen += len(stamps)
        if not is_prompt:
            self._push_clean(clean)
        self._raw.append(samples)

    def _push_clean(self, clean: Array) -> None:
        places = np.arange(self._cleaned, self._cleaned + len(clean)) % len(self._stamps)
        self._cleaned += len(clean)
        real = self._real[places]
        if real.any():
            stamps = self._stamps[places[real]].tolist()
            self._publisher.push("clean", clean[real], stamps)
            self.last_pushed = stamps[-1]

    def _stamps_at(self, times: Array) -> tuple[Array, Array]:
        """Stamps of these times in the signal, and whether a real sample is there."""
        position = np.minimum(times * self._fs, self.seen - 1)
        whole = position.astype(int)
        here = whole % len(self._stamps)
        after = np.minimum(whole + 1, self.seen - 1) % len(self._stamps)
        step = (self._stamps[after] - self._stamps[here]) * (self._real[after] == self._real[here])
        return self._stamps[here] + (position - whole) * step, self._real[here]

    def _stamp_all(self, items: Sequence[Beat | Event]) -> list[float]:
        return list(self._stamps_at(np.array([item.time for item in items]))[0].tolist())

    def _publish(self, out: Output) -> None:
        push, pace = self._publisher.push, self.pace
        for suffix, beats in (("beats", out.beats), ("fetal-beats", out.fetal_beats)):
            if beats:
                rows = [[b.rr * pace, b.hr / pace, b.quality, b.rmssd * pace] for b in beats]
                push(suffix, rows, self._stamp_all(beats))
        if labelled := [beat for beat in out.labelled if beat.label]:
            push("events", [[beat.label] for beat in labelled], self._stamp_all(labelled))
        if out.events:
            push("events", [[str(event)] for event in out.events], self._stamp_all(out.events))
            for event in out.events:
                self._announce(event)
        for name, (values, times, _) in out.spectra.items():
            if len(times):
                stamps, real = self._stamps_at(times)
                values = np.abs(values) if values.dtype.kind == "c" else values
                push(name, values[real], stamps[real].tolist())

    def _for_view(self, out: Output) -> Samples:
        shift = self.start / self._fs

        def moved(beats: list[Beat]) -> list[Beat]:
            return [beat._replace(time=beat.time + shift, hr=beat.hr / self.pace) for beat in beats]

        spectra = {
            name: part._replace(times=part.times + shift) for name, part in out.spectra.items()
        }
        output = Output(
            out.clean, moved(out.beats), moved(out.labelled), moved(out.fetal_beats), [], spectra
        )
        raw = np.concatenate(self._raw)[:, self.pipeline.plan.channels]
        self._shown += len(out.clean)
        return Samples(
            self.start + self._analysed, raw, self.start + self._shown - len(out.clean), output
        )
