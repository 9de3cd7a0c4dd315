"""Gives each detected beat its class, and the probability that the atria are fibrillating."""

import math
from collections import deque
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from streamecg.core.beat_row import BeatRow
from streamecg.core.results import Beat
from streamecg.core.stage import Array
from streamecg.heart.beat_table import table_label
from streamecg.heart.candidates import Candidate
from streamecg.heart.detection.detector import Detection
from streamecg.heart.labels.checks import ClippingCheck, MirrorCheck, NormalBeatCheck
from streamecg.heart.labels.features import NAMES, VERDICTS, Describer
from streamecg.heart.labels.model import load_model
from streamecg.heart.labels.network import CLASSES
from streamecg.heart.labels.segments import LONGEST_WAIT, BeatCutter, Cut
from streamecg.heart.update import LIKELY_RHYTHM, RhythmProbability

UNKNOWN = "Q"
_LEAST_QUALITY = 0.4
# The chance that each class needs. A beat that has none of them is unknown.
_NEEDED = {"V": 0.45, "S": 0.4, "N": 0.5, "F": 0.5}
# Under this quality an ectopic class needs more, and at the least quality it needs certainty.
_CLEAR_QUALITY = 0.85
# In poor signal, only a complex as like the usual one as this is still believed to be normal.
_SURE_CORRELATION = 0.9
# A stricter bar leaves out large but true steps, and so lowers the variability.
_SURELY_NORMAL = 0.7
# The expected interval is this many times an S beat's, or the second for one that continues a run.
_ABRUPT, _ABRUPT_RUN, _LONGEST_RUN = 1.04, 1.12, 24
# A heart that is speeding up is expected to go on, by up to this factor from beat to beat.
_STEEPEST_TREND = 0.9
# A beat that is early by under 2.6 of the person's own small steps needs this chance to be S,
# unless one of this many beats before it was S.
_OWN_SWING, _SURELY_PREMATURE, _LONE_AFTER = -math.asinh(2.6), 0.6, 100
# Beats go missing while most of this many are under this quality, and then the others seem early.
_MISLED_BEATS, _MISSES_BEATS = 7, 0.7
_SURPRISE = NAMES.index("surprise")


class Verdict(NamedTuple):
    """A beat's label, with the probability of atrial fibrillation.

    ``fibrillation`` is NaN where the beat says nothing about it. ``is_sure`` is false for a normal
    beat that came near to being called something else.
    """

    label: str
    fibrillation: float
    is_sure: bool = True


def chances_of(verdicts: Array) -> dict[str, float]:
    """Returns each class's probability, from the network's log-odds of the classes and of fibrillation."""
    odds = [math.exp(min(max(verdict, -100), 100)) for verdict in verdicts[:-1].tolist()]
    total = sum(odds)
    chance = {name: value / total for name, value in zip(CLASSES, odds)}
    if verdicts[-1] > 0:  # every beat is early or late, and none is premature
        chance["N"], chance["S"] = chance["N"] + chance["S"], 0.0
    return chance


def decide(chance: dict[str, float], quality: float = 1.0) -> str:
    """Returns the first class whose probability is high enough for this signal quality, or else Q."""
    uncertainty = max(_CLEAR_QUALITY - quality, 0.0) / (_CLEAR_QUALITY - _LEAST_QUALITY)
    for name, needed in _NEEDED.items():
        if chance[name] > (needed if name == "N" else needed + uncertainty * (1 - needed)):
            return name
    return UNKNOWN


