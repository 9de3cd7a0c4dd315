"""Records to XDF on a thread of its own, so that a slow disk holds up nothing."""

import threading
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from streamecg.core.errors import StreamEcgError
from streamecg.core.metadata import StreamHeader
from streamecg.files.xdf_writer import XdfWriter

_COMMIT_SECONDS = 0.25
_MOST_WAITING = 200_000


class Recorder:
    """After a fault, ``error`` says what it was and nothing more is written."""

    def __init__(self, path: Path, *, overwrite: bool) -> None:
        self.path, self.error = path, ""
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._writer = XdfWriter(path, overwrite=overwrite or path.is_char_device())
        except FileExistsError:
            raise StreamEcgError(
                f"{path} exists; choose another name, or add --overwrite."
            ) from None
        except OSError as error:
            raise StreamEcgError(
                f"Cannot record to {path}: {error.strerror}. Choose another place."
            ) from None
        self._waiting: deque[tuple[StreamHeader, Any, Sequence[float]]] = deque()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def add(self, header: StreamHeader, rows: Any = (), stamps: Sequence[float] = ()) -> None:
        if len(self._waiting) > _MOST_WAITING:
            self.error = self.error or "the disk is too slow"
        if not self.error:
            self._waiting.append((header, rows, stamps))

    def close(self) -> None:
        self._closing.set()
        self._thread.join(10)

    def _run(self) -> None:
        try:
            while not self._closing.wait(_COMMIT_SECONDS):
                self._write_waiting()
                self._writer.commit()
            self._write_waiting()
            self._writer.close()
        except OSError as error:
            self.error = error.strerror or str(error)

    def _write_waiting(self) -> None:
        batches: dict[int, tuple[StreamHeader, list[Any], list[float]]] = {}
        for _ in range(len(self._waiting)):
            header, rows, stamps = self._waiting.popleft()
            batch = batches.setdefault(id(header), (header, [], []))
            if stamps:
                batch[1].append(np.asarray(rows))
                batch[2].extend(stamps)
        for header, parts, stamps in batches.values():
            stream = self._writer.stream(header)
            if stamps:
                self._writer.write(stream, np.concatenate(parts), np.array(stamps))
