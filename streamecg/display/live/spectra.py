"""The monitor's spectra: those that the session sends, or on a frozen picture, new ones of the same seconds."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from streamecg.display.common.shown import Picture
from streamecg.display.common.span_spectra import REACH_SECONDS, Lead, SpanSpectra
from streamecg.display.common.viewport import Viewport
from streamecg.display.live.history import History, Signal
from streamecg.live.messages import Samples, Status
from streamecg.pipeline.plan import default_wavelet
from streamecg.settings import Settings
from streamecg.spectra import SPECTRA

# New samples reach a frozen picture in steps this long, so that it is not computed for each frame.
_STEP_SECONDS = 0.25


class LiveSpectra:
    """What the monitor's spectrum panels draw from; it has the form of ``SpectrumSource``.

    A frozen picture always shows the options and the channel that are now in force. Where the session
    sent no such columns, they are computed from the history on a thread, so that no frame waits.
    """

    def __init__(self, view: Viewport, history: History) -> None:
        self._view, self.history, self.info = view, history, history.info
        self._worker = ThreadPoolExecutor(1)
        self._computed = SpanSpectra(self._worker)
        self._reported_channel: int | None = None
        # For each spectrum: what it is now made with, and the time from which the session's is.
        self._choices: dict[str, tuple[Any, ...]] = {}
        self._sent_since: dict[str, float] = {}
        # The raw and cleaned channel at its full rate, if the history has only an outline of it.
        self._kept: tuple[Signal, Signal] | None = None
        self.channel = -1
        self.follow_layout()

    def follow_layout(self) -> None:
        """Takes in the settings of the history's layout."""
        layout = self.history.layout
        self.settings = Settings(**layout.settings)
        if self.settings.wavelet == "auto":
            self.settings = self.settings.changed({"wavelet": default_wavelet(layout.preset)})
        self._note_changes()

    def follow_status(self, status: Status) -> None:
        """Takes in the spectra's channel, and whether they are paused."""
        if status.spectrum_channel != self._reported_channel:
            self._reported_channel = status.spectrum_channel
            self._note_changes()
        if status.shedding:
            self._sent_since = dict.fromkeys(self._choices, self.history.newest + REACH_SECONDS)

    def add(self, samples: Samples) -> None:
        """Keeps the spectra's channel, if the stream is too large for the history to keep whole."""
        if self._kept:
            column = slice(self.channel, self.channel + 1)
            self._kept[0].write(samples.raw_start, samples.raw[:, column])
            if len(samples.output.clean):
                self._kept[1].write(samples.clean_start, samples.output.clean[:, column])

    def picture(self, name: str, start: float, end: float) -> Picture | None:
        history, fs = self.history, self.info.fs
        was_sent = max(start, 0) >= self._sent_since.get(name, 0)
        if not self._view.frozen or was_sent or history.is_raw:
            return history.pictures.get(name)
        raw, clean = self._kept or (history.raw, history.clean)
        length = clean.ring.end - clean.ring.end % math.ceil(_STEP_SECONDS * fs)
        lead = Lead(raw.ring, clean.ring, 0 if self._kept else self.channel, fs, length, False)
        return self._computed.picture(name, self.settings, lead, start, end)

    def _note_changes(self) -> None:
        """Notes from when the session's columns are those of the present channel and options."""
        history, layout = self.history, self.history.layout
        drawn = [c for c in (self._reported_channel, layout.lead) if c in layout.channels]
        channel = layout.channels.index(drawn[0]) if drawn else 0
        if channel != self.channel and history.raw.rate != self.info.fs:
            self._kept = Signal(self.info.fs, 1), Signal(self.info.fs, 1)
            self._computed = SpanSpectra(self._worker)
        self.channel, before = channel, self._choices
        self._choices = {
            name: (SPECTRA[name].arguments(self.settings), self.settings.species, channel)
            for name in self.settings.spectrum
        }
        for name, choices in self._choices.items():
            if choices != before.get(name) and history.newest:
                self._sent_since[name] = history.newest + REACH_SECONDS


class FurtherSpectrum:
    """One that the session sends of a further channel; it has the form of ``SpectrumSource``."""

    def __init__(self, spectra: LiveSpectra, key: str, channel: int) -> None:
        self._spectra, self._key, self.channel, self.info = spectra, key, channel, spectra.info

    @property
    def settings(self) -> Settings:
        return self._spectra.settings

    def picture(self, name: str, start: float, end: float) -> Picture | None:
        return self._spectra.history.pictures.get(self._key)
