"""Senders whose stamps and links go wrong in random mixtures of the ways that real ones do."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

UNITS = {"s": 1.0, "ms": 1e3, "µs": 1e6, "ns": 1e9}


class Packet(NamedTuple):
    """The samples with these indices and stamps, which arrive so many seconds after the first was taken."""

    index: np.ndarray
    stamps: np.ndarray
    arrival: float


@dataclass
class Sender:
    """``stamping`` is by the device's ``clock``, by its ``count``, on ``arrival``, or in a ``burst``.

    With ``push``, a packet gets the time at which it is sent, after any stall and with any rounding, and
    its other stamps are counted back at the declared rate. LSL's ``push_chunk`` does that.

    ``origin`` is the stamp of the first sample, in seconds; None means the right one. ``steps``,
    ``losses`` and ``stalls`` are (time, seconds), and ``repeats`` are times. A burst is sent at
    ``pace`` seconds a sample, and a share ``interrupted`` of its samples waits 5 ms more.
    """

    fs: float = 250.0
    size: int = 10
    stamping: str = "clock"
    drift: float = 0.0
    jitter: float = 0.002
    unit: str = "s"
    origin: float | None = None
    resolution: float = 0.0
    wrong_start: bool = False
    pace: float = 1e-5
    interrupted: float = 0.0
    steps: list = field(default_factory=list)
    losses: list = field(default_factory=list)
    stalls: list = field(default_factory=list)
    repeats: list = field(default_factory=list)

    @classmethod
    def drawn(cls, seed, seconds):
        """Each sender has a fault in each of some slots of time, so that two never hide each other."""
        rng = np.random.default_rng([seed, 41])
        stamping = ["clock", "arrival", "burst"][seed % 3]
        fs, size = (
            (130.0, 73)
            if stamping == "burst"
            else (rng.choice([250.0, 500.0]), rng.choice([10, 25]))
        )
        sender = cls(
            fs, int(size), stamping, rng.uniform(-1e-4, 1e-4), rng.choice([0.001, 0.004, 0.012])
        )
        kind = seed // 3 % 6
        sender.wrong_start = kind == 1
        sender.origin = {2: 0.004, 3: 1.7e9, 4: 1.7e9, 5: 1.7e9}.get(kind)
        sender.unit = rng.choice(["ms", "µs", "ns"]) if kind == 4 else "s"
        sender.resolution = 1.0 if kind == 5 and stamping != "burst" else 0.0
        for at in np.arange(8, seconds - 6, 7.0):
            at += rng.uniform(0, 1)
            fault = rng.choice(["step", "loss", "repeat", "loss and repeat", "stall"])
            if fault == "step":
                sizes = [3.0, 40.0] if sender.resolution else [0.45, 3.0, 40.0, 3600.0]
                sender.steps.append((at, rng.choice([-1, 1]) * rng.choice(sizes)))
            if "loss" in fault:
                sender.losses.append((at, length := rng.choice([0.12, 0.6, 2.0]) + size / fs))
                at += length + 0.5
            if "repeat" in fault:
                sender.repeats.append(at)
            if fault == "stall":
                sender.stalls.append((at, rng.choice([0.2, 0.8])))
        return sender

    def time_of(self, index):
        return index / self.fs / (1 + self.drift)

    def _sending(self, seed):
        """The seconds after which each sample of a packet is sent."""
        waits = np.random.default_rng(seed).random(self.size) < self.interrupted
        return self.pace * np.arange(self.size) + 0.005 * np.cumsum(waits)

    def packets(self, seconds, start, seed=0):
        """What arrives, if the first sample is taken at ``start`` on the receiver's clock."""
        rng, last_arrival, sent = np.random.default_rng([seed, 42]), 0.0, 0
        repeats = sorted(self.repeats)
        for first in range(0, round(seconds * self.fs) - self.size, self.size):
            index = first + np.arange(self.size)
            times, late = self.time_of(index), abs(self.jitter * (2 + rng.standard_normal()))
            if any(at <= times[-1] < at + length for at, length in self.losses):
                continue
            ends = [at + length for at, length in self.stalls if at <= times[-1] < at + length]
            last_arrival = max(last_arrival, times[-1] + late, *ends)
            if self.stamping == "push":
                stamps = np.full(self.size, last_arrival, float)
            elif self.stamping == "count":
                stamps = (sent + np.arange(self.size)) / self.fs
            elif self.stamping == "burst":
                stamps = times[-1] + late + self._sending([seed, first, 43])
            else:
                stamps = times + (late if self.stamping == "arrival" else 0.0)
            sent += self.size
            stamps += sum(step for at, step in self.steps if times[-1] >= at)
            is_wrong = self.wrong_start and not first
            stamps += 0.001 if is_wrong else start if self.origin is None else self.origin
            stamps = (
                np.floor(stamps / self.resolution) * self.resolution if self.resolution else stamps
            )
            if self.stamping == "push":
                stamps -= np.arange(self.size)[::-1] / self.fs
            yield Packet(index, stamps * UNITS[self.unit], last_arrival)
            if repeats and times[-1] > repeats[0]:
                yield Packet(index, stamps * UNITS[self.unit], last_arrival + 1e-4)
                repeats.pop(0)


def as_pulled(packets, seed, busy=0.0):
    """The packets as a receiver gets them: many in pieces, and a share ``busy`` of them late.

    Pieces that have come while the receiver was busy are pulled as one.
    """
    rng, now, pulls = np.random.default_rng([seed, 7]), 0.0, []
    for index, stamps, arrival in packets:
        cuts = np.unique(rng.integers(1, len(index), rng.geometric(0.7) - 1))
        now = max(now, arrival) + (rng.exponential(0.04) if rng.random() < busy else 0.0)
        for piece in zip(np.split(index, cuts), np.split(stamps, cuts)):
            if pulls and pulls[-1].arrival == now:
                piece = map(np.concatenate, zip(pulls.pop(), piece))
            pulls.append(Packet(*piece, now))
            now += rng.choice([0, 2e-4, 1e-3, 5e-3])
    return pulls
