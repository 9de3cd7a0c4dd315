"""Pulls samples from one outlet, and from no other."""

import ctypes
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from streamecg.core.stage import Array
from streamecg.io.lsl.clock import SourceClock
from streamecg.io.lsl.discovery import ResolvedStream, data_ports_of
from streamecg.io.lsl.library import buffer_seconds, make_inlet, pylsl
from streamecg.io.lsl.sockets import keep_alive
from streamecg.io.stream_header import StreamHeader
from streamecg.timing.stamp_format import FirstSamples

# An outlet that takes longer than this to answer counts as lost.
_CONNECT_SECONDS = 3.0
# A silent connection is probed this often. A signal's then outlasts an outage for as long as its sender
# keeps a backlog. Markers are probed more often, as those that are sent before the loss is seen are lost.
_SIGNAL_PROBE_SECONDS, _MARKER_PROBE_SECONDS = 3, 1
# A source that declares no rate is watched for these seconds, or at most for the second figure. Its buffer
# is this many hundreds of samples.
_RATE_SECONDS, _LONGEST_RATE_SECONDS, _IRREGULAR_BUFFER = 1.5, 5.0, 2000
# liblsl's buffer is kept to a few hundred MB, but holds at least this many seconds.
_BUFFERED_VALUES, _BUFFERED_SAMPLES, _LEAST_SECONDS = 30_000_000, 3_000_000, 10
# One pull takes up to this many seconds of signal, within these numbers of samples.
_BLOCK_SECONDS, _SMALLEST_BLOCK, _LARGEST_BLOCK = 0.25, 256, 8192


class SourceLost(Exception):
    """The outlet has closed or cannot be reached."""


def fetch_header(found: ResolvedStream) -> StreamHeader:
    """The stream's full header. Raises ``SourceLost``."""
    header = found.full_header(_CONNECT_SECONDS)
    if not isinstance(header, StreamHeader):
        raise SourceLost
    return header


def open_stream(inlet: Any, found: ResolvedStream) -> None:
    """Starts the flow of samples from an outlet into its pylsl inlet. Raises ``SourceLost``."""
    try:
        inlet.open_stream(_CONNECT_SECONDS)
    except (pylsl().util.LostError, pylsl().util.TimeoutError):
        raise SourceLost from None
    keep_alive(
        data_ports_of(found.handle).values(),
        _SIGNAL_PROBE_SECONDS if found.header.is_signal else _MARKER_PROBE_SECONDS,
    )


class Inlet:
    """A connection to a sampled stream.

    No sample flows until ``open``, so that kernels and outlets can be made ready first. ``rate`` is
    the samples that are due in a second, which a fast replay raises. With ``needs_rate``, a stream
    that declares no rate is opened at once, and ``header`` gets the measured one.
    """

    def __init__(self, found: ResolvedStream, *, needs_rate: bool = False) -> None:
        header = fetch_header(found)
        self.found, self.header, info = found, header, header.info
        self.rate = info.fs * header.replay_speed
        self.block_size = min(
            max(round(self.rate * _BLOCK_SECONDS), _SMALLEST_BLOCK), _LARGEST_BLOCK
        )
        self.is_lost = False
        room = min(_BUFFERED_VALUES / max(info.channels, 1), _BUFFERED_SAMPLES) / max(info.fs, 1)
        seconds = buffer_seconds(room, header.replay_speed, _LEAST_SECONDS)
        needs_rate = needs_rate and not info.fs
        self._inlet = make_inlet(
            found.handle, max_buflen=_IRREGULAR_BUFFER if needs_rate else seconds
        )
        self.clock = SourceClock(found)
        self._samples = np.empty((self.block_size, self._inlet.channel_count), self._inlet.np_dtype)
        self._stamps = np.zeros(self.block_size)
        # Making a call's arguments costs more than the call, so it is done once.
        self._error, self._timeout = ctypes.c_int(), ctypes.c_double()
        self._pull_first = self._call_for(slice(1), self._timeout)
        self._pull_rest = self._call_for(slice(1, None), ctypes.c_double(0))
        self._first_chunks: list[tuple[Array, Array, float]] = []
        if needs_rate:
            try:
                self._measure_rate()
            except SourceLost:
                self.close()
                raise

    @property
    def address(self) -> int:
        """The address of liblsl's inlet."""
        return int(self._inlet.obj.value)

    @property
    def available(self) -> int:
        """Samples that have arrived. Once the source ``is_lost``, liblsl gives none of them out."""
        # On a loss it queues one empty sample, to wake whoever is waiting.
        return max(int(self._inlet.samples_available()) - self.is_lost, 0)

    def open(self) -> None:
        open_stream(self._inlet, self.found)

    def take_first_chunks(self) -> list[tuple[Array, Array, float]]:
        """The samples by which the rate was measured, with their stamps and their time of arrival."""
        chunks, self._first_chunks = self._first_chunks, []
        return chunks

    def pull(self, timeout: float) -> tuple[Array, Array]:
        """Up to ``block_size`` samples and their own stamps; waits only for the first."""
        self._timeout.value = timeout
        values = self._pull_first()
        if values and not self._error.value:
            values += self._pull_rest()
        count = values // self._samples.shape[1]
        if self._error.value:  # liblsl then does not say how many it has written
            self.is_lost, count = True, int(np.count_nonzero(self._stamps))
        samples, stamps = self._samples[:count].copy(), self._stamps[:count].copy()
        self._stamps[:count] = 0
        return samples, stamps

    def close(self) -> None:
        self.clock.close()
        del self._inlet, self._pull_first, self._pull_rest

    def _measure_rate(self) -> None:
        now, chunks = pylsl().local_clock, self._first_chunks
        self.open()
        first, end = None, now() + _LONGEST_RATE_SECONDS
        while now() < end and not self.is_lost:
            samples, stamps = self.pull(0.1)
            if len(stamps):
                chunks.append((samples, stamps, now()))
            if chunks and now() > chunks[0][2] + _RATE_SECONDS:
                first = FirstSamples([chunk[1] for chunk in chunks], [chunk[2] for chunk in chunks])
                if first.is_watched:
                    break
        if first is None or not (rate := first.rate()):
            raise SourceLost
        self.rate, info = rate, replace(self.header.info, fs=rate / self.header.replay_speed)
        self.header = replace(self.header, info=info)

    def _call_for(self, rows: slice, timeout: ctypes.c_double) -> Callable[[], int]:
        """A call that fills these rows of the buffers, and returns the number of values."""
        samples, stamps = self._samples[rows], self._stamps[rows]
        # Not pull_chunk, which throws away what it has read if the source closes meanwhile.
        return partial(
            self._inlet.do_pull_chunk,
            self._inlet.obj,
            ctypes.c_void_p(samples.ctypes.data),
            ctypes.c_void_p(stamps.ctypes.data),
            ctypes.c_size_t(samples.size),
            ctypes.c_size_t(len(stamps)),
            timeout,
            ctypes.byref(self._error),
        )
