"""The figures in ``STEM-summary.json``."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from streamecg.core.channels import GOOD, STATE_NAMES
from streamecg.core.errors import as_sentence
from streamecg.core.output import Output
from streamecg.core.results import Beat
from streamecg.core.stage import Array
from streamecg.core.version import VERSION
from streamecg.heart.episodes import TITLES, Episode
from streamecg.heart.search import OTHER_HEARTS
from streamecg.io.files.clean_signal import FORMAT_VERSION
from streamecg.measures import CANCELLER, CHANNELS
from streamecg.measures.canceller import HEART_CANCELLED, decibels
from streamecg.measures.heart_rate import mean_rate
from streamecg.measures.plugins import FAILED
from streamecg.pipeline.cancellers import FAULT, references_text
from streamecg.pipeline.pipeline import Pipeline
from streamecg.settings import Settings
from streamecg.study.spans import Span, cautions

_SHORTEST_SECONDS = 3.0
_NOTICEABLE_DB = 0.1
# A channel is named if it was bad for this share of the time.
_NAMED_SHARE, _MOST_NAMED = 0.05, 12
_FAULTS = {
    "flat": "is flat, as when no electrode is attached",
    "missing": "is mostly missing",
    "noisy": "holds noise or another kind of signal",
    "pulses": "holds bare pulses with no T waves, as from a trigger or knocks",
}


def _why_no_beats(pipeline: Pipeline, seconds: float, fault: str) -> str:
    """Returns the likely reason that no beats were found, and the option to try.

    ``fault`` is the reason that was given longest.
    """
    info, plan = pipeline.info, pipeline.plan
    if plan.settings.preset == "eeg" and (not plan.leads or plan.heart_is_unsure):
        verb = "found" if plan.leads else "sought"
        return (
            f"No beats were {verb}: the signal is taken for EEG. If a channel is an ECG, give "
            "--lead NAME; if all are, give --preset ecg."
        )
    if seconds < _SHORTEST_SECONDS:
        return (
            f"No beats were found: at {info.fs:g} Hz the signal lasts only {seconds:.2g} s. If "
            "that rate is wrong, give --fs; if the file holds intervals, give --intervals."
        )
    searched = ", ".join(info.labels[c] for c in plan.leads)
    others = [label for c, label in enumerate(info.labels) if c not in plan.leads]
    remedies = []
    if others:
        remedies.append(f"name the ECG with --lead (there is also {', '.join(others[:8])})")
    if fault not in ("flat", "missing", "pulses"):
        remedies.append(f"give --fs if the rate is not {info.fs:g} Hz")
    cause = _FAULTS.get(fault, "shows no QRS complexes")
    return f"No beats were found: {searched} {cause}. Look at it with --plot{', or '.join(['', *remedies])}."


def _known(value: float) -> float | None:
    return round(value, 3) if math.isfinite(value) else None


class _Tally:
    """Counts beats, and keeps the lowest and highest running rate."""

    def __init__(self) -> None:
        self.count, self._lowest, self._highest = 0, math.inf, -math.inf

    def add(self, beats: Sequence[Beat]) -> None:
        rates = [beat.hr for beat in beats if not math.isnan(beat.hr)]
        self.count += len(beats)
        self._lowest = min([self._lowest, *rates])
        self._highest = max([self._highest, *rates])

    def heart_rate(self, table: Array) -> dict[str, float | None]:
        """The mean is that of the ``JUDGED`` rows, as in the table of epochs."""
        mean = mean_rate(table["rr"][table["is_rated"]])
        return {"mean": _known(mean), "min": _known(self._lowest), "max": _known(self._highest)}


class Summary:
    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._beats, self._fetal = _Tally(), _Tally()
        self._classes: Counter[str] = Counter()
        self._leads: Counter[str] = Counter()
        self.unusable: list[dict[str, Any]] = []
        self._hints: list[str] = []
        self._failures: list[str] = []
        self._cautions: dict[str, str] = {}
        self._reference_faults = 0

    def add(self, out: Output) -> None:
        self._beats.add(out.labelled)
        self._fetal.add(out.fetal_beats)
        self._classes.update([beat.label for beat in out.labelled if beat.label])
        self._leads.update([self._pipeline.info.labels[beat.lead] for beat in out.labelled])
        for event in out.events:
            if event.kind in ("signal lost", "signal back"):
                self._close_stretch(event.time)
            self._reference_faults += event.kind == FAULT
            if event.kind == FAILED:
                self._failures.append(event.detail)
            if event.kind in (OTHER_HEARTS, HEART_CANCELLED):
                self._cautions[event.kind] = f"{event.kind.capitalize()}: {event.detail}."
            if event.kind == "hint":
                self._hints.append(as_sentence(event.detail))
            if event.kind == "signal lost":
                self.unusable.append(
                    {"start": _known(event.time), "end": None, "reason": event.detail}
                )

    def advice(self, seconds: float) -> list[str]:
        """What to try if a plug-in failed, a heart is in doubt, or beats are too fast or absent.

        Call ``result`` first.
        """
        is_explained = self._beats.count or (self._hints and self._pipeline.plan.leads)
        no_beats = [] if is_explained else [self._no_beats(seconds)]
        return [*self._failures, *self._cautions.values(), *self._hints, *no_beats]

    def _no_beats(self, seconds: float) -> str:
        faults: Counter[str] = Counter()
        for stretch in self.unusable:
            faults[stretch["reason"]] += stretch["end"] - stretch["start"]
        return _why_no_beats(
            self._pipeline, seconds, max(faults, key=faults.__getitem__, default="")
        )

    def _canceller(self) -> dict[str, Any] | None:
        """What the cancellers used, and the dB that they took out of each channel if that was measured."""
        table, measure = self._pipeline.plan.table, self._pipeline.steps.measures.get(CANCELLER)
        if not table.all_references:
            return None
        removed = zip(measure.track.fields, decibels(*measure.totals).tolist()) if measure else ()
        return {
            "uses": references_text(table),
            "removed": {label: _known(value) for label, value in removed},
            "faults": self._reference_faults,
        }

    def _bad_channels(self) -> dict[str, dict[str, float]]:
        """For each channel that was ever bad, the share of the time for which it had each bad state."""
        if not (measure := self._pipeline.steps.measures.get(CHANNELS)):
            return {}
        shares = measure.seconds / measure.seconds.sum(axis=0).clip(1)
        bad: dict[str, dict[str, float]] = {}
        for state, column in zip(*shares.nonzero()):
            if state != GOOD:
                own = bad.setdefault(measure.track.fields[column], {})
                own[STATE_NAMES[state]] = round(float(shares[state, column]), 3)
        return bad

    def _close_stretch(self, time: float) -> None:
        if self.unusable and self.unusable[-1]["end"] is None:
            self.unusable[-1]["end"] = _known(time)

    def result(
        self,
        source: str,
        samples: int,
        start: datetime | None,
        notes: Sequence[str],
        tables: tuple[Array, Array],
    ) -> dict[str, Any]:
        """Returns the summary, without what ``with_variability`` adds.

        ``tables`` have the ``JUDGED`` rows of the heart, and of a fetus.
        """
        pipeline, info = self._pipeline, self._pipeline.info
        self._close_stretch(samples / info.fs)
        result = {
            "format_version": FORMAT_VERSION,
            "version": VERSION,
            "models": pipeline.models,
            "source": source,
            "start": start and start.isoformat(),
            "fs": info.fs,
            "samples": samples,
            "duration": _known(samples / info.fs),
            "channels": pipeline.clean_info.labels,
            "settings": pipeline.settings.as_dict(),
            "hum": _known(pipeline.steps.cleaner.hum or math.nan),
            "references": [info.labels[c] for c in pipeline.plan.table.all_references],
            "canceller": self._canceller(),
            "bad_channels": self._bad_channels(),
            "has_heart": pipeline.plan.says_ecg or self._beats.count > 0,
            "beats": self._beats.count,
            "beats_by_class": dict(sorted(self._classes.items())),
            "beats_by_lead": dict(self._leads),
            "heart_rate": self._beats.heart_rate(tables[0]),
            "unusable": self.unusable,
            "notes": [*notes],
        }
        if self._failures:
            result["plugin_errors"] = self._failures
        if further := pipeline.steps.spectra.further:
            result["further_spectra"] = [*further]
        if pipeline.fetal_vitals:
            result |= {
                "fetal_beats": self._fetal.count,
                "fetal_heart_rate": self._fetal.heart_rate(tables[1]),
            }
        return result


def is_plain_eeg(summary: dict[str, Any]) -> bool:
    """Whether it is of an EEG with no ECG beside it, in which beats are not missed."""
    return summary["settings"]["preset"] == "eeg" and not summary.get("has_heart", True)


def channel_lines(summary: dict[str, Any]) -> list[str]:
    """Names the channels that were bad for a noticeable time, the worst first. It is empty if none was."""
    bad = summary.get("bad_channels", {})
    shares = sorted(((sum(bad[label].values()), label) for label in bad), key=lambda pair: -pair[0])
    named = [
        f"{label} {' or '.join(bad[label])} for {share:.0%}"
        for share, label in shares
        if share >= _NAMED_SHARE
    ]
    more = f", and {len(named) - _MOST_NAMED} more" if len(named) > _MOST_NAMED else ""
    return [f"Bad channels: {', '.join(named[:_MOST_NAMED])} of the time{more}."] if named else []


def episode_counts(episodes: Sequence[Episode]) -> dict[str, int]:
    counts = Counter(episode.kind for episode in episodes)
    return {kind: counts[kind] for kind in TITLES if kind in counts}


def episode_lines(summary: dict[str, Any]) -> list[str]:
    """Counts the episodes of each kind. It is empty if there were none."""
    counts = ", ".join(f"{TITLES[kind]} {n}" for kind, n in summary.get("episodes", {}).items())
    return [f"Episodes: {counts}."] if counts else []


def canceller_lines(summary: dict[str, Any]) -> list[str]:
    """Says which references were used and what they took out. It is empty if there was no canceller."""
    if not (canceller := summary.get("canceller")):
        return []
    line = f"References: {canceller['uses']}."
    removed = {label: value for label, value in canceller["removed"].items() if value is not None}
    if removed and max(map(abs, removed.values())) < _NOTICEABLE_DB:
        line += f" They changed no channel's power by {_NOTICEABLE_DB} dB."
    elif len(removed) == 1:
        line += f" They took out {max(removed.values()):.1f} dB."
    elif removed:
        most, usual = max(removed, key=removed.__getitem__), statistics.median(removed.values())
        line += f" They took {removed[most]:.1f} dB out of {most}, "
        line += f"and {usual:z.1f} dB out of the median channel."
    if count := canceller["faults"]:
        times = "Once" if count == 1 else f"{count} times"
        line += f" {times}, a reference did not fit the signal and was left out for a while."
    return [line]


def summary_of_beats(
    source: str,
    beats: Sequence[Beat],
    table: Array,
    duration: float,
    settings: Settings,
    notes: Sequence[str],
) -> dict[str, Any]:
    """Returns the summary of a file that has beats but no signal."""
    tally = _Tally()
    tally.add(beats)
    return {
        "format_version": FORMAT_VERSION,
        "version": VERSION,
        "source": source,
        "duration": _known(duration),
        "settings": settings.as_dict(),
        "beats": tally.count,
        "beats_by_class": dict(sorted(Counter(beat.label for beat in beats if beat.label).items())),
        "heart_rate": tally.heart_rate(table),
        "unusable": [],
        "notes": [*notes],
    }


def with_variability(
    summary: dict[str, Any], whole: Span, corrected: int, warnings: Sequence[str]
) -> dict[str, Any]:
    return summary | {
        "variability": {name: _known(value) for name, value in whole.measures.items()},
        "coverage": _known(whole.coverage),
        "corrected": corrected,
        "flags": whole.flags,
        "notes": [*summary["notes"], *warnings, *(cautions(whole) if summary["beats"] else ())],
    }
