"""Sets our measures beside those in a report that Kubios made of the same intervals.

python -m tools.evaluations.kubios
"""

import csv
import re
import tempfile
from pathlib import Path

from click.testing import CliRunner

from streamecg.cli.main import streamecg as command_line
from tools import datasets
from tools.scoring import print_table

OPTIONS = ["--detrend", "256", "--segment", "256", "--dfa", "4,12", "--fill", "on"]
# Each column's name in the report.
_TITLES = {
    "mean_rr": "Mean RR (ms)", "sdnn": "STD RR (ms)", "rmssd": "RMSSD (ms)", "vlf": "VLF (ms^2)",
    "lf": "LF (ms^2)", "hf": "HF (ms^2)", "total_power": "Total power (ms^2)", "lf_peak": "LF (Hz)",
    "hf_peak": "HF (Hz)", "stress_index": "Stress index", "triangular_index": "RR tri index",
    "sample_entropy": "Sample entropy (SampEn)", "dfa1": "alpha 1", "dfa2": "alpha 2",
}  # fmt: skip


def differences():
    """By column, in percent of Kubios's value."""
    with tempfile.TemporaryDirectory() as out:
        source = str(datasets.path("kubios/sample01_rr.txt"))
        CliRunner().invoke(command_line, ["process", source, "--intervals", "--out", out, *OPTIONS])
        (ours,) = csv.DictReader(Path(out, "sample01_rr-epochs.csv").read_text().splitlines())
    report = " ".join(datasets.path("kubios/sample01_kubios.txt").read_text().split())
    return {
        name: 100
        * float(ours[name])
        / float(re.search(rf" {re.escape(title)}: ?, ([\d.]+)", report)[1])
        - 100
        for name, title in _TITLES.items()
    }


if __name__ == "__main__":
    found = differences()
    print_table(
        ["Against Kubios", *found], [["Difference, %", *(f"{d:+.1f}" for d in found.values())]]
    )
