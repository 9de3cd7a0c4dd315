"""All that a pipeline gives out in one call."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from streamecg.core.beat_row import JudgedBeat
from streamecg.core.results import Beat, Columns, Event, Interval
from streamecg.core.stage import Array
from streamecg.core.tracks import Rows, join_rows


@dataclass(slots=True)
class Output:
    """What became ready in one call.

    ``clean`` continues the cleaned signal. Each beat appears once in ``beats``, as soon as it is
    found, and once more in ``labelled`` when its class is known. ``tracks`` has the new rows of
    each measure, by name. ``intervals`` come with the labels, and so do the rows of
    ``beat_table``, which is not public.
    """

    clean: Array
    beats: list[Beat] = field(default_factory=list)
    labelled: list[Beat] = field(default_factory=list)
    fetal_beats: list[Beat] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    spectra: dict[str, Columns] = field(default_factory=dict)
    tracks: dict[str, Rows] = field(default_factory=dict)
    intervals: list[Interval] = field(default_factory=list)
    beat_table: list[JudgedBeat] = field(default_factory=list, repr=False)


def join(outputs: Sequence[Output]) -> Output:
    """Successive outputs of a pipeline, as one."""
    whole = Output(np.concatenate([out.clean for out in outputs]))
    for name in ("beats", "labelled", "fetal_beats", "events", "intervals", "beat_table"):
        setattr(whole, name, [item for out in outputs for item in getattr(out, name)])
    whole.events.sort(key=lambda event: event.time)  # a measure's come later than the others
    for name, (_, _, freqs) in outputs[-1].spectra.items():
        values, times, _ = zip(*(out.spectra[name] for out in outputs if name in out.spectra))
        whole.spectra[name] = Columns(np.concatenate(values), np.concatenate(times), freqs)
    for name in outputs[-1].tracks:
        whole.tracks[name] = join_rows([out.tracks[name] for out in outputs if name in out.tracks])
    return whole
