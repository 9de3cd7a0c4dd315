"""The review window on a day of signal. It needs a process of its own, for its start and its memory."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path


def view():
    from tools.benchmarks.files import write_day

    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, "-m", __name__, write_day(folder), str(time.time())], check=True
        )


def main(record, began):
    import numpy as np
    import psutil

    from streamecg import Settings
    from streamecg.display.common.theme import application
    from streamecg.display.review.window import open_review
    from streamecg.study.review.study import ReviewOptions
    from tools.scoring import print_table

    qt, peak, settings = application(), 0, Settings(mode="precise", spectrum="es", es_taper="on")
    window = open_review(ReviewOptions(record, settings=settings), Path(record).parent)
    window.resize(1920, 1000)
    first, analysis = None, window.recording.analysis
    while not analysis.is_done:
        qt.processEvents()
        if first is None and window.traces.scale > 0:
            first = time.time() - began
        peak = max(peak, psutil.Process().memory_info().rss)
        time.sleep(0.01)
    analysed, jumps = time.time() - began, []
    window.follow_analysis()
    window.await_epoch_results()
    qt.processEvents()
    for place in np.random.default_rng(0).uniform(0, analysis.duration, 30):
        start = time.perf_counter()
        window.go_to(place)
        qt.processEvents()
        jumps.append(time.perf_counter() - start)
    peak = max(peak, psutil.Process().memory_info().rss)
    figures = (
        f"{first:.1f}",
        f"{analysed:.0f}",
        f"{np.median(jumps):.3f}, {max(jumps):.3f}",
        f"{peak / 1e6:.0f}",
    )
    print_table(
        ["`view`", "First picture, s", "Analysed, s", "Jump, s: median, most", "Peak memory, MB"],
        [["24 hours", *figures]],
    )


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]))
