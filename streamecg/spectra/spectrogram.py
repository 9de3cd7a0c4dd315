"""The plain spectrogram, to compare the other spectra with."""

from streamecg.spectra.evolutionary import EvolutionarySpectrum


class Spectrogram(EvolutionarySpectrum):
    """Computes the spectrogram of one lead with a Hann window, as a one-sided density in unit²/Hz.

    That is the tapered evolutionary spectrum of order 1, whose only polynomial is a constant.
    """

    def __init__(self, fs: float, **options: float) -> None:
        super().__init__(fs, order=1, taper="on", **options)
