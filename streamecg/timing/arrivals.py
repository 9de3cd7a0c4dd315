"""What the times of arrival say of a source's clock.

Data arrive late by varying amounts and never early. So the earliest arrivals are the truest, and a
backlog changes nothing.
"""

from collections import deque
from itertools import pairwise
from statistics import median

# So many spans are kept, which is enough to show drift. It is fitted once there are the second number.
_SPANS, _FEWEST_DRIFT_SPANS = 60, 5
_RECENT_SPANS = 8
# A bend is sought among so many parts of the spans.
_PARTS = 8
# A source sends in real time if its lag spreads by under this share of the time that is known, and by
# under these seconds. That takes this many spans to see.
_PACED_SHARE, _PACED_SECONDS, _FEWEST_PACED_SPANS = 0.15, 0.25, 3

Point = tuple[float, float]


class EarliestArrivals:
    """Keeps the least lag, which is arrival minus stamp, of each recent span of ``span`` seconds.

    ``points`` are (time, lag). ``drift`` is the slope of the line under them, up to ``most_drift``.
    """

    def __init__(self, span: float, most_drift: float) -> None:
        self._span, self._most_drift = span, most_drift
        self.points: deque[Point] = deque(maxlen=_SPANS)
        self.drift = 0.0

    @property
    def seconds(self) -> float:
        """The length of time that the points cover."""
        return self.points[-1][0] - self.points[0][0] if self.points else 0.0

    @property
    def is_full(self) -> bool:
        return len(self.points) == _SPANS

    @property
    def is_drift_fitted(self) -> bool:
        return len(self.points) >= _FEWEST_DRIFT_SPANS

    @property
    def spread(self) -> float:
        """By how many seconds the earliest arrival of a usual span is later than the very earliest."""
        lags = [lag - self.drift * time for time, lag in self.points]
        return median(lags) - min(lags)

    @property
    def bend(self) -> float:
        """By how many seconds the earliest arrivals leave the line of their drift, at any time."""
        lags = [lag - self.drift * time for time, lag in self.points]
        size = max(len(lags) // _PARTS, 1)
        least = [min(lags[first : first + size]) for first in range(0, len(lags) - size + 1, size)]
        return max(least) - min(least)

    @property
    def is_paced(self) -> bool:
        """Whether the source sends in real time. The arrivals of a backlog say nothing of its clock."""
        return len(self.points) >= _FEWEST_PACED_SPANS and self.spread < min(
            _PACED_SHARE * self.seconds, _PACED_SECONDS
        )

    def add(self, time: float, lag: float) -> None:
        points = self.points
        if not points or time // self._span != points[-1][0] // self._span:
            points.append((time, lag))
            self._fit_drift()
        elif lag < points[-1][1]:
            points[-1] = time, lag

    def least_lag(self, time: float, spans: int | None = None) -> float:
        """The lag of a prompt arrival at this time, going by the first ``spans`` or by all."""
        return min(lag + self.drift * (time - at) for at, lag in list(self.points)[:spans])

    def recent_lags(self, time: float) -> tuple[float, float]:
        """The least and the median lag at this time, going by the last few spans alone."""
        lags = [lag + self.drift * (time - at) for at, lag in list(self.points)[-_RECENT_SPANS:]]
        return min(lags), median(lags)

    def shift(self, seconds: float) -> None:
        """The lag has stepped. The complete spans move with it, so that they still show the drift."""
        complete = [(at, lag + seconds) for at, lag in list(self.points)[:-1]]
        self.points.clear()
        self.points.extend(complete)

    def _fit_drift(self) -> None:
        """Takes the slope of the line that lies under all the arrivals, and nearest to them."""
        if self.is_drift_fitted:
            points = list(self.points)[:-1]
            middle = (points[0][0] + points[-1][0]) / 2
            edge = next(edge for edge in pairwise(_lower_hull(points)) if edge[1][0] >= middle)
            self.drift = min(max(_slope(*edge), -self._most_drift), self._most_drift)


def _slope(first: Point, second: Point) -> float:
    return (second[1] - first[1]) / (second[0] - first[0])


def _lower_hull(points: list[Point]) -> list[Point]:
    hull: list[Point] = []
    for point in points:
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    return hull
