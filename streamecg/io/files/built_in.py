"""Keeps ``test:NAME`` as a file in the cache, so that it serves wherever a recording is named."""

import io
from pathlib import Path

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.simulation.synthetic.built_in import built_in_signal
from streamecg.system.atomic_write import replacing
from streamecg.system.folders import recordings_cache


def built_in_file(name: str) -> Path:
    """Returns the file of a built-in signal. It is written first, unless it is there and unchanged."""
    samples, info = built_in_signal(name)
    path, content = recordings_cache() / "test-signals" / f"{name}.npz", io.BytesIO()
    np.savez(content, signal=samples, fs=info.fs, labels=info.labels, units=info.units)
    try:
        if not path.is_file() or path.read_bytes() != content.getvalue():
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as partial:
                partial.write_bytes(content.getvalue())
    except OSError as error:
        raise StreamEcgError(
            f"test:{name} cannot be kept in {path.parent} ({error.strerror or error}); set "
            "STREAMECG_CACHE to a folder that can be written."
        ) from None
    return path
