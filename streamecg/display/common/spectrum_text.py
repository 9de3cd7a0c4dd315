"""The words on a spectrum's panel: its title, and the value under the pointer."""

import cmath
import math

from streamecg.display.common.viewport import clock_text
from streamecg.settings import Settings
from streamecg.spectra import SPECTRA

_FORMS = {"window": "window {:g} s", "alpha": "α {:g}", "at": "at {:g} Hz", "wavelet": "{}"}
# What follows the signal's unit, by the power of it that a spectrum is in.
_UNIT_ENDINGS = {1: "", 2: "²/Hz", 3: "³"}


def title_text(name: str, channel: str, settings: Settings) -> str:
    """Names a spectrum, its channel and its options."""
    kind = SPECTRA[name]
    parts = [f"{kind.title} of {channel}"]
    for key, setting in kind.options.items():
        value = getattr(settings, setting)
        if key == "order":
            parts.append(f"order {value}" + ("" if value % 2 else f" (same as {value - 1})"))
        elif key == "taper":
            parts += ["tapered"] if value == "on" else []
        else:
            parts.append(_FORMS.get(key, key + " {}").format(value))
    return ", ".join(parts)


def point_text(name: str, time: float, frequency: float, value: complex, unit: str) -> str:
    """Gives a point's time, frequency and value. ``unit`` is the signal's.

    A complex value is given as its magnitude. A negative density has no level in decibels.
    """
    seconds, hundredths = divmod(round(100 * time), 100)
    place, power = (
        f"{clock_text(seconds)}.{hundredths:02}   {frequency:.4g} Hz",
        SPECTRA[name].power,
    )
    if not cmath.isfinite(value):
        return f"{place}   no value"
    if not power:
        return f"{place}   {abs(value):.2f}, phase {math.degrees(cmath.phase(value)):.0f}°"
    size = abs(value) if isinstance(value, complex) else value
    text = f"{place}   {size:.3g} {unit or 'unit'}{_UNIT_ENDINGS[power]}"
    has_level = size > 0 or (size < 0 and power != 2)
    return f"{text} ({20 / power * math.log10(abs(size)):.1f} dB)" if has_level else text
