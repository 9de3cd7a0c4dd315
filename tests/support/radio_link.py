"""A link that loses packets and holds them up, as a radio or a full buffer does."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Link:
    """Each of ``losses`` is (start, seconds) and each of ``delays`` is (start, seconds, how late).

    A stall is a delay that is as long as it is late: all comes at once at its end.
    """

    losses: tuple = ()
    delays: tuple = ()
    jitter: float = 0.004

    @classmethod
    def drawn(cls, rng, seconds, *, shortest_loss=0.004, has_slow_spells=True):
        def moments(count):
            return rng.uniform(6, seconds - 6, count)

        lengths = np.exp(rng.uniform(np.log(shortest_loss), np.log(3.5), 7))
        # A whole number of the cycles of a Cyton's counter or a Ganglion's.
        lengths[0] = rng.choice([1.024, 2.048, 1.0])
        delays = [(at, late := rng.uniform(0.05, 2), late) for at in moments(4)]
        if has_slow_spells:
            delays += [
                (at, rng.uniform(2, 12), rng.choice([0.15, 0.6, 1.5])) for at in 0.75 * moments(2)
            ]
        return cls(tuple(zip(moments(7), lengths)), tuple(delays))

    def is_lost(self, times):
        spans = [(start <= times) & (times < start + length) for start, length in self.losses]
        return np.any([np.zeros_like(times, bool), *spans], axis=0)

    def arrivals(self, times, rng):
        """When packets that were sent at these times come. They keep their order."""
        late = rng.uniform(0, self.jitter, len(times))
        for start, length, seconds in self.delays:
            is_within = (start <= times) & (times < start + length)
            late += is_within * (start + length - times if length == seconds else seconds)
        return np.maximum.accumulate(times + late)


def bunches(arrivals, every):
    """(slice, time) for what a reader finds that looks ``every`` so many seconds."""
    polls = np.ceil(arrivals / every)
    ends = np.flatnonzero(np.diff(polls, append=np.inf)) + 1
    return [(slice(a, b), polls[a] * every) for a, b in zip(np.r_[0, ends[:-1]], ends)]
