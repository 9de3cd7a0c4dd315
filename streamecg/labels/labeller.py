"""Gives each detected beat its class."""

from collections.abc import Sequence

from streamecg.beats.detector import Detection
from streamecg.core.stage import Array
from streamecg.labels.features import LONGEST_WAIT, FeatureStream
from streamecg.labels.model import load_model

UNKNOWN = "Q"
_LEAST_QUALITY = 0.4


class Labeller:
    """Returns one label for each beat that it is given, in order."""

    delay = LONGEST_WAIT

    def __init__(self, fs: float, leads: int, *, model: str = "default") -> None:
        self._model = load_model(model)
        self._features = FeatureStream(fs, leads, cyclic=self._model.needs_cyclic)

    def process(
        self, samples: Array, beats: Sequence[Detection], *, last: bool = False
    ) -> list[str]:
        described = self._features.process(samples, beats)
        if last:
            described += self._features.flush([])
        return [
            UNKNOWN
            if features is None or beat.quality < _LEAST_QUALITY
            else self._model.classify(features)
            for beat, features in described
        ]
