"""All that a pipeline gives out in one call."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, get_type_hints

import numpy as np

from streamecg.core.beat_row import JudgedBeat
from streamecg.core.errors import SettingsError
from streamecg.core.results import BEAT_PREFIX, Beat, Columns, Event, Interval
from streamecg.core.signal import SignalInfo
from streamecg.core.stage import Array
from streamecg.core.tracks import Rows, join_rows

if TYPE_CHECKING:
    import mne
    import pandas

_BAD_SHARE = 0.2
_UNDESCRIBED = SignalInfo(math.nan, ())


@dataclass(slots=True, repr=False)
class Output:
    """The results of one call. Times are in seconds since the stream's first sample.

    Attributes
    ----------
    clean : array, (samples, channels)
        The next cleaned samples, in the input's unit; with ``others="keep"``, among the other channels.
    beats, fetal_beats : list of Beat
        Each beat as soon as it is found, with no label.
    labelled : list of Beat
        Each beat again, when its label is known.
    intervals : list of Interval
        They come with the labels.
    events : list of Event
    spectra : dict of Columns
        By name, such as ``"es"``.
    tracks : dict of Rows
        The new rows of each measure, by name, such as ``"hrv"``.
    info : SignalInfo
        The rate, labels and units of ``clean``.
    markers : list of (time, text, duration)
        The recording's markers. Only ``streamecg.process`` fills in ``markers``, ``notes`` and ``models``.
    notes : list of str
        What was assumed, and which corrections were used.
    models : dict of str
        The name and checksum of each trained model that made these results, by its job.

    Examples
    --------
    >>> out = streamecg.process(streamecg.synthetic_ecg(20, 250, heart_rate=60).signal, 250, measure="hrv")
    >>> out
    <Output: 20 s of 1 channel at 250 Hz, 20 beats, 19 intervals, 0 events; tracks hrv>
    """

    clean: Array
    beats: list[Beat] = field(default_factory=list)
    labelled: list[Beat] = field(default_factory=list)
    fetal_beats: list[Beat] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    spectra: dict[str, Columns] = field(default_factory=dict)
    tracks: dict[str, Rows] = field(default_factory=dict)
    intervals: list[Interval] = field(default_factory=list)
    # The next three are not public. ``first`` is the index of the first row of ``clean``.
    beat_table: list[JudgedBeat] = field(default_factory=list)
    first: int = 0
    mne_header: tuple[Any, int] | None = None
    _is_rereferenced: bool = field(default=False, repr=False, kw_only=True)
    info: SignalInfo = _UNDESCRIBED
    markers: list[tuple[float, str, float]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    models: dict[str, str] = field(default_factory=dict)
    # Not public: the same rows as ``clean``, of the channels that windows and reports draw.
    drawn: Array = field(default_factory=partial(np.empty, (0, 0)))
    # Not public: the next rows of the cleaned channels before the cancellers, and then after them.
    cancelling: Array = field(default_factory=partial(np.empty, (0, 0)))

    def __repr__(self) -> str:
        rows, channels = np.shape(self.clean)[0], np.shape(self.clean)[-1]
        signal, fs = f"{channels} channel{'s' * (channels != 1)}", self.info.fs
        signal = (
            f"{rows / fs:g} s of {signal} at {fs:g} Hz" if fs > 0 else f"{rows} samples of {signal}"
        )
        counted = ["beats", *(["fetal_beats"] if self.fetal_beats else []), "intervals", "events"]
        counts = ", ".join(f"{len(getattr(self, name))} {name}" for name in counted)
        named = [
            f"; {kind} {', '.join(getattr(self, kind))}"
            for kind in ("tracks", "spectra")
            if getattr(self, kind)
        ]
        return f"<Output: {signal}, {counts}{''.join(named)}>"

    def to_frame(self, name: str) -> "pandas.DataFrame":
        """One kind of result as a table, with a column ``time`` in seconds.

        Parameters
        ----------
        name : str
            ``"beats"`` (with their labels), ``"intervals"`` (with the reason for each that is not used),
            ``"events"``, ``"markers"``, ``"clean"``, or the name of a track.

        Returns
        -------
        pandas.DataFrame
            Its ``attrs["units"]`` has each column's unit.

        Examples
        --------
        >>> out = streamecg.process(streamecg.synthetic_ecg(20, 250).signal, 250)
        >>> list(out.to_frame("intervals"))
        ['time', 'rr', 'used', 'is_measured', 'ends_normally', 'reason']
        """
        from streamecg.core import as_pandas as tables

        if name in self.tracks:
            return tables.of_track(self.tracks[name])
        makers = {
            "beats": lambda: tables.of_beats(self.beats, self.labelled),
            "intervals": lambda: tables.of_intervals(self.intervals, self.beat_table),
            "events": lambda: tables.of_rows(self.events, get_type_hints(Event)),
            "markers": lambda: tables.of_rows(
                self.markers, {"time": float, "text": str, "duration": float}
            ),
            "clean": lambda: tables.of_signal(self.clean, self._described(), self.first),
        }
        if name not in makers:
            raise SettingsError(
                f"There is no table {name!r}; use one of {', '.join([*makers, *self.tracks])}."
            )
        return makers[name]()

    def to_mne(self) -> "mne.io.RawArray":
        """The cleaned signal for MNE-Python, with beats and markers as its annotations.

        Voltages become volts, and a channel of no known unit keeps its numbers. Missing samples are 0,
        under the annotation ``BAD_missing``. Beats are annotated as ``beat/N`` and so on. If MNE read
        the input, its ``first_samp``, date, montage and bad channels are kept, unless it was resampled.
        A channel that the track ``channels`` finds bad for a fifth of the time is added to ``bads``.

        Examples
        --------
        >>> raw = streamecg.process("replay_data/healthy-synthetic.edf", measure="none").to_mne()
        >>> print(raw.get_channel_types(), raw.annotations.count()["rest"])
        ['ecg'] 1
        """
        from streamecg.core.as_mne import raw_of

        labels = {beat.time: beat.label for beat in (*self.beats, *self.labelled)}
        beats = [
            (time, BEAT_PREFIX + (label or "unlabelled"), 0.0) for time, label in labels.items()
        ]
        notes = [*self.markers, *beats]
        info = self._described()
        if states := self.tracks.get("channels"):
            shares = (states.values > 0).mean(axis=0)
            bad = [label for label, share in zip(states.fields, shares) if share >= _BAD_SHARE]
            info = replace(info, bad=tuple(dict.fromkeys([*info.bad, *bad])))
        raw = raw_of(self.clean, info, self.first, notes, self.mne_header)
        if self._is_rereferenced and "eeg" in raw.get_channel_types():
            raw.set_eeg_reference([], verbose="error")  # this only notes that there is one
        return raw

    def _described(self) -> SignalInfo:
        if not self.info.fs > 0:
            raise SettingsError("This Output has no rate; set its info to a SignalInfo.")
        return self.info


def join(outputs: Sequence[Output]) -> Output:
    """Successive outputs of a pipeline, as one."""
    whole = Output(
        np.concatenate([out.clean for out in outputs]), first=outputs[0].first, info=outputs[0].info
    )
    for name in ("beats", "labelled", "fetal_beats", "events", "intervals", "beat_table"):
        setattr(whole, name, [item for out in outputs for item in getattr(out, name)])
    whole.events.sort(key=lambda event: event.time)  # a measure's come later than the others
    for name, (_, _, freqs) in outputs[-1].spectra.items():
        values, times, _ = zip(*(out.spectra[name] for out in outputs if name in out.spectra))
        whole.spectra[name] = Columns(np.concatenate(values), np.concatenate(times), freqs)
    for name in outputs[-1].tracks:
        whole.tracks[name] = join_rows([out.tracks[name] for out in outputs if name in out.tracks])
    return whole
