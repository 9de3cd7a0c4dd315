"""The overview of several people."""

from collections import deque

import numpy as np
import pytest
from pyqtgraph.Qt import QtGui

from streamecg import Pipeline, SignalInfo, synthetic_ecg
from streamecg.control.commands import Command
from streamecg.display.live.overview import OverviewWindow, state_of
from streamecg.live.messages import Connection, Samples, Status
from streamecg.live.view_feed import layout_of
from window_helpers import LEFT_BUTTON, Key, activate, dispose, qtest

pytestmark = pytest.mark.usefixtures("qt_errors")
RATES = {"anna": 74, "ben": 49, "a person with a very long name": 93}
INFO = SignalInfo(250, ("ECG",), ("mV",))


@pytest.fixture
def overview():
    """The window after 12 s of each person, in the last 4 s of which ben's lead was flat."""
    inbox, asked = deque(), []
    window = OverviewWindow(inbox, asked.append, "", [*RATES])
    activate(window)
    for name, rate in RATES.items():
        pipeline, x = Pipeline(INFO, labels="off"), synthetic_ecg(12, 250, heart_rate=rate).signal
        x[2000:] *= name != "ben"
        layout = layout_of(pipeline, pipeline.settings, [], name)
        messages = (
            layout,
            Samples(0, x, 0, pipeline.process(x)),
            Status(name, vitals=pipeline.vitals),
        )
        inbox.extend((name, message) for message in messages)
    window.refresh()
    yield window, inbox, asked
    dispose(window)


def test_each_row_has_its_own_rate_and_a_lead_that_is_off_is_plain_to_see(overview):
    window, inbox, _ = overview
    rates = [row.status.vitals.heart_rate for row in window.rows.values()]
    np.testing.assert_allclose(rates, [74, np.nan, 93], atol=3)
    inbox.append(("anna", Status("anna", Connection.GONE)))
    window.refresh()
    states = [state_of(row.status)[0] for row in window.rows.values()]
    assert states == ["NO SIGNAL: the source has gone", "LEAD OFF: flat", "good"]
    theme = window.view.theme
    colours = [
        QtGui.QColor(row.grab().toImage().pixel(2, 2)).name() for row in window.rows.values()
    ]
    assert colours == [theme.alarm, theme.alarm, theme.panel]


def test_a_click_opens_that_persons_full_view_and_closing_it_ends_nothing(overview):
    window, inbox, asked = overview
    row = window.rows["anna"]
    qtest.mouseClick(row, LEFT_BUTTON)
    full = row.full_view
    full.refresh()
    assert full.windowTitle() == "streamecg: anna" and full.history.newest == 12
    assert abs(int(full.vitals.rate.text()) - 74) <= 3
    full.controls.boxes["denoise"].chosen.emit("on")
    x = np.zeros((250, 1))
    inbox.append(("anna", Samples(3000, x, 3000, Pipeline(INFO).process(x))))
    window.refresh()
    full.close()
    assert row.full_view is None and row.history.newest == 13 and window.isVisible()
    activate(window)
    qtest.keyClick(window.centralWidget(), Key.Key_M)
    assert asked == [
        ("anna", Command("draw", (True,))),
        ("anna", Command("settings", ({"denoise": "on"},))),
        ("anna", Command("draw", (False,))),
        ("", Command("mark", ("mark 1",))),
    ]
