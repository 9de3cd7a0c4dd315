"""Draws the pictures in docs/ from the bundled record and MIT-BIH.

python -m tools.evaluations.figures
"""

import os
import re
import tempfile
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

import streamecg
from streamecg.core.results import Vitals
from streamecg.io.lsl.library import stay_local
from streamecg.live.messages import Samples, Status
from streamecg.live.session import Session
from streamecg.live.source import SourceSearch
from streamecg.live.view_feed import layout_of
from streamecg.simulation.replay.demo import bundled_record, lesson_source
from streamecg.simulation.replay.player import player_of
from streamecg.simulation.synthetic.scenes import eeg_scene
from tools.evaluations import cleaning_cases as cases
from tools.evaluations.cleaning import DENOISED, NOISES, PRECISE, ours

FOLDER = Path(__file__).parents[2] / "docs" / "images"


def denoising():
    figure = Figure(figsize=(13, 11), layout="constrained")
    part, clean = slice(84 * 360, 88 * 360 + 180), cases.reference(103, 360)
    time = np.arange(part.start, part.stop) / 360
    grid = figure.subplots(6, 3, sharex=True, sharey="row")
    for row, (case, title) in zip(grid, NOISES.items()):
        noisy = clean + cases.noise(case, 103, 360)
        for axes, signal in zip(
            row, (noisy, ours(**DENOISED)(noisy, 360), ours(**PRECISE)(noisy, 360))
        ):
            axes.plot(time, clean[part], color="#e69f00", linewidth=1.4, label="original")
            axes.plot(time, signal[part], color="#0072b2", linewidth=0.7)
        row[0].set_ylabel(f"{title}, mV".replace("bursts of ", "burst of\n"))
    for top, bottom, title in zip(
        grid[0], grid[-1], ("raw, at 0 dB", "live --denoise on", "precise")
    ):
        top.set_title(title)
        bottom.set_xlabel("s")
    grid[0, 2].legend(loc="upper right")
    figure.savefig(FOLDER / "denoising.png", dpi=80)


def tutorial():
    """Each figure that the page's own code draws."""
    code = re.findall(r"```python\n(.*?)```", (FOLDER.parent / "tutorial.md").read_text(), re.S)
    exec("\n".join(code), names := {})
    for number in names["plt"].get_fignums():
        names["plt"].figure(number).savefig(FOLDER / f"tutorial-{number}.png", dpi=80)


def compared_spectra():
    """The live window, frozen on the bundled record, with the four spectra that are compared."""
    from pyqtgraph.Qt import QtCore, QtGui, QtTest

    from streamecg.display.common.theme import application
    from streamecg.display.live.window import MonitorWindow

    samples, info = streamecg.read(bundled_record())
    samples = samples[: round(75 * info.fs)]
    pipeline = streamecg.Pipeline(info, spectrum="es,bessel,wvd,stft", es_taper="on", denoise="on")
    layout = layout_of(pipeline, pipeline.settings, [], "")
    message = Samples(0, samples, 0, pipeline.process(samples))
    with tempfile.TemporaryDirectory() as folder:  # so that the user's own layout plays no part
        os.environ["XDG_CONFIG_HOME"] = os.environ["APPDATA"] = folder
        application()
        window = MonitorWindow(deque([layout, message, Status(info.name, lead=0)]), lambda _: None)
        window.resize(1200, 860)
        window.show()
        window.refresh()
        for name in ("Intervals", "Side panel", "Raw signal"):
            window.actions_by_name[name].setChecked(False)
        window.paper_speed.setCurrentText("50 mm/s")
        window.panels["bessel"].show_line = False
        window.stack.setSizes([1100, 0, *[1000] * 4])
        window.scroll_by(-14)
        QtTest.QTest.qWait(1200)
        QtTest.QTest.mouseMove(window.panels["wvd"], QtCore.QPoint(500, 100))
        QtTest.QTest.qWait(100)
        flags = QtCore.Qt.ImageConversionFlag
        image = window.stack.grab().toImage()
        window.close()
    colours = [
        *(QtGui.QColor(level, level + 4, level + 9).rgb() for level in range(11, 240, 16)),
        *(QtGui.QColor(colour).rgb() for colour in window.view.theme[:-1]),
        *(QtGui.QColor(colour).rgb() for colour in window.view.theme.labels),
        *(QtGui.qRgb(*map(int, rgb[:3])) for rgb in colormaps["viridis"](range(0, 256, 4), bytes=True)),
    ]  # fmt: skip
    image = image.convertToFormat(
        QtGui.QImage.Format.Format_Indexed8, colours, flags.ThresholdDither
    )
    image.save(str(FOLDER / "compare-spectra.png"))


