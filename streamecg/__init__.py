"""Real-time ECG and EEG cleaning, beats and spectra. A research tool, not a medical device.

The names below are the public API. They load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import Any

from streamecg.core.version import VERSION as __version__

_PUBLIC = {
    "api.filters": ("Canceller", "HumCanceller"),
    "api.monitor": ("Monitor",),
    "api.player": ("Player",),
    "api.remote": ("Remote",),
    "api.processing": ("process",),
    "api.spectra": (
        "BesselDistribution",
        "EvolutionarySpectrum",
        "Scalogram",
        "Spectrogram",
        "WignerVille",
    ),
    "api.study": ("table",),
    "core.errors": ("SettingsError", "StreamEcgError"),
    "core.output": ("Output",),
    "core.results": ("Beat", "Columns", "Event", "Interval", "Vitals"),
    "core.signal": ("SignalInfo",),
    "core.stage": ("Stage",),
    "core.tracks": ("Rows",),
    "heart.labels.garch": ("fit_garch",),
    "io.files.reading": ("read",),
    "pipeline.hrv": ("hrv",),
    "pipeline.pipeline": ("Pipeline",),
    "settings": ("Settings",),
    "simulation.synthetic.ecg": ("synthetic_ecg",),
    "spectra.coherence": ("wavelet_coherence",),
    "spectra.cyclic": ("cyclic_spectral_density",),
    "spectra.moments": ("instantaneous_frequency",),
}
_MODULES = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = ["__version__", *_MODULES]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'streamecg' has no attribute {name!r}")
    return getattr(import_module(f"streamecg.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