class Labeller:
    """Labels beats: it returns one verdict for each beat that it is given, in order.

    ``clipping`` is to be given the raw leads, no later than ``process`` gets them.
    """

    delay = LONGEST_WAIT

    def __init__(self, fs: float, leads: int, *, model: str = "default") -> None:
        self._model = None if model == "default" else load_model(model)
        self._cutter = BeatCutter(fs, leads)
        self._normal_interval = self._expected = math.nan
        self._run = self._seen = 0
        self._since_premature = _LONE_AFTER
        self._qualities: deque[float] = deque(maxlen=_MISLED_BEATS)
        self._normal_checks = [NormalBeatCheck() for _ in range(leads)]
        self._mirror_checks = [MirrorCheck() for _ in range(leads)]
        self.clipping = ClippingCheck(fs, leads)
        self._describer = Describer(leads, list(self._model.features) if self._model else ())

    def process(
        self, samples: Array, beats: Sequence[Detection], *, last: bool = False
    ) -> list[Verdict]:
        verdicts = [self._judge(cut) for cut in self._cutter.process(samples, beats, last=last)]
        self._seen += len(samples)
        self.clipping.forget(self._seen)
        return verdicts

    def _may_be_premature(self, cut: Cut) -> bool:
        """Tells whether the beat came abruptly enough to be a premature atrial one.

        A heart that speeds up by degrees has none.
        """
        shortening = _ABRUPT_RUN if self._run else _ABRUPT
        is_steady = self._expected < shortening * cut.before
        return not is_steady and self._run < _LONGEST_RUN

    def _expect_after(self, interval: float) -> None:
        trend, self._normal_interval = interval / self._normal_interval, interval
        self._expected = interval * (max(trend, _STEEPEST_TREND) if trend < 1 else 1.0)

    def _checked(self, label: str, cut: Cut, features: Array) -> str:
        """Returns the network's label, unless something that it cannot see speaks against it."""
        is_early = _ABRUPT_RUN * cut.before < self._normal_interval
        label = self._mirror_checks[cut.beat.lead].checked(label, cut.segment, is_early)
        if label == "S" and not self._may_be_premature(cut):
            label = "N"
        may_be_normal = self._normal_checks[cut.beat.lead].allows(cut, features, label == "N")
        if label == "N":
            is_uncertain = not may_be_normal
        elif label == "S":
            has_no_normal = not may_be_normal and math.isnan(self._normal_interval)
            is_uncertain = has_no_normal or median(self._qualities) < _MISSES_BEATS
        else:
            is_uncertain = self.clipping.cuts_off(cut.beat)
        return UNKNOWN if is_uncertain else label

    def _judge(self, cut: Cut) -> Verdict:
        features = self._describer.describe(cut)
        self._qualities.append(cut.beat.quality)
        is_poor = cut.beat.quality < _LEAST_QUALITY
        if features is None or (
            is_poor and (self._model or cut.beat.template_correlation < _SURE_CORRELATION)
        ):
            return Verdict(UNKNOWN, math.nan)
        verdicts = features[VERDICTS]
        chance = chances_of(verdicts)
        is_lone = self._since_premature >= _LONE_AFTER
        if is_lone and features[_SURPRISE] > _OWN_SWING and chance["S"] < _SURELY_PREMATURE:
            chance["N"], chance["S"] = chance["N"] + chance["S"], 0.0
        if self._model:
            label = self._model.classify(features)
        else:
            label = self._checked(decide(chance, cut.beat.quality), cut, features)
        self._since_premature = 0 if label == "S" else self._since_premature + 1
        self._run = self._run + 1 if label == "S" else 0
        if label == "N":
            self._expect_after(cut.before)
        is_sure = self._model is not None or chance["N"] > _SURELY_NORMAL
        return Verdict(label, 0.5 + 0.5 * math.tanh(0.5 * verdicts[-1]), is_sure)


# Atrial fibrillation is named after this many beats in a row at which it is likely.
_LIKELY_BEATS = 6


class Labelled(NamedTuple):
    """Beats with their labels, their rows, and what they say of atrial fibrillation."""

    beats: list[Beat]
    rows: list[BeatRow]
    rhythms: list[RhythmProbability]


class LabelQueue:
    """Holds beats until their classes are known. A beat that comes with a label keeps it.

    ``last_fibrillation`` is the time of the last beat at which atrial fibrillation was likely.
    """

    def __init__(self, fs: float, leads: int, model: str) -> None:
        self._labeller = Labeller(fs, leads, model=model)
        self._waiting: deque[tuple[Candidate, Beat]] = deque()
        self._likely_beats, self.last_fibrillation = 0, -math.inf

    def add_raw(self, raw: Array) -> None:
        """Takes the leads before any cleaning, no later than ``process`` gets them."""
        self._labeller.clipping.add(raw)

    def process(
        self, leads: Array, found: Sequence[tuple[Candidate, Beat]], last: bool
    ) -> Labelled:
        """Takes the next samples and the beats found in them, and returns the beats that now have labels."""
        self._waiting += found
        detections = [candidate.detection for candidate, _ in found]
        known = Labelled([], [], [])
        for label, fibrillation, is_sure in self._labeller.process(leads, detections, last=last):
            candidate, beat = self._waiting.popleft()
            row = candidate.labelled(label, is_sure, fibrillation)
            is_the_models = not candidate.is_final and row.label == table_label(label)
            known.beats.append(beat._replace(label=label if is_the_models else row.label))
            known.rows.append(row)
            known.rhythms.append(RhythmProbability("af", beat.time, fibrillation))
            if not math.isnan(fibrillation):
                is_likely = fibrillation > LIKELY_RHYTHM
                self._likely_beats = self._likely_beats + 1 if is_likely else 0
                if self._likely_beats >= _LIKELY_BEATS:
                    self.last_fibrillation = beat.time
        return known
