"""The episodes of a whole recording, and their file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamecg.core.beat_row import BeatRow, JudgedBeat, Reason
from streamecg.core.stage import Array
from streamecg.heart.episodes import TITLES, Episode, EpisodeFinder, likely_spans
from streamecg.io.files.text.writer import write_rows
from streamecg.measures.heart_rate import mean_rate
from streamecg.study.spans import rows_between


def episodes_of(table: Array, vf: Array) -> list[Episode]:
    """Returns the episodes in order of time.

    ``table`` has ``JUDGED`` rows, and ``vf`` has times and the probability of ventricular fibrillation.
    """
    # Only ectopic beats, pauses and the two beats on either side of them can make or end an episode.
    is_odd = np.isin(table["label"], ("S", "V")) | (table["reason"] == Reason.PAUSE)
    is_near = np.convolve(np.r_[is_odd, False], np.ones(5))[2 : 2 + len(table)] > 0
    columns = table[is_near][["time", "label", "quality", "rr", "reason", "is_normal", "is_rated"]]
    finder = EpisodeFinder()
    found = finder.add(
        JudgedBeat(BeatRow(time, label, quality=quality), rr, Reason(reason), is_normal, is_rated)
        for time, label, quality, rr, reason, is_normal, is_rated in columns.tolist()
    )
    found += finder.flush()
    for start, end in likely_spans("af", table["time"], table["af"]):
        beats = rows_between(table, start, np.nextafter(end, np.inf), "time")
        rate = mean_rate(beats["rr"][1:][beats["is_rated"][1:]])
        found.append(Episode("af", start, end - start, len(beats), rate))
    found += [Episode("vf", start, end - start) for start, end in likely_spans("vf", *vf.T)]
    return sorted(found, key=lambda episode: episode.start)


def gravest_first(episodes: Sequence[Episode]) -> list[Episode]:
    """The longest episode of each kind, then the second longest of each, and so on."""
    longest = sorted(episodes, key=lambda episode: -episode.duration)
    ranked = [
        (rank, gravity, episode)
        for gravity, kind in enumerate(TITLES)
        for rank, episode in enumerate(e for e in longest if e.kind == kind)
    ]
    return [episode for *_, episode in sorted(ranked)]


def write_episodes(path: Path, episodes: Sequence[Episode]) -> None:
    write_rows(path, Episode._fields, [episode._asdict() for episode in episodes])
