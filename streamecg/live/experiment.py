"""What ties a run to an experiment: markers coming in, and pulses going out."""

from collections import Counter
from collections.abc import Sequence

from streamecg.core.signal import plain_text
from streamecg.io.sinks.base import Sink
from streamecg.io.stream_header import marker_text
from streamecg.live.inlet_reader import InletReader
from streamecg.live.markers import Markers, MarkerWatch
from streamecg.live.messages import Mark
from streamecg.live.publisher import Publisher
from streamecg.live.pulses import PulseClock
from streamecg.live.reporter import Reporter
from streamecg.live.stream_runner import StreamRunner

# The length of the source's bursts is known after this many seconds of signal.
_BURSTS_KNOWN = 1.5


class Experiment:
    """Passes markers to the sinks and views, and reports on the pulses.

    ``markers`` names the marker streams, and ``offsets`` are those of the pulses, in ms.
    """

    def __init__(
        self,
        markers: Sequence[str],
        offsets: Sequence[float],
        publisher: Publisher,
        reporter: Reporter,
    ) -> None:
        self._publisher, self._reporter = publisher, reporter
        self._watch = MarkerWatch(markers)
        # The markers of each stream in that recording.
        self._counts: Counter[str] = Counter()
        self._counted: Sink | None = None
        self._pulses = PulseClock(offsets, publisher) if offsets else None

    def start(self) -> None:
        self._watch.start()
        if self._pulses:
            self._pulses.start()

    def follow(self, name: str) -> None:
        """Takes the markers of one more stream."""
        self._watch.follow(name)

    def add(self, markers: Markers) -> None:
        """Takes markers that did not come from a stream."""
        self._watch.arrived.append(markers)

    def tick(self, runner: StreamRunner | None, reader: InletReader | None) -> None:
        """Passes on what has come in and gone out since the last call."""
        watch, reporter = self._watch, self._reporter
        watch.is_recording = bool(self._publisher.recording)
        if self._publisher.recording is not self._counted:
            self._counted, self._counts = self._publisher.recording, Counter()
        while watch.notices:
            reporter.say(watch.notices.popleft())
        while watch.arrived:
            markers = watch.arrived.popleft()
            self._publisher.store(markers.stream, markers.rows, markers.stamps)
            self._counts[markers.asked_as] += len(markers.stamps)
            for row, stamp in zip(markers.rows, markers.stamps):
                if runner and runner.seconds:
                    reporter.send(
                        Mark("marker", runner.view_time(stamp), plain_text(marker_text(row)))
                    )
        reporter.status.marker_streams = tuple(
            stream._replace(received=self._counts[stream.name]) for stream in watch.streams
        )
        if self._pulses and runner and reader:
            self._report_pulses(self._pulses, runner, reader)

    def stop(self) -> None:
        self._watch.stop()
        self.tick(None, None)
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
