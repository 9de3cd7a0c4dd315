"""A replay from Python."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from streamecg.api.background_job import LOG, BackgroundJob, Steered
from streamecg.api.processing import recording_of
from streamecg.api.replay_setup import open_replay
from streamecg.api.steering import ReplaySteering
from streamecg.core.errors import StreamEcgError
from streamecg.core.signal import SignalInfo
from streamecg.io.files.recording import Recording


class Player(BackgroundJob, ReplaySteering):
    """Plays recordings or an array through LSL as a device would, for the length of a ``with`` block.

    The outlets exist once the block is entered, and are closed when it is left.

    Parameters
    ----------
    source : path, list of paths, array, DataFrame or Raw
        Several files, or a folder, are played in turn. An array is (samples, channels).
    info : SignalInfo, float or None
        For an array: its description, or its sampling rate, which may also be given as ``fs``.
    **options
        The options of ``streamecg replay``, such as ``name``, ``speed`` and ``noise``. An option that may
        be repeated takes a list.

    Attributes
    ----------
    name : str
        The stream's name, once the block is entered.

    Examples
    --------
    >>> with streamecg.Player("test:ecg", name="strap", end=10, speed=20) as player:
    ...     player.fault("lead-off", 2)
    ...     print(player.wait(), player.status()["position"])
    True 10.0
    """

    def __init__(
        self,
        source: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | ArrayLike,
        info: SignalInfo | float | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        self.name, self._options = "", options
        given: Any = [source] if isinstance(source, str | os.PathLike) else source
        self._sources: list[str] | Recording
        if isinstance(given, list | tuple) and given and isinstance(given[0], str | os.PathLike):
            self._sources = [*map(os.fspath, given)]
            options.setdefault("fs", info.fs if isinstance(info, SignalInfo) else info)
        else:
            recording = recording_of(source, options.pop("fs", None) or info)
            named = replace(recording.info, name=recording.info.name or "replay")
            self._sources = replace(recording, info=named)

    def _open(self, cleanup: ExitStack) -> Steered:
        self._player, _ = open_replay(
            self._sources, self._options, LOG.info, cleanup, is_steered=True
        )
        self.name = self._player.name
        return self._player

    def _work(self) -> None:
        self._player.play()
        if self._player.failures:
            raise StreamEcgError(" ".join(self._player.failures))
