"""What a pipeline gives out. Times are seconds of signal since the first sample."""

import math
from typing import NamedTuple

import numpy as np

from streamecg.core.stage import Array

# A beat's annotation is this and its label. MNE takes the slash for a level.
BEAT_PREFIX = "beat/"


class Beat(NamedTuple):
    """One heartbeat. A value that is not known is NaN.

    Attributes
    ----------
    sample : int
        The index of its R peak in the input; or in ``clean``, if the input was over 8 kHz and so resampled.
    time : float
        The time of the R peak in seconds, more precise than one sample.
    rr : float
        The seconds since the previous beat.
    hr : float
        The heart rate over the last few beats, in bpm.
    quality : float
        The detector's confidence, from 0 to 1.
    rmssd : float
        Over the last ``hrv_window`` seconds, in ms.
    delay : float
        The seconds of signal after the peak that the detector needed.
    lead : int
        The input channel that it was found in.
    label : str
        N, S, V, F or Q; with ``model="paper"``, N, L, R, V, A or Q. It is empty until the beat is classified.

    Examples
    --------
    >>> beat = streamecg.process(streamecg.synthetic_ecg(20, 250, heart_rate=60).signal, 250).labelled[10]
    >>> print(f"{beat.rr:.0f} s", beat.label)
    1 s N
    """

    sample: int
    time: float
    rr: float
    hr: float
    quality: float
    rmssd: float
    delay: float
    lead: int
    label: str = ""


class Interval(NamedTuple):
    """The time between two successive beats.

    Attributes
    ----------
    time : float
        The time of the later beat, in seconds.
    rr : float
        Its length, in seconds.
    used : bool
        Whether variability counts it. ``Output.to_frame("intervals")`` says why not.
    is_measured : bool
        False across a gap or a change of lead, where ``rr`` is only the time that passed.
    ends_normally : bool
        Whether the later beat is surely a normal one.

    Examples
    --------
    >>> out = streamecg.process(streamecg.synthetic_ecg(20, 250).signal, 250)
    >>> all(interval.used for interval in out.intervals)
    True
    """

    time: float
    rr: float
    used: bool
    is_measured: bool = True
    ends_normally: bool = True


class Event(NamedTuple):
    """A message from streamecg, such as that the signal was lost.

    Attributes
    ----------
    time : float
        In seconds.
    kind, detail : str
        ``kind`` is a fixed name for programs, and ``detail`` is a text for people.

    Examples
    --------
    >>> ecg = streamecg.synthetic_ecg(20, 250).signal
    >>> ecg[2500:] = np.nan
    >>> print(streamecg.process(ecg, 250).events[0])
    signal lost: missing
    """

    time: float
    kind: str
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.kind}: {self.detail}" if self.detail else self.kind


class Columns(NamedTuple):
    """Part of a time-frequency picture.

    Attributes
    ----------
    values : array, (times, freqs)
        In the unit that the spectrum's own class gives.
    times : array
        The centre of each column, in seconds.
    freqs : array
        In Hz.

    Examples
    --------
    >>> columns = streamecg.process(streamecg.synthetic_ecg(4, 250).signal, 250, spectrum="es").spectra["es"]
    >>> print(columns.values.shape, columns.freqs[-1])
    (200, 121) 60.0
    """

    values: Array
    times: Array
    freqs: Array


class Vitals(NamedTuple):
    """The current heart rate, signal quality and variability. A value that is not known is NaN.

    Attributes
    ----------
    heart_rate : float
        In bpm.
    quality : float
        The signal quality, from 0 to 1.
    reason : str
        What is wrong with the signal, such as ``"flat"``; empty if nothing is.
    rmssd, sdnn, pnn50 : float
        Over the last ``hrv_window`` seconds: in ms, ms and percent.

    Examples
    --------
    >>> pipeline = streamecg.Pipeline(streamecg.SignalInfo(250))
    >>> _ = pipeline.process(np.zeros(1000))
    >>> pipeline.vitals.heart_rate, pipeline.vitals.reason
    (nan, 'flat')
    """

    heart_rate: float = math.nan
    quality: float = 0.0
    reason: str = "starting"
    rmssd: float = math.nan
    sdnn: float = math.nan
    pnn50: float = math.nan


class FilterWeights(NamedTuple):
    """The present weights of one canceller, as (channels, references, taps), with the newest tap first.

    ``channels`` and ``references`` are columns of the input. The taps are ``spacing`` seconds apart.
    """

    channels: list[int]
    references: list[int]
    values: Array
    spacing: float

    def response(self, freqs: Array) -> Array:
        """The complex gain from each reference to each channel, at these frequencies in Hz."""
        lags = self.spacing * np.arange(self.values.shape[-1])
        return self.values @ np.exp(-2j * np.pi * np.outer(lags, freqs))
