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
# These only repeat a command of docs/control.md, so the page gives just their signatures.
_NAMED_ONLY = {"Monitor": MEMBERS["Monitor"][2:], "Player": MEMBERS["Player"][1:]}
# A parameter of the other spectra is left out if it is described as the first spectrum's is.
_FIRST_SPECTRUM, _OTHER_SPECTRA = GROUPS["Spectra"][0], GROUPS["Spectra"][1:5]
# The other names have an example on another page, or are results and errors, which no user makes.
_WITH_EXAMPLE = (
    "process", "table", "read", "Settings", "SignalInfo", "Stage", "Remote", "HumCanceller",
    "EvolutionarySpectrum", "WignerVille", "wavelet_coherence", "hrv", "synthetic_ecg",
)  # fmt: skip
_OPENING = """# Python reference

<!-- Made by python -m tools.reference; change the docstrings, not this page. -->

Start with [Using Python](api.md). `help()` shows an example for every name.
The examples here run in a clone, after `import numpy as np` and `import streamecg`.
The five spectrum classes share the methods and the common parameters of `EvolutionarySpectrum`.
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


def parts_of(value):
    """A docstring's text, and the body of each of its sections by title."""
    text, *rest = re.split(r"\n+(\w+)\n-+\n", inspect.getdoc(value).replace("``", "`"))
    return text, dict(zip(rest[::2], rest[1::2]))


def items(body):
    """A line for each public parameter, attribute or result in a section."""
    lines = []
    for head, text in re.findall(r"^(\S.*)((?:\n .*)*)", body, re.M):
        name, _, kind = head.partition(" : ")
        if kind != "not public":
            head = f"`{name}` ({kind})" if kind else f"`{name}`"
            lines.append(": ".join(filter(None, [head, " ".join(text.split())])))
    return lines


def section(title, lines):
    if len(lines) == 1 and title == "Returns":
        return f"Returns {lines[0]}"
    return "\n".join([f"{title}:\n", *(f"- {line}" for line in lines)])


def member_entry(owner, name):
    """A method or a property, as one item of a list."""
    value = getattr(public(owner), name)
    text, sections = parts_of(value)
    lines = [f"- **`{signature(name, value) or name}`**: {' '.join(text.split())}"]
    lines += [f"    - {line}" for line in items(sections.get("Parameters", ""))]
    lines += [f"    - Returns {line}" for line in items(sections.get("Returns", ""))]
    return "\n".join(lines)


def entry(name):
    value = public(name)
    text, sections = parts_of(value)
    call, example = signature(name, value), sections.pop("Examples")
    parts = [f"### {name}", f"`{call}`" if call else "", text]
    shared = (
        items(parts_of(public(_FIRST_SPECTRUM))[1]["Parameters"]) if name in _OTHER_SPECTRA else []
    )
    for title, body in sections.items():
        parts.append(section(title, [line for line in items(body) if line not in shared]))
    named_only = _NAMED_ONLY.get(name, ())
    if members := [member_entry(name, m) for m in MEMBERS.get(name, ()) if m not in named_only]:
        parts += ["Members:", "\n".join(members)]
    if named_only:
        calls = ", ".join(f"`{signature(m, getattr(value, m))}`" for m in named_only)
        parts.append(f"These methods send the [commands](control.md) of the same names: {calls}.")
    if name in _WITH_EXAMPLE:
        parts.append(f"```pycon\n{example}\n```")
    return "\n\n".join(filter(None, parts))


def page():
    parts = [_OPENING.strip()]
    for group, names in GROUPS.items():
        parts += [f"## {group}", *map(entry, names)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
