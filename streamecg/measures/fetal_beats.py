"""The beats of a fetus, in abdominal leads from which the mother has been taken out."""

from streamecg.core.results import Vitals
from streamecg.core.tracks import Rows, beat_rows, beat_track
from streamecg.heart.candidates import Candidate, unlabelled_row
from streamecg.heart.fetal import FetalDetector
from streamecg.measures.base import Context, Update
from streamecg.measures.beat_series import BeatSeries

_SILENCE_SECONDS = 3.0


class FetalBeats:
    """Searches the cleaned channels for fetal beats, knowing where the mother's beats were."""

    def __init__(self, context: Context) -> None:
        self._fs, self._lead = context.info.fs, context.channels[0]
        self._clean_lag = round(context.clean_delay * self._fs)
        self._detector = FetalDetector(self._fs, context.info.channels)
        self._series = BeatSeries(self._fs, context.hrv_window)
        self._seen = 0
        self.track = beat_track(
            "fetal-beats", context.clean_delay + self._detector.delay, context.hrv_window
        )

    @property
    def vitals(self) -> Vitals:
        last = self._series.last
        if last is None or self._seen / self._fs - last.time > _SILENCE_SECONDS:
            return Vitals(reason="no beats")
        (spread,) = self._series.window.time_domain([last.time])
        return Vitals(last.hr, last.quality, "", spread.rmssd, spread.sdnn, spread.pnn50)

    def process(self, update: Update) -> Rows:
        self._seen += len(update.clean)
        mother = [(b.time * self._fs, round((b.time + b.delay) * self._fs)) for b in update.beats]
        found = self._detector.process(update.clean, mother)
        found += self._detector.flush() if update.last else []
        late = [item._replace(known_at=item.known_at + self._clean_lag) for item in found]
        rows = [unlabelled_row(item, self._fs, self._lead, self._lead) for item in late]
        return beat_rows(self.track, self._series.add([*map(Candidate, late, rows)]))
