"""Pulls samples from one outlet, and from no other."""

import ctypes
import socket
from collections.abc import Callable
from functools import partial

import numpy as np

from streamecg.core.metadata import StreamHeader
from streamecg.core.stage import Array
from streamecg.lsl.clock import SourceClock
from streamecg.lsl.discovery import Found
from streamecg.lsl.library import make_inlet, pylsl

_CONNECT_SECONDS = 3.0
_BUFFERED_VALUES, _BUFFERED_SAMPLES = 30_000_000, 3_000_000


class SourceLost(Exception):
    """The outlet has closed or cannot be reached."""


class Inlet:
    """No sample flows until ``open``, so that kernels and outlets can be made ready first.

    ``rate`` is the samples that are due in a second, which a fast replay raises.
    """

    def __init__(self, found: Found) -> None:
        header = found.full_header(_CONNECT_SECONDS)
        if not isinstance(header, StreamHeader):
            raise SourceLost
        self.found, self.header, info = found, header, header.info
        self.rate = info.fs * header.speed
        self.block_size = min(max(round(self.rate / 4), 256), 8192)
        self.is_lost = False
        room = min(_BUFFERED_VALUES / max(info.channels, 1), _BUFFERED_SAMPLES) / max(info.fs, 1)
        seconds = max(int(min(room, 360 * max(header.speed, 1))), 10)
        self._inlet = make_inlet(found.handle, max_buflen=seconds)
        self.clock = SourceClock(self._inlet, same_host=found.host == socket.gethostname())

    @property
    def available(self) -> int:
        """Samples that have arrived. Once the source ``is_lost``, liblsl gives none of them out."""
        # On a loss it queues one empty sample, to wake whoever is waiting.
        return max(int(self._inlet.samples_available()) - self.is_lost, 0)

    def open(self) -> None:
        try:
            self._inlet.open_stream(_CONNECT_SECONDS)
        except (pylsl().util.LostError, pylsl().util.TimeoutError):
            raise SourceLost from None

    def pull(self, timeout: float) -> tuple[Array, Array]:
        """Up to ``block_size`` samples and their own stamps; waits only for the first."""
        samples = np.empty((self.block_size, self._inlet.channel_count), self._inlet.np_dtype)
        stamps = np.zeros(self.block_size)
        # Both calls are made ready before the wait, so that no sample waits for that.
        error = ctypes.c_int()
        first = self._call_for(samples[:1], stamps[:1], timeout, error)
        rest = self._call_for(samples[1:], stamps[1:], 0.0, error)
        values = first()
        if values and not error.value:
            values += rest()
        self.is_lost |= bool(error.value)
        count = int(np.count_nonzero(stamps)) if error.value else values // samples.shape[1]
        return samples[:count], stamps[:count]

    def close(self) -> None:
        self.clock.close()
        del self._inlet

    def _call_for(
        self, samples: Array, stamps: Array, timeout: float, error: ctypes.c_int
    ) -> Callable[[], int]:
        """It fills the two arrays, and returns the number of values."""
        # Not pull_chunk, which throws away what it has read if the source closes meanwhile.
        return partial(
            self._inlet.do_pull_chunk,
            self._inlet.obj,
            ctypes.c_void_p(samples.ctypes.data),
            ctypes.c_void_p(stamps.ctypes.data),
            ctypes.c_size_t(samples.size),
            ctypes.c_size_t(len(stamps)),
            ctypes.c_double(timeout),
            ctypes.byref(error),
        )
