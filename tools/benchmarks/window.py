"""The window's frame time beside bare pyqtgraph, with 12 leads at 1 kHz and two spectra."""

import itertools
import time
from collections import deque

import numpy as np
import pyqtgraph as pg

from streamecg import Pipeline, Settings, SignalInfo, synthetic_ecg
from streamecg.display.common.theme import application
from streamecg.display.live.window import MonitorWindow
from streamecg.live.messages import Samples, Status
from streamecg.live.view_feed import layout_of
from tools.scoring import print_table

FRAMES, SIZE = 200, (1920, 1000)


def frame_times(widget, update):
    widget.resize(*SIZE)
    widget.show()
    times = []
    for frame in range(FRAMES):
        began = time.perf_counter()
        update(frame)
        application().processEvents()
        times.append(time.perf_counter() - began)
    widget.close()
    return 1000 * np.percentile(times[20:], [50, 95])


def window():
    application()
    x = synthetic_ecg(30, 1000, leads=12).signal
    x += 0.01 * np.random.default_rng(0).standard_normal(x.shape)
    settings = Settings(spectrum="es,bessel")
    pipeline = Pipeline(SignalInfo(1000, tuple(f"V{c}" for c in range(12)), ("mV",) * 12), settings)
    edges = [0, *range(20_000, 20_001 + 30 * FRAMES, 30)]
    messages = [
        Samples(a, x[a:b], a, pipeline.process(x[a:b])) for a, b in itertools.pairwise(edges)
    ]
    inbox = deque([layout_of(pipeline, settings, [], "")])
    monitor = MonitorWindow(inbox, lambda _: None)

    def ours(frame):
        inbox.extend([messages[frame], Status(vitals=pipeline.vitals)][: 1 + (frame % 3 == 0)])
        monitor.refresh()

    figures = {"streamecg": frame_times(monitor, ours)}
    bare = pg.GraphicsLayoutWidget()
    plot = bare.addPlot(0, 0)
    plot.setDownsampling(auto=True, mode="peak")
    plot.setRange(xRange=(0, 15_000), yRange=(-2, 24))
    curves, images = [plot.plot() for _ in range(12)], [pg.ImageItem() for _ in range(2)]
    for row, image in enumerate(images, 1):
        bare.addPlot(row, 0).addItem(image)
    picture = messages[0].output.spectra["es"].values

    def theirs(frame):
        for c, curve in enumerate(curves):
            curve.setData(x[30 * frame :][:15_000, c] + 2 * c)
        for image in images:
            image.setImage(picture[frame : frame + 750], levels=(0, 1e-3))

    figures["Bare pyqtgraph"] = frame_times(bare, theirs)
    rows = [(name, f"{median:.1f}", f"{slow:.1f}") for name, (median, slow) in figures.items()]
    print_table([f"Frame at {SIZE[0]}×{SIZE[1]}", "Median, ms", "p95, ms"], rows)
