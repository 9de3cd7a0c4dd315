"""Makes the default arguments of the public classes follow the sampling rate."""

import numpy as np

from streamecg.core.errors import SettingsError, require_range
from streamecg.core.signal import LOWEST_RATE, is_supported_rate

# At a rate below or above those of an ECG, a default spans as many samples as it does at these rates.
_SLOW_REFERENCE, _FAST_REFERENCE = 250.0, 1000.0
_USUAL_TOP = 60.0
_RATES = 1e-9, 1e12
_IN_SECONDS = ("window", "smoothing", "memory")


class Default(float):
    """A value that the caller did not choose, and which therefore follows the sampling rate."""


def for_rate(fs: float, **arguments: float) -> dict[str, float]:
    """Returns a stage's arguments for this rate, with its ``speed``.

    The ``arguments`` are times and frequencies, and ``max_frequency`` may be one of them. Those that the
    caller chose stay as they are, and so do all at the rates of an ECG.
    """
    for name, value in {"fs": fs, **arguments}.items():
        if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf":
            raise SettingsError(f"{name} is {value!r}; give a number.")
    require_range("The sampling rate", fs, *_RATES, "Hz")
    if is_supported_rate(fs):
        return arguments | {"speed": 1.0}
    speed = fs / (_SLOW_REFERENCE if fs < LOWEST_RATE else _FAST_REFERENCE)
    if (top := arguments.get("max_frequency")) is not None:
        top = arguments["max_frequency"] = fs / 2 if isinstance(top, Default) else top
        # A low top frequency lowers the analysis rate, and the window must still hold enough samples.
        speed = min(speed, top / _USUAL_TOP) if top > 0 else 1.0
    scaled = {
        name: value / speed if name in _IN_SECONDS else value * speed
        for name, value in arguments.items()
        if isinstance(value, Default)
    }
    return arguments | scaled | {"speed": speed}
