"""The spectra of a recording under review, computed for the part that is seen."""

from streamecg.display.common.shown import Picture
from streamecg.display.common.span_spectra import Lead, SpanSpectra
from streamecg.study.review.analysis import Analysis


class RecordingSpectra:
    """What the review window's spectrum panels draw from; it has the form of ``SpectrumSource``.

    It follows the lead, unless it is given a ``channel`` of the input.
    """

    def __init__(self, analysis: Analysis, channel: int | None = None) -> None:
        self._own_channel = channel
        self._analysis, self.info, self.settings = analysis, analysis.info, analysis.plan.settings
        self._computed = SpanSpectra()

    @property
    def channel(self) -> int:
        """The row of the lead that gives the beats if that is a cleaned channel, as in a pipeline."""
        plan = self._analysis.plan
        lead = self._analysis.lead if self._own_channel is None else self._own_channel
        return plan.table.drawn.index(lead if lead in plan.channels else plan.shown)

    def picture(self, name: str, start: float, end: float) -> Picture | None:
        analysis, fs = self._analysis, self.info.fs
        is_done, cleaned = analysis.is_done, analysis.clean.end
        if not is_done and min(end, analysis.duration) > cleaned / fs:
            return None
        lead = Lead(analysis.raw, analysis.clean, self.channel, fs, cleaned, is_done)
        return self._computed.picture(name, self.settings, lead, start, end)
