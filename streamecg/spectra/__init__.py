"""Time-frequency stages. Adding one takes a module and a line in ``SPECTRA``."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from streamecg.core.species import TIME_SCALES
from streamecg.system.lazy_import import load

if TYPE_CHECKING:
    from streamecg.spectra.base import Spectrum


class SpectrumKind(NamedTuple):
    """One entry of ``SPECTRA``: where a spectrum's class is, and how it is set up and shown.

    ``options`` maps the class's keywords to settings. ``power`` is the power of the signal's unit
    that values are in, which the window needs to show decibels; 0 means a ratio.
    """

    path: str
    title: str
    power: int
    options: dict[str, str]

    def arguments(self, settings: Any) -> dict[str, Any]:
        """Returns all that these settings choose for this spectrum, by the class's keywords."""
        chosen = {key: getattr(settings, setting) for key, setting in self.options.items()}
        return chosen | {"max_frequency": settings.max_frequency}

    def build(self, fs: float, settings: Any) -> "Spectrum":
        """Returns the stage for these settings, scaled in time for their species."""
        chosen = self.arguments(settings)
        stage = load(self.path, __name__)
        time_scale = TIME_SCALES[settings.species]
        if time_scale == 1:
            return stage(fs, **chosen)
        from streamecg.spectra.base import TimeScaledSpectrum

        return TimeScaledSpectrum(stage, fs, chosen, time_scale, is_density=self.power == 2)


_ES = {"window": "es_window", "order": "es_order", "taper": "es_taper"}
_LAGS = {"window": "bessel_window"}
SPECTRA = {
    "es": SpectrumKind(".evolutionary:EvolutionarySpectrum", "Evolutionary spectrum", 2, _ES),
    "bessel": SpectrumKind(
        ".bessel:BesselDistribution", "Bessel", 2, _LAGS | {"alpha": "bessel_alpha"}
    ),
    "wvd": SpectrumKind(".bessel:WignerVille", "Wigner-Ville", 2, _LAGS),
    "ehos": SpectrumKind(
        ".evolutionary:EvolutionaryBispectrum", "Bispectrum slice", 3, _ES | {"at": "ehos_slice"}
    ),
    "cwt": SpectrumKind(".scalogram:Scalogram", "Scalogram", 1, {"wavelet": "wavelet"}),
    "csd": SpectrumKind(".cyclic:CyclicSpectrum", "Cyclic spectrum", 2, {"window": "csd_window"}),
    "coherence": SpectrumKind(".coherence:WaveletCoherence", "Raw to cleaned coherence", 0, {}),
    "stft": SpectrumKind(".spectrogram:Spectrogram", "Spectrogram", 2, {"window": "stft_window"}),
}
SPECTRUM_SETTINGS = {"spectrum_channels", "spectrum", "max_frequency"}.union(
    *(k.options.values() for k in SPECTRA.values())
)


def even_order_warning(order: int) -> str:
    """Says that an even order of the evolutionary spectrum adds nothing; empty for an odd order."""
    if order % 2:
        return ""
    return (
        f"Order {order} gives the same evolutionary spectrum as order {order - 1}, because the "
        "polynomial that it adds is zero at the window's centre. Use an odd order."
    )


def spectrum_warning(settings: Any) -> str:
    """Says which setting of the chosen spectra has no effect; empty if all have one."""
    has_order = any("order" in SPECTRA[name].options for name in settings.spectrum)
    return even_order_warning(settings.es_order) if has_order else ""


def further_spectra(
    kinds: Sequence[str], labels: Sequence[str], channels: Sequence[int]
) -> dict[str, tuple[str, int]]:
    """The kind and the channel of each spectrum of these channels, by its name, such as ``es-O1``."""
    # The name is also that of an outlet and of a file.
    words = [re.sub(r"[^\w .+-]", "_", label) for label in labels]
    lowered = [word.lower() for word in words]
    return {
        f"{kind}-{words[c]}{f'_{c}' if lowered.count(lowered[c]) > 1 else ''}": (kind, c)
        for c in channels
        for kind in kinds
    }


def drawn_further(further: Mapping[str, tuple[str, int]]) -> dict[str, tuple[str, int]]:
    """Those of the further spectra that a window has room for: the first kind, of the first four channels."""
    first_kind = next(iter(further.values()), ("", 0))[0]
    return dict([item for item in further.items() if item[1][0] == first_kind][:4])
