"""The streaming beat detector."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array, as_block
from streamecg.dsp.missing import GapBridge
from streamecg.dsp.ring_buffer import RingBuffer
from streamecg.heart.detection import lead_choice, signal_faults
from streamecg.heart.detection.lead_scan import LeadScan
from streamecg.heart.detection.network import HOP, LAGS, RATE, make_resampler
from streamecg.heart.detection.signal_faults import SpikeGuard

# A gap up to this long is filled in, so that the network need not start afresh.
_BRIDGE_SECONDS = 0.02
# The probability of fibrillation is reported twice a second.
_REPORT_FRAMES = 20
# A peak needs these seconds of signal after the stream's start, and before its end. A complex that is
# cut there could be marked on another wave.
_RISING_SIDE, _FALLING_SIDE = 0.05, 0.03


class Detection(NamedTuple):
    """An R peak at ``position``, known once ``known_at`` samples had arrived.

    ``joined`` says that nothing came between it and the previous one: no gap, fault or change of
    lead. ``template_correlation`` is its correlation with the lead's commonest shape.
    With ``ends_silence``, the signal was good and the heart silent since the previous one.
    """

    position: float
    known_at: int
    lead: int
    quality: float
    template_correlation: float
    joined: bool
    ends_silence: bool = False


class LeadStatus(NamedTuple):
    """A change of state: from ``known_at`` on, beats come from ``lead``, whose fault is ``reason``, if
    any. ``other_hearts`` are the leads that do not beat with it.
    """

    known_at: int
    lead: int
    reason: str
    usable: bool
    other_hearts: tuple[int, ...] = ()


class Fibrillation(NamedTuple):
    """The probability of ventricular flutter or fibrillation at ``known_at``; NaN with no signal."""

    known_at: int
    chance: float


Finding = Detection | LeadStatus | Fibrillation


class BeatDetector:
    """Finds R peaks in the best of its leads, which it prefers in the order given.

    ``bad_leads`` is given the ends of some frames at the network's rate, and the factor that turns them into
    input samples. It says which leads are to be avoided in each frame, or None if no lead is.
    """

    delay = 2.0

    def __init__(
        self,
        fs: float,
        leads: int = 1,
        bad_leads: Callable[[range, float], Array | None] | None = None,
    ) -> None:
        self.fs, self.channels, self._bad_leads = float(fs), leads, bad_leads
        self.reset()

    def reset(self) -> None:
        self._resampler = make_resampler(self.fs, self.channels)
        self._scan = LeadScan(self.channels)
        self._raw = RingBuffer(self.channels)
        self._bridge = GapBridge(self.channels, math.ceil(_BRIDGE_SECONDS * self.fs))
        self._spikes = SpikeGuard(self.channels, self.fs)
        self._conditions = np.zeros(self.channels, signal_faults.CONDITION_STATE)
        self._leads, self._choice = lead_choice.initial_states(self.channels)

    @property
    def quality(self) -> float:
        """The chosen lead's, from 0 to 1."""
        return float(self._leads["quality"][self._choice["lead"][0]])

    def process(self, samples: Array, raw: Array | None = None) -> list[Finding]:
        """Returns the beats and changes of state that the next samples show.

        ``raw`` is the same leads before any cleaning, where flat and clipped stretches show.
        """
        block = as_block(samples, self.channels)
        self._raw.append(block if raw is None else raw)
        mended = self._spikes.process(self._bridge.process(block))
        return self._detect(self._resampler.process(mended))

    def flush(self) -> list[Finding]:
        """Ends the stream, and returns the beats that were still unsettled."""
        tail = self._resampler.flush()
        padding = np.repeat(tail[-1:], (LAGS[-1] + 4) * HOP, axis=0)
        last = self._raw.end - _FALLING_SIDE * self.fs
        found = self._detect(np.concatenate((tail, padding)))
        return [item for item in found if isinstance(item, Detection) and item.position < last]

    def _detect(self, slow: Array) -> list[Finding]:
        """Returns what is found in these samples, which are at the network's rate."""
        first = self._scan.frames
        scans = self._scan.process(slow)
        if not scans.shape[1]:
            return []
        step, needed = self.fs / RATE, self._resampler.inputs_needed
        conditions = np.zeros(scans.shape, signal_faults.CONDITION)
        signal_faults.survey(
            self._raw.rows, self._raw.start, first, step, needed(0), HOP, self.fs,
            self._conditions, conditions,
        )  # fmt: skip
        ends = range(first * HOP, self._scan.frames * HOP, HOP)
        if self._bad_leads and (are_bad := self._bad_leads(ends, step)) is not None:
            conditions["is_bad"] = are_bad.T
        self._raw.drop_before(needed((self._scan.frames - 1) * HOP))
        reports = np.empty(2 * scans.shape[1] + 16, lead_choice.REPORT)
        fibrillation = np.empty(scans.shape[1])
        count = lead_choice.choose(
            scans, conditions, first, self._leads, self._choice, reports, fibrillation
        )
        found: list[Finding] = []
        end = self._raw.end
        for report in reports[:count].tolist():
            frame, lead, reason, peak, quality, match, joined, ends_silence, others = report
            known_at = min(needed(frame * HOP), end)
            if math.isnan(peak):
                usable = reason <= lead_choice.CLIPPED
                hearts = tuple(other for other in range(self.channels) if others >> other & 1)
                found.append(
                    LeadStatus(known_at, lead, lead_choice.REASONS[reason], usable, hearts)
                )
            elif peak >= _RISING_SIDE * RATE:
                found.append(
                    Detection(
                        peak * step, known_at, lead, quality, match, joined > 0, ends_silence > 0
                    )
                )
        for i in range(-first % _REPORT_FRAMES, len(fibrillation), _REPORT_FRAMES):
            found.append(Fibrillation(min(needed((first + i) * HOP), end), float(fibrillation[i])))
        return found
