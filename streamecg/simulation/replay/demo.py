"""What ``streamecg demo`` plays."""

import shutil
from pathlib import Path

from streamecg.io.files.protection import require_empty_folder
from streamecg.io.files.reading import open_recording
from streamecg.io.files.recording import Recording
from streamecg.simulation.replay.noise_mixer import Noise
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


def demo_source(preset: str) -> tuple[Recording, tuple[Noise, ...]]:
    """The recording for a preset, and the noises to add to it."""
    if preset not in ("fetal", "eeg"):
        noises = (Noise("mains", 3.0), Noise("wander", 3.0), Noise("white", 27.0))
        return open_recording(bundled_record()), noises
    scene = fetal_scene() if preset == "fetal" else eeg_scene()
    recording = Recording("synthetic", scene.info, len(scene.signal), lambda: iter([scene.signal]))
    return recording, (Noise("mains", 12.0),)
