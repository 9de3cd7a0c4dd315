"""What an assistant does in the live window during a session."""

from collections import deque

import numpy as np
import pylsl
import pytest
from pyqtgraph.Qt import QtGui, QtWidgets

from hearts import steady, with_intervals
from helpers import until
from lsl_helpers import outlet, running, send, unique
from streamecg import synthetic_ecg
from streamecg.control.commands import Command
from streamecg.core.results import Vitals
from streamecg.display.common.annotations import TEXT_ROW
from streamecg.display.common.traces import TOP
from streamecg.display.common.viewport import RIGHT
from streamecg.display.live.panels import trouble_and_remedy
from streamecg.display.live.window import MonitorWindow
from streamecg.heart.detection.lead_choice import REASONS
from streamecg.heart.species_hint import TOO_FAST
from streamecg.io.files.reading import open_recording
from streamecg.live.messages import MarkerStream, Status
from window_helpers import (
    APPLICATION,
    SHIFT,
    Key,
    answer_next_question,
    dispose,
    pixels,
    qtest,
    trace_pixels,
)

pytestmark = pytest.mark.usefixtures("qt_errors")


def test_a_recording_shows_its_streams_and_asks_before_it_ends(shown):
    window, streams = shown.window, (MarkerStream("task", True, True, 3), MarkerStream("eyes"))
    assert not window.banner.isVisible()
    shown.send(Status(recording="data/ann.xdf", recorded_seconds=3725, marker_streams=streams))
    window.refresh()
    assert (
        window.banner.isVisible() and window.banner.title.text() == "● RECORDING  1:02:05 of signal"
    )
    assert all(
        part in window.banner.contents.text()
        for part in ("ann.xdf", "task (3)", "eyes (NOT FOUND)")
    )
    for button, asked in (("No", []), ("Yes", [Command("stop")])):
        answer_next_question(button)
        window.banner.stop.click()
        assert shown.asked == asked
    for button in ("No", "Yes"):
        answer_next_question(button)
        assert window.close() == (button == "Yes")


def test_a_forgotten_marker_stream_and_named_markers_reach_the_recording(shown, tmp_path):
    name, window, x = unique(), shown.window, synthetic_ecg(10, 250).signal
    source, markers = (
        outlet(name, 250),
        outlet(f"{name}-task", 0, ("m",), kind="Markers", format="string"),
    )
    with running(name, shown):
        until(source.have_consumers)
        shown.asked.append(Command("record", (str(tmp_path / "r.xdf"),)))
        shown.until(window.banner.add.isVisible)
        # The outlet of an earlier test that failed may still be up, and be offered first.
        while f"{name}-task" not in (offer := window.banner.add.text()):
            window.banner.add.click()
            shown.until(lambda: window.banner.add.text() != offer and window.banner.add.isVisible())
        window.banner.add.click()
        until(markers.have_consumers)
        send(source, x, 250, 50, start=pylsl.local_clock() - 10)
        markers.push_sample(["go"])
        shown.until(lambda: f"{name}-task (1)" in window.banner.contents.text())
        shown.press(Key.Key_M, SHIFT)
        qtest.keyClicks(APPLICATION.focusWidget(), "arm moved")
        qtest.keyClick(APPLICATION.focusWidget(), Key.Key_Return)
        shown.until(lambda: len(window.history.marks) == 2)
        assert (
            not window.view.frozen and not window.biofeedback.isVisible()
        )  # the letters were no commands
    assert [m.text for m in open_recording(tmp_path / "r.xdf").annotations()] == ["go", "arm moved"]


def test_the_last_intervals_are_plotted_and_a_missing_value_says_why(shown):
    lengths = steady(70, 30)
    lengths[20] *= 2
    x = with_intervals(lengths)[0][:, None]
    shown.start(labels_on=True)
    shown.feed(x[:1000])
    window = shown.window
    assert window.measures.values.texts["RMSSD"] == "too few used beats"
    shown.feed(x[1000:])
    plotted, texts = window.intervals.tachogram, window.measures.values.texts
    np.testing.assert_allclose(plotted.lengths, lengths[: len(plotted.lengths)], atol=0.004)
    assert window.intervals.words[-1] == "rhythm"
    assert (texts["Variability"], texts["LF"]) == (f"last {len(x) / 250:.0f} s", "needs over 50 s")


@pytest.mark.parametrize("reason", sorted({*REASONS, TOO_FAST} - {"", "starting"}))
def test_each_fault_of_the_signal_has_something_to_try(reason):
    fault, _, remedy = trouble_and_remedy(Status(vitals=Vitals(reason=reason))).partition(". ")
    assert fault.endswith(reason) and len(remedy) > 20


def test_twelve_leads_go_into_the_usual_grid_by_their_names(shown):
    names = ["V6", "V5", "V4", "V3", "V2", "V1", "aVF", "aVL", "aVR", "III", "II", "I"]
    x = np.repeat(synthetic_ecg(20, 250).signal, 12, axis=1)
    x[:, [names.index("aVL"), names.index("V5")]] = np.nan
    shown.start(tuple(names))
    shown.feed(x)
    shown.press(Key.Key_G)
    drawn = trace_pixels(shown.window)[:, shown.window.view.left :]
    cells = [np.array_split(band, 4, axis=1) for band in np.array_split(drawn, 4)]
    empty = [(r, c) for r, c in np.ndindex(4, 4) if cells[r][c].any(axis=0).mean() < 0.5]
    assert empty == [(1, 1), (1, 3)]


def test_each_label_has_its_colour_and_n_gives_way_where_letters_would_collide(shown):
    shown.start(labels_on=True)
    shown.feed(synthetic_ecg(60, 250, heart_rate=100, ventricular=0.15, seed=2).signal)
    window, theme = shown.window, shown.window.view.theme

    def letters(label):
        colour = QtGui.QColor(theme.of_label(label)).getRgb()[:3]
        return (
            np.abs(pixels(window.traces)[TEXT_ROW : TOP - 6, :-RIGHT] - colour).sum(axis=2) < 60
        ).sum()

    assert len({theme.of_label(label) for label in "NSVFQ"}) == 5
    roomy = letters("N")
    assert roomy and letters("V")
    window.paper_speed.setCurrentIndex(0)
    assert letters("N") < roomy / 2 and letters("V")


def test_the_spectra_fold_away_and_every_key_is_in_a_menu_once(shown):
    shown.start(spectrum="es,bessel")
    shown.feed(synthetic_ecg(5, 250).signal)
    window, height = shown.window, shown.window.traces.height()
    assert all(panel.isVisible() for panel in window.panels.values())
    shown.press(Key.Key_K)
    APPLICATION.processEvents()
    assert window.traces.height() > height + 50 and not any(
        p.isVisible() for p in window.panels.values()
    )
    shown.press(Key.Key_F1)
    keys = [row[0] for row in window.findChild(QtWidgets.QTableWidget).rows]
    assert len(set(keys)) == len(keys) and {"Space", "R", "Ctrl+Q"} < set(keys)


def test_with_a_pattern_the_record_key_asks_nothing_and_replaces_nothing(tmp_path):
    (tmp_path / "p-01.xdf").touch()
    window = MonitorWindow(deque(), (asked := []).append, f"{tmp_path}/p-{{run}}")
    window.actions_by_name["Record"].trigger()
    assert asked == [Command("record", (str(tmp_path / "p-02.xdf"),))]
    dispose(window)
