"""Takes the view to the next beat, episode, marker, unusable stretch or uncertain interval."""

from functools import partial

import numpy as np

from streamecg.core.stage import Array
from streamecg.display.common.interval_plot import EXPLANATIONS
from streamecg.display.review.recording_window import RecordingWindow
from streamecg.live.messages import Notice
from streamecg.study.review.inspection import UncertainInterval, doubtful_beat, uncertain_intervals

_KEYS = {"ectopic beat": "E", "episode": "R", "marker": "M", "unusable stretch": "U"}
# In seconds of a human heart. An edit may move an interval that has been seen by this much.
_SAME_INTERVAL = 1.5


class Navigation:
    """Fills the window's Go menu."""

    def __init__(self, window: RecordingWindow) -> None:
        self._window = window
        self.forget()
        window.add_action(
            "Go", "Next doubtful interval, worst first", "D", partial(self.step_to_uncertain, 1)
        )
        window.add_action(
            "Go", "Previous doubtful interval", "Shift+D", partial(self.step_to_uncertain, -1)
        )
        keys = {place: (key, f"Shift+{key}") for place, key in _KEYS.items()} | {"beat": (".", ",")}
        for place, (on, back) in keys.items():
            window.add_action("Go", f"Next {place}", on, partial(self.step_to, place, 1))
            window.add_action("Go", f"Previous {place}", back, partial(self.step_to, place, -1))
        window.menus["Go"].addSeparator()
        window.add_action(
            "Go", "Next page", "Space", lambda: window.scroll_by(0.9 * window.traces.seconds)
        )
        window.add_scrolling("Go")
        window.add_action("Go", "To the end", "End", partial(window.scroll_by, 1e9))

    def forget(self) -> None:
        """Forgets the intervals that were visited, when another recording is opened."""
        self._seen: list[UncertainInterval] = []
        self._at = -1

    def step_to(self, place: str, direction: int) -> None:
        """Goes to the next or previous place of a kind.

        It starts from the chosen beat or the last place if that is in view, and otherwise from the
        view's edge.
        """
        window = self._window
        start, end = window.overview.seen
        near = [
            at
            for at in (window.traces.chosen, window.last_place)
            if at is not None and start <= at <= end
        ]
        times = self._times_of(place)
        origin = near[0] if near else start - 1e-3 if direction > 0 else end
        beyond = (
            times[times > origin + 1e-6] if direction > 0 else times[times < origin - 1e-6][::-1]
        )
        if not len(beyond):
            window.notify(Notice(f"There is no {'later' if direction > 0 else 'earlier'} {place}."))
            return
        window.traces.chosen = float(beyond[0]) if place.endswith("beat") else None
        if place != "beat" or not start + 1 < beyond[0] < end - 1:
            window.go_to(float(beyond[0]))

    def step_to_uncertain(self, direction: int) -> None:
        """Goes to the worst uncertain interval that has not been seen yet, or back to an earlier one."""
        window = self._window
        if not (results := window.await_epoch_results()):
            window.notify(Notice("Doubtful intervals are known once the analysis is done."))
            return
        reach, seen = (
            _SAME_INTERVAL / window.recording.analysis.time_base.scale,
            np.array([d.time for d in self._seen]),
        )
        left = [
            interval
            for interval in uncertain_intervals(results.beats)
            if not (np.abs(seen - interval.time) < reach).any()
        ]
        if self._at + direction == len(self._seen) and left:
            self._seen.append(left.pop(0))
        if not 0 <= self._at + direction < len(self._seen):
            window.notify(
                Notice(
                    f"There is no {'further' if direction > 0 else 'earlier'} doubtful interval."
                )
            )
            return
        self._at += direction
        interval = self._seen[self._at]
        window.traces.chosen = doubtful_beat(window.recording.table.kept(), interval)
        window.go_to(interval.time)
        why = ("not used, for " if interval.reason else "") + EXPLANATIONS[interval.reason]
        window.notify(Notice(
            f"Doubtful interval {self._at + 1} of {len(self._seen) + len(left)}: {1000 * interval.rr:.0f} ms, "
            f"{interval.ratio:.2f} times its neighbours; {why}."
        ))  # fmt: skip

    def _times_of(self, place: str) -> Array:
        recording = self._window.recording
        if place == "episode":
            self._window.await_epoch_results()
        if not place.endswith("beat"):
            return np.array(
                [mark.time for mark in recording.marks() if place.startswith(mark.kind)]
            )
        beats = recording.table.kept()
        return beats["time"][
            np.isin(beats["label"], list("SVF")) if place == "ectopic beat" else ...
        ]
