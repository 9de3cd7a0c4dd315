"""A run's status as a script gets it: plain values, with None for each that is withheld."""

import math
from collections.abc import Iterator
from typing import Any

from streamecg.control.protocol import number_or_none
from streamecg.core.results import Vitals
from streamecg.core.tracks import Content
from streamecg.live.messages import Connection, Status
from streamecg.live.publisher import Publisher

# A loop that has not renewed the status for this long is busy, and the numbers are too old.
_FRESH_SECONDS = 3.0


def person_status(status: Status, publisher: Publisher, age: float) -> dict[str, Any]:
    """One person's part. ``age`` is the seconds since ``status`` was renewed."""
    state = status.connection
    state = Connection.BUSY if state is Connection.RECEIVING and age > _FRESH_SECONDS else state
    is_live = state is Connection.RECEIVING
    vitals = status.vitals if is_live else Vitals(reason=state.value)
    return {
        "state": state.name.lower(),
        "source": status.source,
        "hr": number_or_none(vitals.heart_rate),
        "quality": number_or_none(vitals.quality),
        "reason": vitals.reason,
        "lost": int(status.lost),
        "tracks": dict(_newest_rows(publisher)) if is_live else {},
    }


def group_status(people: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """The same for several people, who have no heart rate in common."""
    lost = sum(person["lost"] for person in people.values())
    return {"hr": None, "quality": None, "lost": lost, "tracks": {}, "people": people}


def _newest_rows(publisher: Publisher) -> Iterator[tuple[str, dict[str, Any]]]:
    streams = publisher.streams
    for name, (rows, stamp) in publisher.newest.copy().items():
        if name in streams and streams[name].track.content is not Content.SPECTRUM:
            values = (
                value if isinstance(value, str) or math.isfinite(value) else None
                for value in rows[-1].tolist()
            )
            row = dict(zip(streams[name].track.fields, values))
            yield name, row | {"stamp": number_or_none(stamp)}
