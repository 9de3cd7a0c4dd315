"""Writes a small synthetic study whose effects are known."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from streamecg.core.signal import SignalInfo
from streamecg.io.files.clean_signal import BeatMarks, CleanSignal
from streamecg.io.files.formats import FORMATS
from streamecg.io.files.protection import require_empty_folder
from streamecg.io.files.recording import Marker
from streamecg.io.files.spool import Spool
from streamecg.simulation.synthetic import participants
from streamecg.simulation.synthetic.participants import SCHEDULE, Participant, participant

_CONDITIONS = {"rest": ("rest", "instructions"), "task": ("task_on", "task_off")}
_ABOUT = f"""This study is synthetic: no person was recorded.

Each participant rests, hears the instructions, and does a task with nine tones in it.
The task raises the heart rate by {participants.TASK_BPM:g} bpm.
It leaves {participants.TASK_SWING:.0%} of the intervals' swing with breathing.
Each tone slows the heart by up to {participants.TONE_BPM:g} bpm, {participants.TONE_PEAK:g} s after it.
Participant 03 has ventricular beats, and 04 moves during the task.

The true values, of the normal beats:

participant  condition  hr    rmssd
"""


def write_example(folder: Path) -> list[Path]:
    """Writes the example study and returns its recordings. It replaces no file."""
    require_empty_folder(folder)
    people = {
        "01": participant(1),
        "02": participant(2),
        "03": participant(3, ventricular=0.09),
        "04": participant(4, movements=(192, 221, 236, 268, 297)),
    }
    paths = [folder / f"sub-{name}" / f"sub-{name}_task-tones_ecg.edf" for name in people]
    for path, person in zip(paths, people.values()):
        write_participant(path, person)
    truth = [line for name, person in people.items() for line in _true_values(name, person)]
    (folder / "README.txt").write_text(_ABOUT + "".join(truth), "utf-8")
    return paths


def write_participant(path: Path, person: Participant) -> None:
    """Writes a participant's recording as EDF+, with the experiment's markers."""
    markers = [Marker(at, text) for text, at in SCHEDULE.items()]
    markers = sorted([*markers, *(Marker(at, "tone") for at in participants.TONES)])
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as name:
        scratch = Path(name)
        (samples := Spool(scratch / "samples", 1)).append(person.signal)
        info = SignalInfo(participants.FS, ("ECG",), ("mV",))
        FORMATS["edf"].write(
            scratch / "a", CleanSignal(samples, info, None, markers, BeatMarks(scratch / "none"))
        )
        (scratch / "a-clean.edf").replace(path)


def _true_values(name: str, person: Participant) -> Iterator[str]:
    for condition, (start, end) in _CONDITIONS.items():
        inside = (person.beats > SCHEDULE[start]) & (person.beats < SCHEDULE[end])
        rr = np.diff(np.where(person.is_ventricular, np.nan, person.beats)[inside])
        hr = 60 / np.diff(person.beats[inside]).mean()
        rmssd = 1000 * np.sqrt(np.nanmean(np.diff(rr) ** 2))
        yield f"{name:<13}{condition:<11}{hr:<6.1f}{rmssd:.1f}\n"
