"""Chooses the seconds of signal that a report shows: typical ones, the worst, and those of episodes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamecg.core.stage import Array, mark_missing
from streamecg.heart.episodes import Episode
from streamecg.heart.pacing import is_paced
from streamecg.io.files.spool import Spool
from streamecg.measures.waves.mean_beat import usual_boundaries
from streamecg.pipeline.plan import Plan
from streamecg.study.cached_analysis import Strip
from streamecg.study.episodes import gravest_first
from streamecg.study.report.drawing import clock

# For a human heart.
_STRIP_SECONDS = 10.0
# In seconds, as filters count them: a strip after these is more typical.
_SETTLING_SECONDS = 20.0
# So many episodes get a strip. A long one's strip begins this share of a strip before it.
MOST_EPISODE_STRIPS, _LEAD_IN = 40, 0.2


class StripChoice:
    """Chooses a report's strips at the end, and keeps the leads' samples on disk until then."""

    def __init__(self, plan: Plan, fs: float, scratch: Path) -> None:
        self._plan, self._fs = plan, fs
        drawn = plan.table.drawn
        self._channels = [*dict.fromkeys([plan.shown, *(c for c in plan.leads if c in drawn)])]
        self._drawn_columns = [*map(drawn.index, self._channels)]
        self._raw, self._clean = (
            Spool(scratch / name, len(self._channels), np.float32)
            for name in ("raw-strips", "clean-strips")
        )

    def add(self, block: Array, drawn: Array) -> None:
        """Takes a block of input, and the cleaned samples of the drawn channels that it made ready."""
        self._raw.append(mark_missing(block[:, self._channels]))
        self._clean.append(drawn[:, self._drawn_columns])

    def chosen(self, table: Array, waves: Array, fetal: Array | None) -> list[Strip]:
        """A typical strip, and then the worst if there are beats and room for another.

        ``table`` has ``JUDGED`` rows, ``waves`` those of its track, and ``fetal`` a fetus's beats' times.
        """
        size = self._size
        firsts = np.arange(0, self._clean.rows - size + 1, size)
        starts, seconds = firsts / self._fs, size / self._fs
        present = self._present(size)[: len(firsts)]
        spoilt = _spoilt_share(table, starts, seconds)
        times = table["time"] if fetal is None else fetal
        has_beats = np.searchsorted(times, starts + seconds) > np.searchsorted(times, starts)
        fitness = 4 * has_beats + 2 * (present == present.max()) + (starts >= _SETTLING_SECONDS)
        fit = np.flatnonzero(fitness == fitness.max())
        choices = {"Typical": fit[np.argsort(spoilt[fit], kind="stable")[(len(fit) - 1) // 2]]}
        if len(table) and len(firsts) > 1 and fetal is None:
            # Missing samples are plain to see among the intervals, and leave nothing to look at here.
            badness = spoilt - (1 - present)
            badness[choices["Typical"]] = -np.inf
            choices["Worst"] = badness.argmax()
        return [
            self._strip(title, int(firsts[at]), size, table, waves, fetal)
            for title, at in choices.items()
        ]

    def of_episodes(self, table: Array, waves: Array, episodes: Sequence[Episode]) -> list[Strip]:
        """A strip for each of the gravest episodes, in order of time."""
        size, strips = self._size, []
        for episode in gravest_first(episodes)[:MOST_EPISODE_STRIPS]:
            margin = max((size - episode.duration * self._fs) / 2, _LEAD_IN * size)
            first = min(max(round(episode.start * self._fs - margin), 0), self._clean.rows - size)
            title = f"{clock(episode.start)}: {episode}."
            strips.append(self._strip(title, first, size, table, waves, None))
        return sorted(strips, key=lambda strip: strip.start)

    def shows_pacing(self, table: Array) -> bool:
        column = self._channels.index(self._channel_of(table["lead"].tolist()))

        def read(first: int, end: int) -> Array:
            return self._raw.between(first, min(end, self._raw.rows))[:, column]

        return self._plan.heart_scale == 1 and is_paced(read, self._fs, table["time"])

    @property
    def _size(self) -> int:
        return min(round(_STRIP_SECONDS / self._plan.signal_scale * self._fs), self._clean.rows)

    def _present(self, size: int) -> Array:
        """For each strip, the share of its samples that any lead has."""
        shares = []
        for piece in self._raw.pieces(size):
            is_there = np.isfinite(piece[: len(piece) // size * size]).any(axis=1)
            shares.append(is_there.reshape(-1, size).mean(axis=1))
        return np.concatenate(shares).round(1)

    def _strip(
        self,
        title: str,
        first: int,
        size: int,
        table: Array,
        waves: Array,
        fetal: Array | None,
    ) -> Strip:
        start, end = first / self._fs, (first + size) / self._fs
        low, high = np.searchsorted(table["time"], (start, end))
        beats, near = table[low:high], table[max(low - 1, 0) : high + 1]
        channel = self._channel_of(near["lead"].tolist() if fetal is None else [])
        shown = [*zip(beats["time"].tolist(), beats["label"].tolist())]
        unused = [
            (max(t - rr, start), min(t, end))
            for t, rr in near[~near["used"]][["time", "rr"]].tolist()
        ]
        normal = beats["time"][beats["is_normal"]].tolist()
        boundaries = usual_boundaries(waves, normal) if normal and fetal is None else []
        if fetal is not None:
            shown, unused = (
                [(time, "") for time in fetal[(fetal >= start) & (fetal < end)].tolist()],
                [],
            )
        return Strip(
            title,
            channel,
            start,
            self._raw.between(first, first + size)[:, self._channels.index(channel)],
            self._clean.between(first, first + size)[:, self._channels.index(channel)],
            shown,
            [span for span in unused if span[0] < span[1]],
            boundaries,
        )

    def _channel_of(self, leads: Sequence[int]) -> int:
        return max(self._channels, key=leads.count)


def _spoilt_share(table: Array, starts: Array, seconds: float) -> Array:
    """Returns the share of each strip's time that is spoilt.

    An ectopic beat in good signal spoils it only by half.
    """
    if len(table) < 2:
        return np.ones(len(starts))
    used = np.cumsum(
        np.where(table["is_measured"], table["rr"] * (table["used"] + table["quality"]) / 2, 0)
    )
    before, after = (np.interp(at, table["time"], used) for at in (starts, starts + seconds))
    return 1 - (after - before) / seconds
