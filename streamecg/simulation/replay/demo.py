"""What ``streamecg demo`` plays."""

import shutil
from pathlib import Path

from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.io.files.protection import require_empty_folder
from streamecg.io.files.reading import open_recording
from streamecg.io.files.recording import Recording
from streamecg.simulation.replay.noise_mixer import Noise
from streamecg.simulation.replay.playback import Playback
from streamecg.simulation.synthetic.built_in import built_in_signal
from streamecg.simulation.synthetic.scenes import eeg_scene, fetal_scene

_PACKAGE = Path(__file__).parents[2]
_RECORD = "mitdb208-excerpt.hea"


def bundled_record() -> Path:
    """The demo's record, which is inside the package once installed and beside it in a checkout."""
    installed = _PACKAGE / "replay_data" / _RECORD
    return installed if installed.is_file() else _PACKAGE.parent / "replay_data" / _RECORD


def copy_bundled_records(folder: Path) -> None:
    """Copies the bundled records without their permissions, which may be read-only in an installed package."""
    require_empty_folder(folder)
    folder.mkdir(parents=True, exist_ok=True)
    for file in filter(Path.is_file, bundled_record().parent.iterdir()):
        shutil.copyfile(file, folder / file.name)


def demo_source(preset: str) -> tuple[Recording, Playback]:
    """The recording for a preset, and how it is played."""
    if preset not in ("fetal", "eeg"):
        noises = (Noise("mains", 3.0), Noise("wander", 3.0), Noise("white", 27.0))
        return open_recording(bundled_record()), Playback("demo", noises=noises)
    scene = fetal_scene() if preset == "fetal" else eeg_scene()
    playback = Playback(scene.info.name, noises=(Noise("mains", 12.0),))
    return _in_memory(scene.signal, scene.info), playback


def lesson_source(lesson: str) -> tuple[Recording, Playback]:
    """The recording for the lesson ``canceller`` or ``spectra``, and how it is played."""
    if lesson == "spectra":
        return _in_memory(*built_in_signal("chirps")), Playback("chirps")
    # Both noises overlap the ECG's own band, so no fixed filter could take them out.
    noises = (Noise("white", 0.0), Noise("muscle", 6.0))
    playback = Playback("demo", noises=noises, reference=True, truth=True)
    return open_recording(bundled_record()), playback


def _in_memory(samples: Array, info: SignalInfo) -> Recording:
    return Recording("synthetic", info, len(samples), lambda: iter([samples]))
