from pathlib import Path

import numpy as np

from streamecg import SignalInfo
from streamecg.io.files.recording import Recording


def read(path, options):
    fs, *samples = np.frombuffer(path.read_bytes()[8:])
    blocks = [np.array(samples)[:, None]]
    return Recording("toy", SignalInfo(fs, name=path.stem), len(samples), lambda: iter(blocks))


def write(stem, clean):
    values = np.concatenate([[clean.info.fs], *(piece[:, 0] for piece in clean.spool.pieces())])
    Path(f"{stem}-clean.toy").write_bytes(b"TOY-FILE" + values.tobytes())
    return []
