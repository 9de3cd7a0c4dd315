"""Puts given beats in the place of a search's own, and keeps what else it finds."""

import math

import numpy as np

from streamecg.heart.beat_table import DOUBTFUL_QUALITY, GivenBeats
from streamecg.heart.detection.detector import Detection, Finding, LeadStatus

_DELAY_SECONDS = 0.1


class GivenSearch:
    def __init__(self, given: GivenBeats, fs: float) -> None:
        self._beats, self._fs = given.kept(), fs
        self._known_at = np.ceil((self._beats["time"] + _DELAY_SECONDS) * fs)
        self._next = self._lead = self._seen = 0

    def replace(
        self, found: list[Finding], samples: int, last: bool
    ) -> tuple[list[Finding], list[str]]:
        """For a block of ``samples``: the findings, and the label of each beat among them."""
        self._seen += samples
        end = int(np.searchsorted(self._known_at, math.inf if last else self._seen, "right"))
        due, self._next = slice(self._next, end), end
        given = [
            Detection(
                time * self._fs,
                int(min(known_at, self._seen)),
                0,
                1.0 if trusted else DOUBTFUL_QUALITY,
                1.0,
                joined,
            )
            for (time, _, joined, trusted, _), known_at in zip(
                self._beats[due].tolist(), self._known_at[due]
            )
        ]
        others = [item for item in found if not isinstance(item, Detection)]
        merged: list[Finding] = []
        for item in sorted([*others, *given], key=lambda item: item.known_at):
            self._lead = item.lead if isinstance(item, LeadStatus) else self._lead
            merged.append(item._replace(lead=self._lead) if isinstance(item, Detection) else item)
        return merged, self._beats["label"][due].tolist()
