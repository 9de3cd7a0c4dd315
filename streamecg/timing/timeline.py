"""A gap-aware clock: even stamps from uneven ones, and the gaps that are really there.

``LineFit`` says when each sample is due, ``GapDetector`` finds the gaps, or ``LossyLink`` while
packets keep being lost, and ``StampSmoother`` stamps the samples between them. ``ClockModel`` undoes the
faults of the source's clock.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import kernel
from streamecg.timing.clock_model import ClockModel
from streamecg.timing.gap_detector import (
    DETECTORS,
    first_unusual,
)
from streamecg.timing.line_fit import LineFit
from streamecg.timing.packet_loss import Link, LossyLink
from streamecg.timing.raw_chunk import RawChunk, after_held
from streamecg.timing.stamps import FROZEN_SECONDS, Spacing, burst_ends, latest_times

# A fit costs as much as dozens of blocks, and the line changes slowly.
_REFIT_SECONDS = 0.4
# Stamps that are this many seconds behind the line jump to it, as steering would take too long.
# They do not at the start, when a wrong rate is the cause and a jump would be a false gap.
_JUMP_SECONDS = 0.25
# So do those within this share of a period of an exact line, so that exact stamps pass unchanged.
_SNAP_PERIODS = 0.25
# The error that noise in the fit explains: these seconds, plus so many jitters and bursts.
_NOISE_SECONDS, _NOISE_JITTERS, _NOISE_BURSTS = 0.01, 3, 0.15
# Steering, as (largest relative change of the period, seconds in which to reach the line). Noise is
# steered out gently, so that intervals between beats stay true.
_GENTLE, _FIRM = (0.003, 3.0), (0.5, 0.2)
# Late samples get these seconds in which to catch up. A stamp that is as far from its even one is wild.
_CATCH_UP_SECONDS = _WILD_SECONDS = 1.0
# Stamps have stood still if they gain on the line by this share of a chunk, and by this many samples.
_STILL_SHARE, _FEWEST_STILL = 0.8, 7.0


class StampSmoother:
    """Stamps each block from where the last one ended, at a period that steers towards ``line``.

    ``is_settling`` holds until the line has its rate, and the stamps have come near it.
    """

    def __init__(self, line: LineFit) -> None:
        self._line, self.last, self.is_settling = line, math.nan, True

    def start(self) -> None:
        """Begins on the line, once there is one."""
        self.last = self._line.origin - self._line.period

    def next_stamps(self, count: int, lost: int) -> Array:
        """Stamps for ``count`` samples that follow ``lost`` missing ones.

        The line must have counted the missing samples, and not yet the others.
        """
        line, even = self._line, np.empty(count)
        due = line.origin + (line.count - 1) * line.period
        last = self.last + lost * line.period
        if line.is_rate_measured and not line.is_young and due - last < _JUMP_SECONDS:
            self.is_settling = False
        self.last = even_stamps(
            last, due, line.period, self.noise, line.is_exact, not self.is_settling, even
        )
        return even

    @property
    def noise(self) -> float:
        """The seconds of error that noise in the fit explains."""
        line = self._line
        bursts = _NOISE_BURSTS * (line.burst - 1) * line.period
        return _NOISE_SECONDS + _NOISE_JITTERS * line.jitter + bursts


@kernel
def even_stamps(
    last: float, due: float, period: float, noise: float, is_exact: bool, may_jump: bool, out: Array
) -> float:
    """Fills ``out`` with even stamps that steer towards the line, and returns the last of them.

    ``last`` is the stamp before them, and ``due`` is where the line has that one.
    """
    error = due - last
    if (error > _JUMP_SECONDS and may_jump) or (is_exact and abs(error) < _SNAP_PERIODS * period):
        last, error = last + error, 0.0
    limit, seconds = _GENTLE if abs(error) < noise else _FIRM
    period *= 1 + min(max(error / max(seconds, len(out) * period), -limit), limit)
    for i in range(len(out)):
        out[i] = (i + 1.0) * period + last
    return last + len(out) * period


class Chunk(NamedTuple):
    """Samples with even stamps, and how many samples were lost just before them.

    With ``is_break``, nothing is known to be lost. The stamps skip one sample, so that no interval
    spans the place.
    """

    samples: Array
    stamps: Array
    lost: int
    is_break: bool = False


# All that ``stamp_if_steady`` needs. The first four fields come from the reader of the inlet.
STEADY = np.dtype(
    [
        (name, "f8")
        for name in (
            "unit", "offset", "surplus", "most_rise", "shift", "latest", "shortest_step", "longest_step",
            "least_lag", "most_lag", "last_stamp", "origin", "period", "count", "is_exact", "noise",
            "last_even",
        )
    ]
)  # fmt: skip


def surplus_of(count: float, stamp: float, origin: float, period: float) -> float:
    """By how many samples ``count`` exceeds those that the line expects up to this stamp."""
    return count - 1 - (stamp - origin) / period


def rise_of(surplus: float, earlier: float, count: int) -> float:
    """By how many samples the source has just got ahead, with a chunk of ``count``.

    Any that it was behind do not count, unless its stamps have stood still.
    """
    has_stood_still = surplus - earlier > max(_STILL_SHARE * count, _FEWEST_STILL)
    return surplus - (earlier if has_stood_still else max(earlier, 0.0))


_surplus_of, _rise_of = kernel(surplus_of), kernel(rise_of)


@kernel
def stamp_if_steady(states: Array, stamps: Array, arrival: float, even: Array) -> bool:
    """Fills ``even`` for a block with no sign of a gap or a repeat, by the kernels that ``Timeline`` uses.

    For any other block it returns False, and changes no state.
    """
    state, count = states[0], len(stamps)
    for i in range(count):
        even[i] = stamps[i] * state.unit + state.offset + state.shift
    due = state.origin + (state.count - 1) * state.period
    limits = state.shortest_step, state.longest_step, state.least_lag, state.most_lag
    if first_unusual(even, state.last_stamp, due + state.period, state.period, limits) < count:
        return False
    if arrival - even[-1] > state.latest:
        return False
    surplus = _surplus_of(state.count + count, even[-1], state.origin, state.period)
    if _rise_of(surplus, state.surplus, count) > state.most_rise:
        return False
    state.last_stamp, state.surplus, state.count = even[-1], surplus, state.count + count
    state.last_even = even_stamps(
        state.last_even, due, state.period, state.noise, state.is_exact > 0, True, even
    )
    return True


def load_kernels() -> None:
    """Compiles or loads the kernels of a timeline, so that no sample has to wait for them."""
    Timeline(100.0).feed(np.zeros((3, 1)), np.arange(3) / 100)


class Timeline:
    """Cuts a source's samples at their gaps, and stamps them.

    ``rate`` is the expected samples in a second of stamps.

    Call ``feed`` with each chunk and ``refit`` after it, once the chunks are dealt with.
    ``unplaced`` counts lost samples that no chunk tells of, as their place is not known.
    ``is_frozen`` says that the source's stamps have stopped.
    """

    def __init__(
        self, rate: float, *, live: bool = True, spacing: Spacing = Spacing.UNKNOWN
    ) -> None:
        self._line, self.clock = LineFit(rate), ClockModel()
        self._gaps = DETECTORS[spacing](self._line, self.clock, live=live)
        self._link = LossyLink(self._line, self.clock)
        self._smoother = StampSmoother(self._line)
        self._watches_link = live and spacing is Spacing.UNKNOWN
        self.unplaced, self.is_frozen = 0, False
        # The samples and stamps after a step that cannot be judged yet.
        self._held: RawChunk | None = None
        self._fitted_stamp, self._fitted_count = math.nan, 0
        # Since when samples have come late. What the next chunk must tell of: a break, and lost samples.
        self._late_since, self._must_break, self._untold = math.nan, False, 0

    @property
    def nominal(self) -> float:
        """The expected rate. Set it to accept the one that ``true_rate`` gives."""
        return self._line.nominal

    @nominal.setter
    def nominal(self, rate: float) -> None:
        self._line.nominal = rate

    @property
    def rate(self) -> float:
        """The fitted samples in a second of stamps."""
        return 1 / self._line.period

    @property
    def burst(self) -> int:
        """The samples that the source sends together."""
        return self._line.burst

    @property
    def burst_seconds(self) -> float:
        """The usual time between two bursts."""
        return self._line.usual_step

    @property
    def has_started(self) -> bool:
        """Whether there is a line yet."""
        return not math.isnan(self._line.origin)

    @property
    def is_rate_measured(self) -> bool:
        """Whether the stamps have shown their rate yet. Until then, ``rate`` is only the declared one."""
        return self._line.is_rate_measured

    @property
    def is_young(self) -> bool:
        """Whether so few samples have come that the rate may still be far out."""
        return self._line.is_young

    @property
    def is_lossy(self) -> bool:
        """Whether packets keep being lost."""
        return self._link.is_lossy

    @property
    def is_holding(self) -> bool:
        """Whether samples wait until later ones explain their stamps."""
        return self._held is not None

    @property
    def is_steady(self) -> bool:
        """Whether a chunk with no suspect step would be given out at once, as one chunk."""
        is_pending = (
            self._held or self._must_break or self._untold or not math.isnan(self._late_since)
        )
        return not (is_pending or self._link.is_lossy or self._smoother.is_settling)

    def steady(self) -> tuple[float, ...]:
        """The timeline's fields of ``STEADY``, for a caller that then calls ``note_steady``."""
        line, smoother = self._line, self._smoother
        return (
            self.clock.shift, self.clock.most_lag, *self._gaps.limits, line.last_stamp, line.origin,
            line.period, line.count, line.is_exact, smoother.noise, smoother.last,
        )  # fmt: skip

    def note_steady(self, stamps: Array, last_even: float, arrival: float) -> None:
        self._note_chunk(arrival, is_waiting=False)
        self._smoother.last = last_even
        self._count_in(stamps + self.clock.shift, 0)

    def expect(self, rate: float) -> None:
        """Starts from another expected rate. No sample may have been fed."""
        self._line.restart(rate, burst=1)

    def leave_out(self, count: int) -> None:
        """Keeps the stamps of the next ``count`` samples out of the fit."""
        self._line.leave_out(count)

    def true_rate(self) -> float | None:
        """The rate that the stamps show, if it clearly is not the nominal one."""
        return self._line.true_rate() if self._link.detector.link is Link.SOUND else None

    def surplus(self, stamps: Array) -> float:
        """The number of samples too many that will have come, once a chunk with these stamps has."""
        line = self._line
        count = line.count + len(stamps) + (len(self._held.stamps) if self._held else 0)
        return surplus_of(count, float(stamps[-1]) + self.clock.shift, line.origin, line.period)

    def take_back(self, count: int) -> None:
        """Uncounts the last ``count`` samples, which turn out to have been a repeat."""
        if self._held and count <= len(self._held.stamps):
            samples, stamps = (part[: len(part) - count] for part in self._held)
            self._held = RawChunk(samples, stamps) if len(stamps) else None
        elif count:
            self._line.count -= count
            self._line.drop_unfitted()
            self._must_break = True

    def feed(self, samples: Array, stamps: Array, arrival: float | None = None) -> list[Chunk]:
        """The chunks that this chunk completes. ``arrival`` is when it came, in our clock."""
        stamps = np.require(
            stamps, float, ["C", "W"]
        )  # the one type that the kernels are compiled for
        if not math.isfinite(stamps[-1]):  # missing stamps are treated as ones that have stopped
            stamps = np.where(np.isfinite(stamps), stamps, self._line.last_stamp - self.clock.shift)
        held, self._held = self._held, None
        self._note_chunk(arrival, held is not None)
        samples, stamps = after_held(held, samples, stamps)
        # A prompt chunk shows that those before it were only late.
        if held and self.clock.is_by_arrival:
            stamps = latest_times(stamps, min(self._line.period, 1 / self.nominal))
        if self._link.is_lossy:
            return self._cut_at_losses(samples, stamps)
        if self._may_catch_up(stamps):
            self._held = RawChunk(samples, stamps)
            return []
        return self._cut_at_gaps(samples, stamps, can_wait=True)

    def release(self) -> list[Chunk]:
        """The samples that are held, judged without waiting for more."""
        held, self._held = self._held, None
        if held is None:
            return []
        if (
            len(held.stamps) == 1 and self._line.count
        ):  # some senders add a junk sample as they close
            self.unplaced += 1
            return []
        return self._cut_at_gaps(*held, can_wait=False)

    def refit(self) -> None:
        """Reviews the link and fits the line again, if that is due."""
        line = self._line
        moved = abs(line.last_stamp - self._fitted_stamp)
        is_overdue = line.count - self._fitted_count > FROZEN_SECONDS * line.nominal
        if not (is_overdue or moved >= _REFIT_SECONDS):
            return
        self.is_frozen = not moved > 0
        self._fitted_stamp, self._fitted_count = line.last_stamp, line.count
        self.unplaced += self._link.review()
        if self._link.is_lossy or (not line.refit() and is_overdue):
            line.drop_unfitted()
        if self._watches_link and not self._held:
            self._steer()

    def _note_chunk(self, arrival: float | None, is_waiting: bool) -> None:
        self._gaps.note_chunk(is_waiting)
        self.clock.note_arrival(arrival, is_waiting)

    def _may_catch_up(self, stamps: Array) -> bool:
        """Whether samples are late, and must wait. If they stay late, stamps that count may hide a loss."""
        clock, line = self.clock, self._line
        # They are late only if both their stamps and their count say so.
        due = line.origin + (line.count + len(stamps) - 1) * line.period
        if not clock.arrival - max(float(stamps[-1]) + clock.shift, due) > clock.most_lag:
            self._late_since = math.nan
        elif math.isnan(self._late_since):
            self._late_since = clock.arrival
        elif clock.arrival - self._late_since > _CATCH_UP_SECONDS:
            self._late_since, self._must_break = math.inf, True
            clock.notices.append("samples stay later than before, so some may have been lost here")
        return math.isfinite(self._late_since)

    def _steer(self) -> None:
        """Lets the arrivals correct stamps that may only count the samples."""
        line = self._line
        if line.is_exact and (correction := self.clock.follow_drift()):
            self._tilt(*correction)
        elif (seconds := self.clock.steer(line.is_exact, line.jitter)) < 0:
            self.clock.move(seconds)
            self._tilt(seconds, 0.0)
        elif lost := round(seconds / line.period):
            self._skip(lost)

    def _tilt(self, seconds: float, drift: float) -> None:
        """Moves the line as the clock has moved the stamps. The even stamps follow it with no jump."""
        self._line.tilt(seconds, drift)
        self._smoother.is_settling = True

    def _skip(self, lost: int) -> None:
        """Leaves a gap for samples whose loss only the arrivals have shown."""
        line, seconds = self._line, lost * self._line.period
        self.clock.move(seconds)
        self._smoother.last += seconds
        line.count, line.last_stamp = line.count + lost, line.last_stamp + seconds
        self._untold += lost

    def _start(self, stamps: Array, can_wait: bool) -> bool:
        """Starts the line from the first burst. False if that has not ended yet."""
        ends = burst_ends(stamps, self._line.period)
        if can_wait and not len(ends) and len(stamps) < FROZEN_SECONDS * self.nominal:
            return False
        self._line.start(stamps[: ends[0] + 1] if len(ends) else stamps)
        self._smoother.start()
        self._fitted_stamp = float(stamps[0])
        return True

    def _cut_at_gaps(self, samples: Array, raw: Array, can_wait: bool) -> list[Chunk]:
        gaps, clock, lost = self._gaps, self.clock, 0
        skip_first = not self.has_started
        if skip_first and not self._start(raw + clock.shift, can_wait):
            self._held = RawChunk(samples, raw)
            return []
        chunks: list[Chunk] = []
        while True:
            stamps = raw + clock.shift if clock.shift else raw
            suspect = gaps.first_suspect(stamps, skip_first)
            if suspect == len(raw):
                return [*chunks, self._accept(samples, stamps, lost)]
            if suspect:
                chunks.append(self._accept(samples[:suspect], stamps[:suspect], lost))
                samples, raw, stamps = samples[suspect:], raw[suspect:], stamps[suspect:]
            verdict = gaps.judge(stamps, can_wait)
            if verdict is None:
                self._held = RawChunk(samples, raw)
                return chunks
            lost, skip_first = gaps.samples_in(verdict.lost), True
            self._must_break |= verdict.is_uncertain
            if lost < 0:
                self.take_back(-lost)
                lost = 0
            for first, end in pairwise([0, *verdict.cuts]):
                chunks.append(self._accept(samples[first:end], raw[first:end] + clock.shift, lost))
                lost, self._must_break = 0, True
            if verdict.cuts:
                samples, raw = samples[end:], raw[end:]
                if not len(raw):
                    return chunks

    def _cut_at_losses(self, samples: Array, raw: Array) -> list[Chunk]:
        stamps, losses = self._link.find_losses(raw)
        starts = sorted({0, *np.flatnonzero(losses).tolist()})
        return [
            self._accept(samples[first:end], stamps[first:end], int(losses[first]))
            for first, end in pairwise([*starts, len(stamps)])
        ]

    def _accept(self, samples: Array, stamps: Array, lost: int) -> Chunk:
        """Counts the samples in, and gives them even stamps."""
        self._line.count += lost
        is_break = self._must_break and not lost + self._untold
        even = self._smoother.next_stamps(len(stamps), lost + is_break)
        self._count_in(stamps, lost)
        chunk = Chunk(samples, even, lost + self._untold + is_break, is_break)
        self._must_break, self._untold = False, 0
        return chunk

    def _count_in(self, stamps: Array, lost: int) -> None:
        if self._line.add(stamps) and self._watches_link:
            self._link.detector.add(stamps, lost)
            if abs(stamps[-1] - self._smoother.last) < _WILD_SECONDS + self._line.usual_step:
                self.clock.note_stamp(float(stamps[-1]))
