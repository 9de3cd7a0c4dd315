"""What ties one person's session to an experiment: markers on their traces, and pulses going out."""

from collections import deque
from collections.abc import Sequence
from typing import Any

from streamecg.control.replay_state import Annotation
from streamecg.core.signal import plain_text
from streamecg.io.stream_header import marker_text
from streamecg.live.inlet_reader import InletReader
from streamecg.live.messages import Mark
from streamecg.live.publisher import Publisher
from streamecg.live.pulses import PulseClock
from streamecg.live.reporter import Reporter
from streamecg.live.stream_runner import StreamRunner
from streamecg.live.stream_watch import Markers

# The length of the source's bursts is known after this many seconds of signal.
_BURSTS_KNOWN = 1.5


class Experiment:
    """Shows the views the ``markers`` that arrive, and reports on the pulses, whose ``offsets`` are in ms.

    It also shows the ``annotations`` of a recording that is played.
    """

    def __init__(
        self,
        markers: deque[Markers],
        offsets: Sequence[float],
        publisher: Publisher,
        reporter: Reporter,
        annotations: deque[Annotation],
    ) -> None:
        self._annotations = annotations
        self._markers, self._reporter = markers, reporter
        self._pulses = PulseClock(offsets, publisher) if offsets else None

    def start(self) -> None:
        if self._pulses:
            self._pulses.start()

    def tick(self, runner: StreamRunner | None, reader: InletReader | None) -> None:
        """Passes on what has come in and gone out since the last call."""
        while self._markers:
            markers = self._markers.popleft()
            for row, stamp in zip(markers.rows, markers.stamps):
                if runner and runner.seconds:
                    text = plain_text(marker_text(row))
                    self._reporter.send(Mark("marker", runner.view_time(stamp), text))
        while runner and self._annotations and self._annotations[0].stamp <= runner.last_stamp:
            stamp, text, is_beat = self._annotations.popleft()
            kind: Any = "annotated beat" if is_beat else "marker"
            self._reporter.send(Mark(kind, runner.view_time(stamp), plain_text(text)))
        if self._pulses and runner and reader:
            self._report_pulses(self._pulses, runner, reader)

    def stop(self) -> None:
        if self._pulses:
            self._pulses.stop()
            self._reporter.say(f"In all: {self._pulses.timing}.")

    def _report_pulses(self, pulses: PulseClock, runner: StreamRunner, reader: InletReader) -> None:
        self._reporter.status.pulses = pulses.timing
        while pulses.fired:
            stamp, offset = pulses.fired.popleft()
            self._reporter.send(Mark("pulse", runner.view_time(stamp), f"{offset:+g}"))
        if runner.seconds > _BURSTS_KNOWN and (warning := pulses.warning(reader.chunk_seconds)):
            self._reporter.event("long bursts", warning, is_error=True)
