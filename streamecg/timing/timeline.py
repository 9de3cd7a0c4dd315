"""A gap-aware clock: even stamps from uneven ones, and the gaps that are really there.

A straight line is fitted to the stamps that end each burst, since those are nearest the truth. A
long step between stamps is only a suspect: the samples after it are held until the source either
catches up with the line, which is jitter, or stays behind it, which is a gap.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.timing.packet_loss import Link, LossWatch

_REFIT_SECONDS = 0.4
# Up to this many samples, a plain loop beats numpy, whose code has left the cache between live blocks.
_SHORT_BLOCK = 40
_ANCHORS = 480
_HOLD_SECONDS, _HOLD_FEEDS = 0.25, 3
_EXACT_JITTER = 5e-6
# A busy sender can fall this far behind for good without having lost a sample.
_LEAST_LIVE_GAP = 0.03
# A step this much longer than the silence, or this far into the future, is a clock being set.
_CLOCK_STEP, _FUTURE_SECONDS = 600.0, 10.0
# Stamps that have not moved over this many seconds' worth of samples have stopped.
_FROZEN_SECONDS = 3.0
_RATE_TOLERANCE = 0.04
_COMMON_RATES = (100, 125, 128, 130, 200, 250, 256, 300, 360, 400, 500, 512, 1000, 1024, 2000, 2048,
                 4000, 4096, 5000, 8000)  # fmt: skip


class Piece(NamedTuple):
    """Samples with even stamps, and how many samples were lost just before them."""

    samples: Array
    stamps: Array
    lost: int


class Timeline:
    """``rate`` is the expected number of samples in a second of stamps.

    Call ``feed`` with each chunk and ``refit`` after it, once the pieces are dealt with.
    ``unplaced`` counts lost samples that no piece tells of, as their place is not known.
    """

    def __init__(self, rate: float, *, live: bool = True) -> None:
        self.nominal = self._declared = rate
        self.unplaced, self.is_frozen, self.is_lossy = 0, False, False
        self._watch = LossWatch(rate) if live else None
        self._least_gap = _LEAST_LIVE_GAP if live else 0.6 / rate
        self._period = self._slope_error = 1 / rate
        self._origin = self._last_raw = self._last_out = self._fitted_at = math.nan
        self._count = self._fitted_count = self._lossy_reviews = 0
        self._shift = self._jitter = 0.0
        self._usual_step, self.burst = 1 / rate, 1
        self._exact = False
        self._recent: list[tuple[int, Array]] = []
        self._anchors = np.empty((0, 2))
        self._held: tuple[Array, Array] | None = None
        self._held_feeds = 0
        self._arrived = self._silence = 0.0

    @property
    def rate(self) -> float:
        return 1 / self._period

    @property
    def burst_seconds(self) -> float:
        return self._usual_step

    def surplus(self, stamps: Array) -> float:
        """How many samples too many will have come, once those with these stamps have."""
        count = self._count + len(stamps) + (len(self._held[1]) if self._held else 0)
        return count - 1 - (float(stamps[-1]) + self._shift - self._origin) / self._period

    def take_back(self, count: int) -> None:
        """The last ``count`` samples turn out to have taken no time."""
        self._count -= count
        self._recent = []

    def true_rate(self) -> float | None:
        """The rate that the stamps show, if it clearly is not the nominal one."""
        miss = abs(self._period * self.nominal - 1)
        if self._watch and self._watch.link is not Link.SOUND:
            return None
        if (
            miss < _RATE_TOLERANCE
            or self._span() < 1.2
            or miss < 6 * self._slope_error * self.nominal
        ):
            return None
        doubt = self._slope_error / self._period
        return neat_rate(self.rate, 0.02 + 2 * doubt) if doubt < 0.03 else None

    def feed(self, samples: Array, stamps: Array, arrival: float | None = None) -> list[Piece]:
        if not math.isfinite(stamps[-1]):  # no stamp is as good as one that has stopped
            stamps = np.where(np.isfinite(stamps), stamps, self._last_raw - self._shift)
        if self._held is None:
            self._held_feeds = 0
            self._silence = math.inf if arrival is None else arrival - self._arrived
        else:
            samples, stamps = (np.concatenate(pair) for pair in zip(self._held, (samples, stamps)))
            self._held_feeds += 1
        self._arrived = arrival or 0.0
        if self.is_lossy:
            return self._place_between_losses(samples, stamps + self._shift)
        return self._place(samples, stamps, patient=True)

    def release(self) -> list[Piece]:
        """Gives up waiting. A lone sample with a wild stamp is a closing sender's junk."""
        held, self._held = self._held, None
        if held is None or (len(held[1]) == 1 and self._count):
            self.unplaced += held is not None
            return []
        return self._place(*held, patient=False)

    def refit(self) -> None:
        """Fits the line again, a few times a second."""
        is_overdue = self._count - self._fitted_count > _FROZEN_SECONDS * self.nominal
        if not is_overdue and not abs(self._last_raw - self._fitted_at) >= _REFIT_SECONDS:
            return
        self.is_frozen = not abs(self._last_raw - self._fitted_at) > 0
        self._fitted_at, self._fitted_count = self._last_raw, self._count
        self._review_link()
        if self.is_lossy or not self._recent:
            self._recent = []
            return
        index = np.concatenate([first + np.arange(len(stamps)) for first, stamps in self._recent])
        stamps = np.concatenate([stamps for _, stamps in self._recent])
        steps, unbroken = np.diff(stamps), np.diff(index) == 1
        ends = np.flatnonzero(steps > 0.5 * self._period)
        if not len(ends):
            self._recent = [] if is_overdue else self._recent
            return
        # The last burst may be unfinished, so it waits for the next fit.
        self._recent = [(int(index[ends[-1] + 1]), stamps[ends[-1] + 1 :])]
        self.burst = int(np.median(np.diff(ends, prepend=-1)))
        if unbroken.any():
            longest = min(
                float(steps[unbroken].max()), 2 * self.burst * self._period + self._usual_step
            )
            self._usual_step += 0.2 * (longest - self._usual_step)
        chosen = ends[:: -max(len(ends) // 4, 1)][::-1]
        fresh = np.column_stack((index[chosen], stamps[chosen]))
        self._anchors = np.concatenate((self._anchors, fresh))[-_ANCHORS:]
        self._fit_line()

    def _review_link(self) -> None:
        """While packets are being lost, the stamps say nothing of the rate, so the declared one holds."""
        if self._watch is None:
            return
        self._watch.review()
        link, was_lossy = self._watch.link, self.is_lossy
        self._lossy_reviews = self._lossy_reviews + 1 if link is Link.LOSSY else 0
        # A rate that the stamps have already shown is not given up lightly.
        is_proven = self._lossy_reviews > (0 if self.nominal == self._declared else 6)
        self.is_lossy = link is not Link.SOUND if was_lossy else is_proven
        if self.is_lossy and not was_lossy:
            self.unplaced += self._watch.uncounted
            self.nominal = self._declared
            self._period = 1 / self.nominal
            self._anchors = np.empty((0, 2))
            self._origin = self._last_raw - (self._count - 1) * self._period
            self._exact, self._jitter = False, 0.0
            self._usual_step = self._watch.packet * self._period

    def _place_between_losses(self, samples: Array, stamps: Array) -> list[Piece]:
        """Takes every lasting lag of a packet for a gap at once, with no wait to see."""
        assert self._watch
        self._held, packet = None, self._watch.packet
        lag = (stamps - self._origin) / self._period - self._count - np.arange(len(stamps))
        lasting = np.minimum.accumulate(np.nan_to_num(lag, posinf=0, neginf=0)[::-1])[::-1]
        if not abs(lasting[0]) * self._period < self._silence + _CLOCK_STEP:
            self._shift -= lasting[0] * self._period
            stamps, lasting = stamps - lasting[0] * self._period, lasting - lasting[0]
        losses = np.diff(np.maximum(np.floor(lasting / packet + 0.4), 0) * packet, prepend=0)
        starts = sorted({0, *np.flatnonzero(losses).tolist()})
        return [
            self._accept(samples[first:end], stamps[first:end], int(losses[first]))
            for first, end in pairwise([*starts, len(stamps)])
        ]

    def _span(self) -> float:
        return float(np.ptp(self._anchors[:, 1])) if len(self._anchors) > 2 else 0.0

    def _fit_line(self) -> None:
        """A robust line through the anchors, which gives the period, the origin and the jitter."""
        index, stamps = self._anchors.T
        centre = index.mean()
        x, half = index - centre, len(index) // 2
        y = stamps - stamps[-1] - x / self.nominal
        slope = 0.0
        if len(x) > 2:
            slope = float(
                np.median((y[half : 2 * half] - y[:half]) / (x[half : 2 * half] - x[:half]))
            )
            miss = np.abs(y - slope * x - np.median(y - slope * x))
            self._jitter = 1.5 * float(np.quantile(miss, 0.6))
            self._exact = self._span() > 1 and float(np.quantile(miss, 0.9)) < _EXACT_JITTER
            kept = miss <= 4 * self._jitter + 1e-9
            x, y = x[kept], y[kept]
            spread = float(np.sum((x - x.mean()) ** 2)) + 1e-9
            doubt = max(self._jitter, 0.1 * (self.burst - 1) / self.nominal / len(x))
            self._slope_error = doubt / math.sqrt(spread)
            slope = float((x - x.mean()) @ y) / spread
            # Until the stamps say otherwise, the declared rate is the better guess.
            plausible = (0.005 / self.nominal) ** 2 + slope**2
            slope *= plausible / (plausible + self._slope_error**2)
        self._period = min(max(1 / self.nominal + slope, 1e-3 / self.nominal), 1e3 / self.nominal)
        self._origin = stamps[-1] + float(np.mean(y - slope * x)) - centre * self._period

    def _tolerance(self) -> float:
        if self._exact:
            return 0.6 * self._period * self.burst
        return max(self._least_gap, 5 * self._jitter, 0.6 * self._period * self.burst)

    def _place(self, samples: Array, raw: Array, patient: bool) -> list[Piece]:
        """Cuts at each gap. While ``patient``, samples after a suspect step may be held."""
        self._held = None
        pieces: list[Piece] = []
        lost = cleared = 0
        if self._origin != self._origin:
            if not self._start(raw, patient):
                self._held = samples, raw
                return []
            cleared = 1
        while len(raw):
            stamps = raw + self._shift if self._shift else raw
            suspect = self._first_suspect(stamps, cleared)
            if suspect == len(raw):
                return [*pieces, self._accept(samples, stamps, lost)]
            if suspect:
                pieces.append(self._accept(samples[:suspect], stamps[:suspect], lost))
                samples, raw, stamps = samples[suspect:], raw[suspect:], stamps[suspect:]
            verdict = self._judge(stamps, patient)
            if verdict is None:
                self._held = samples, raw
                break
            lost, cleared = verdict, 1
        return pieces

    def _start(self, stamps: Array, patient: bool) -> bool:
        steps = np.diff(stamps)
        ends = np.flatnonzero(steps > 0.5 * self._period)
        if patient and not len(ends) and len(stamps) < 3 * self.nominal:
            return False
        end = int(ends[0]) if len(ends) else len(stamps) - 1
        self.burst = end + 1
        self._usual_step = self.burst * self._period
        self._origin = float(stamps[end]) - end * self._period
        self._last_out = self._origin - self._period
        self._fitted_at = float(stamps[0])
        return True

    def _first_suspect(self, stamps: Array, cleared: int) -> int:
        longest = self._usual_step + self._tolerance()
        if not cleared and not -1 < float(stamps[0]) - self._last_raw < longest:
            return 0
        if len(stamps) <= _SHORT_BLOCK:
            for index, (before, stamp) in enumerate(pairwise(stamps.tolist()), 1):
                if not -1 < stamp - before < longest:
                    return index
            return len(stamps)
        steps = stamps[1:] - stamps[:-1]
        ordinary = (steps < longest) & (steps > -1)
        first = int(ordinary.argmin())
        return len(stamps) if ordinary[first] else first + 1

    def _judge(self, stamps: Array, patient: bool) -> int | None:
        """The samples lost before ``stamps``, or None if it is too early to say."""
        steps = np.diff(stamps, append=np.inf)
        ends = np.flatnonzero(~(steps <= 0.5 * self._period))
        behind = stamps[ends] - self._origin - (self._count + ends) * self._period
        behind = np.nan_to_num(behind, nan=np.inf)
        tolerance = self._tolerance()
        if (np.abs(behind) < tolerance).any():
            return 0
        waited = self._held_feeds >= _HOLD_FEEDS and len(ends) > 2
        waited = waited and len(stamps) * self._period > _HOLD_SECONDS
        waited = waited or len(stamps) * self._period > _FROZEN_SECONDS + 3 * self._usual_step
        if patient and not waited and not (self._exact and len(stamps) > 1):
            return None
        step = float(stamps[0] - self._last_raw)
        if self._span() < 3 and step > 0 and np.sum(np.abs(steps[:-1] - step) < 0.5 * step) >= 2:
            self._usual_step = step  # it is how this source always sends
            return 0
        lag = float(behind.min() if behind[0] > 0 else np.median(behind))
        if not math.isfinite(lag):
            return 0
        leaps_ahead_of_us = self._last_raw - 0.5 < self._arrived < stamps[0] - _FUTURE_SECONDS
        if (
            lag < -1 or lag > self._silence + _CLOCK_STEP or (leaps_ahead_of_us and self._watch)
        ):  # its clock was set
            self._shift -= lag
            return 0
        if lag < tolerance or not step > self._period:
            return 0
        lost = round(min(lag, float(behind[0])) / self._period)
        whole = round(lost / self.burst) * self.burst  # a radio loses whole packets
        return whole if abs(whole - lost) < 0.3 * self.burst else lost

    def _accept(self, samples: Array, stamps: Array, lost: int) -> Piece:
        """Counts the samples in, and gives them even stamps."""
        self._count += lost
        self._last_out += lost * self._period
        count = len(stamps)
        late = self._origin + (self._count - 1) * self._period - self._last_out
        if late > 0.25 or (self._exact and abs(late) < 0.25 * self._period):
            self._last_out, late = self._last_out + late, 0.0
        # Steer gently towards the line, so that intervals between beats stay true.
        explained = 0.01 + 3 * self._jitter + 0.15 * (self.burst - 1) * self._period
        limit, seconds = (0.003, 3.0) if abs(late) < explained else (0.5, 0.2)
        pull = late / max(seconds, count * self._period)
        period = self._period * (1 + min(max(pull, -limit), limit))
        start = self._last_out
        if count <= _SHORT_BLOCK:
            even = np.array([step * period + start for step in range(1, count + 1)])
        else:
            even = np.arange(1, count + 1) * period + start
        self._last_out += count * period
        last = float(stamps[-1])
        if math.isfinite(last):
            self._recent.append((self._count, stamps))
            self._last_raw = last
            if self._watch:
                self._watch.add(stamps, lost)
        self._count += count
        return Piece(samples, even, lost)


def neat_rate(rate: float, tolerance: float) -> float:
    """The usual or whole rate that this one is within a relative ``tolerance`` of, if any."""
    for neat in (min(_COMMON_RATES, key=lambda common: abs(common / rate - 1)), round(rate)):
        if abs(neat / rate - 1) <= tolerance:
            return float(neat)
    return float(f"{rate:.6g}")
