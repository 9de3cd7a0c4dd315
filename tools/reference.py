"""Writes docs/reference.md from the docstrings of the public names.

python -m tools.reference
"""

import inspect
import re
from pathlib import Path

import streamecg
import streamecg.plugins

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
GROUPS = {
    "Whole recordings": ("process", "table", "read"),
    "Block by block": ("Pipeline", "Settings", "SignalInfo", "Stage"),
    "Live runs and replays": ("Monitor", "Player", "Remote"),
    "Results": ("Output", "Beat", "Interval", "Event", "Rows", "Columns", "Vitals"),
    "Filters": ("Canceller", "HumCanceller"),
    "Spectra": (
        "EvolutionarySpectrum", "Spectrogram", "BesselDistribution", "WignerVille", "Scalogram",
        "instantaneous_frequency", "wavelet_coherence", "cyclic_spectral_density",
    ),
    "Other functions": ("hrv", "fit_garch", "synthetic_ecg"),
    "Errors": ("StreamEcgError", "SettingsError"),
    "In streamecg.plugins": (
        "Track", "rows_from", "Context", "Update", "Device", "Description", "Block", "DiscoveredDevice",
        "DeviceError",
    ),
}  # fmt: skip
_OF_A_SPECTRUM = ("process", "flush", "reset", "delay")
# The public methods and properties. The five spectra share theirs, which are listed once.
MEMBERS = {
    "Pipeline": ("process", "flush", "reset", "vitals", "fetal_vitals", "models"),
    "Monitor": (
        "on_beat", "wait", "status", "mark", "set", "reset", "filename", "start", "stop", "select", "update",
        "quit",
    ),
    "Player": ("wait", "status", "pause", "resume", "seek", "speed", "next", "fault", "clear", "quit"),
    "Remote": ("send", "close"),
    "Settings": ("changed", "as_dict"),
    "Stage": _OF_A_SPECTRUM,
    "Output": ("to_frame", "to_mne"),
    "Canceller": ("process", "reset"),
    "HumCanceller": ("process", "reset", "frequency"),
    "EvolutionarySpectrum": (*_OF_A_SPECTRUM, "column_rate"),
    "Device": ("connect", "find"),
}  # fmt: skip
_OPENING = """# Python reference

<!-- Made by python -m tools.reference; change the docstrings, not this page. -->

For a first try, see [Using Python](api.md). The examples run in a clone,
after `import numpy as np` and `import streamecg.plugins`.
[Commands and settings](commands.md#settings) lists the options.
The five spectra have the methods that are given for the first,
and [their defaults follow the sampling rate](methods.md#other-sampling-rates).
"""


def public(name):
    return getattr(streamecg.plugins if name in streamecg.plugins.__all__ else streamecg, name)


def signature(name, value):
    """Without its types, which the docstring gives. Empty for what a user never calls."""
    is_made_by_users = not inspect.isclass(value) or "\nParameters\n" in inspect.getdoc(value)
    if not (callable(value) and is_made_by_users):
        return ""
    if value is streamecg.Settings:
        return f"{name}(**options)"
    parameters = inspect.signature(value).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def section(title, body):
    if title == "Examples":
        return f"```pycon\n{body}\n```"
    rows = []
    for head, text in re.findall(r"^(\S.*)((?:\n .*)*)", body, re.M):
        name, colon, kind = head.partition(" : ")
        name, kind = (f"`{name}`", kind) if colon or name.startswith("*") else ("", name)
        rows.append(f"| {name} | {kind} | {' '.join(text.split())} |")
    return "\n".join([f"| {title} | Type | Meaning |", "| --- | --- | --- |", *rows])


def entry(name, value, level):
    text, *rest = re.split(r"\n+(\w+)\n-+\n", inspect.getdoc(value).replace("``", "`"))
    call = [f"`{signature(name, value)}`"] if signature(name, value) else []
    return "\n\n".join([f"{'#' * level} {name}", *call, text, *map(section, rest[::2], rest[1::2])])


def page():
    parts = [_OPENING.strip()]
    for group, names in GROUPS.items():
        parts.append(f"## {group}")
        for name in names:
            parts.append(entry(name, value := public(name), 3))
            parts += [
                entry(f"{name}.{member}", getattr(value, member), 4)
                for member in MEMBERS.get(name, ())
            ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
