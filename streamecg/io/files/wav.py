"""WAV files, as sound cards and some amplifiers record them. Values stay in the file's own counts."""

from pathlib import Path

from scipy.io import wavfile

from streamecg.core.signal import SignalInfo
from streamecg.io.files.checks import library_faults
from streamecg.io.files.recording import ReadOptions, Recording, pieces_of


def open_wav(path: Path, options: ReadOptions) -> Recording:
    with library_faults(path, "WAV"):
        try:
            fs, samples = wavfile.read(path, mmap=True)
        except ValueError:  # 24-bit samples, and a file that was cut, cannot be mapped
            fs, samples = wavfile.read(path)
    samples = samples[:, None] if samples.ndim == 1 else samples
    info = SignalInfo(float(fs), ("",) * samples.shape[1], name=path.stem)
    return Recording("WAV", info, len(samples), lambda: pieces_of(samples))