def canceller_lesson():
    """The live window in the canceller's lesson, some seconds after its weights were reset."""
    from pyqtgraph.Qt import QtGui, QtTest

    from streamecg.display.common.theme import application
    from streamecg.display.live.window import MonitorWindow

    stay_local()
    recording, playback = lesson_source("canceller")
    player, inbox, asked = player_of(recording, replace(playback, wait=True)), deque(), []
    view = SimpleNamespace(
        draws=True, send=inbox.append, commands=lambda: [asked.pop()] if asked else []
    )
    session = Session(SourceSearch(playback.name), streamecg.Settings(reference="REF"), [view])
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as threads:
        os.environ["XDG_CONFIG_HOME"] = os.environ["APPDATA"] = folder
        application()
        window = MonitorWindow(inbox, asked.append)
        window.resize(1200, 780)
        window.show()
        window.actions_by_name["Side panel"].setChecked(False)
        threads.submit(player.play), threads.submit(session.run)
        for seconds, then in ((34, window.canceller.reset.click), (40.5, session.stopping.set)):
            while window.view.end < seconds:
                QtTest.QTest.qWait(50)
            image = window.canceller.grab().toImage()
            then()
        player.stopping.set()
    image.convertToFormat(QtGui.QImage.Format.Format_RGB16).save(str(FOLDER / "canceller.png"))


def overview():
    """The overview of four synthetic people, one of whom has a lead off."""
    from pyqtgraph.Qt import QtTest

    from streamecg.display.common.theme import application
    from streamecg.display.live.overview import OverviewWindow

    rates, info, inbox = (
        {"anna": 74, "ben": 52, "cleo": 96, "dan": 66},
        streamecg.SignalInfo(250),
        deque(),
    )
    for name, rate in rates.items():
        pipeline, x = (
            streamecg.Pipeline(info),
            streamecg.synthetic_ecg(20, 250, heart_rate=rate, seed=rate).signal,
        )
        x[4100:] *= name != "ben"
        layout = layout_of(pipeline, pipeline.settings, [], name)
        messages = (
            layout,
            Samples(0, x, 0, pipeline.process(x)),
            Status(name, vitals=pipeline.vitals),
        )
        inbox.extend((name, message) for message in messages)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CONFIG_HOME"] = os.environ["APPDATA"] = folder
        application()
        window = OverviewWindow(inbox, lambda _: None, "", [*rates])
        window.resize(1200, 480)
        window.show()
        QtTest.QTest.qWait(300)
        window.grab().save(str(FOLDER / "people.png"))


def eeg():
    """The live window on the synthetic EEG, one of whose electrodes has come off."""
    from pyqtgraph.Qt import QtTest

    from streamecg.display.common.theme import application
    from streamecg.display.live.window import MonitorWindow

    x, info, *_ = eeg_scene(30, 250)
    x[6000:, 3] = x[6000, 3]
    pipeline = streamecg.Pipeline(info, spectrum="es")
    layout = layout_of(pipeline, pipeline.settings, [], "cap")
    out = pipeline.process(x)
    messages = [layout, Samples(0, x, 0, replace(out, clean=out.drawn))]
    status = Status("cap", vitals=Vitals(reason="no ECG"), bad_channels=pipeline.bad_channels)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CONFIG_HOME"] = os.environ["APPDATA"] = folder
        application()
        window = MonitorWindow(deque([*messages, status]), lambda _: None)
        window.resize(1200, 700)
        window.show()
        QtTest.QTest.qWait(1200)
        window.grab().save(str(FOLDER / "eeg.png"))


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    denoising()
    tutorial()
    compared_spectra()
    canceller_lesson()
    overview()
    eeg()
