"""Describes each beat by every feature that a model may ask for."""

import math
from collections.abc import Collection

import numpy as np

from streamecg.core.stage import Array
from streamecg.heart.labels import network, patient_features
from streamecg.heart.labels.cyclic_features import CHAINS
from streamecg.heart.labels.segments import Cut

NAMES = [
    *patient_features.NAMES,
    *network.NAMES,
    *(name for chain in CHAINS for name in chain.names),
]


def columns_of(names: list[str]) -> slice:
    first = NAMES.index(names[0])
    return slice(first, first + len(names))


_PATIENT, VERDICTS = columns_of(patient_features.NAMES), columns_of(network.NAMES)


class Describer:
    """Computes the features of each beat in turn.

    Cyclic features take most of the time, so they are left at zero unless ``wanted`` names one.
    """

    def __init__(self, leads: int, wanted: Collection[str]) -> None:
        self._patients = [patient_features.PatientFeatures() for _ in range(leads)]
        self._networks, self._follows_gap = network.BeatNetworks(), False
        self._chains = [
            (chain, columns_of(chain.names)) for chain in CHAINS if set(chain.names) & set(wanted)
        ]

    def describe(self, cut: Cut) -> Array | None:
        """Returns the values of ``NAMES``, or None if part of the beat is missing."""
        self._follows_gap |= not cut.beat.joined
        if cut.segment is None:
            return None
        features, patient = np.zeros(len(NAMES)), self._patients[cut.beat.lead]
        if (
            self._follows_gap
            and (interval := cut.after if math.isnan(cut.before) else cut.before) > 0
        ):
            self._follows_gap = False
            if patient.follow_new_rate(interval):
                self._networks = network.BeatNetworks()
        features[_PATIENT] = patient.describe(cut.segment, cut.before, cut.after)
        features[VERDICTS] = self._networks.step(cut, features[_PATIENT])
        for chain, columns in self._chains:
            features[columns] = chain.features(cut)
        return features
