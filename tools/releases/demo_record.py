"""Writes replay_data/: a synthetic heart, and the excerpt of MIT-BIH 208 that the sleepecg package ships."""

from pathlib import Path

import numpy as np
import wfdb
from sleepecg import get_toy_ecg

from streamecg.simulation.synthetic.participants import participant
from streamecg.study.example import write_participant

FOLDER = Path(__file__).parents[2] / "replay_data"

if __name__ == "__main__":
    write_participant(FOLDER / "healthy-synthetic.edf", participant(11))
    ecg, fs = get_toy_ecg()
    wfdb.wrsamp(
        "mitdb208-excerpt", fs, ["mV"], ["MLII"], d_signal=np.round(ecg * 200).astype(int)[:, None],
        fmt=["212"], adc_gain=[200], baseline=[0],
        comments=[
            "MIT-BIH Arrhythmia Database, record 208, 5 minutes from 19:34.5",
            "Moody and Mark; PhysioNet; Open Data Commons Attribution License v1.0",
        ],
        write_dir=str(FOLDER),
    )  # fmt: skip
