"""Draws the plots of the tutorial and of denoising, from the bundled record and MIT-BIH.

python -m tools.evaluations.figures
"""

import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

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


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    denoising()
    tutorial()
