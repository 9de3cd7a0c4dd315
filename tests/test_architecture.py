import ast
import re
import sys
import tomllib
from pathlib import Path

import streamecg

PACKAGE = Path(streamecg.__file__).parent
LAYERS = [
    {"core"},
    {"dsp", "models"},
    {"cleaning", "beats", "spectra", "synthetic"},
    {"labels", "variability", "waves"},
    {"measures"},
    {"settings"},
    {"pipeline"},
    {"lsl", "files", "devices"},
    {"sinks"},
    {"replay", "live", "batch"},
    {"review"},
    {"display"},
    {"cli"},
]
ONLY_IN = {
    "llvmlite": {"dsp"},
    "pylsl": {"lsl"},
    "pyqtgraph": {"display"},
    "wfdb": {"files"},
    **{name: {"files"} for name in ("bioread", "h5py", "mne", "openpyxl", "pooch", "pymatreader")},
    "click": {"cli"},
    "bleak": {"devices"},
    "brainflow": {"devices"},
}


def imports():
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom) and not part.startswith("__"):
                names = (
                    [node.module]
                    if isinstance(node, ast.ImportFrom)
                    else [a.name for a in node.names]
                )
                yield from ((part, name.split(".")) for name in names)


def test_imports_point_down():
    level = {part: index for index, layer in enumerate(LAYERS) for part in layer}
    own = {(part, name[1]) for part, name in imports() if name[0] == "streamecg"}
    assert own
    assert not {(a, b) for a, b in own if a != b and level[b] >= level[a]}


def test_libraries_stay_at_their_edges():
    used = {(part, name[0]) for part, name in imports()}
    assert not {(part, name) for part, name in used if part not in ONLY_IN.get(name, {part})}
    assert not {name for _, name in used} & {"PyQt5", "PySide6"}
    pure = set().union(*LAYERS[:7])
    impure = {(p, n) for p, n in used if p in pure and n in ("time", "threading", "socket")}
    assert impure == {("dsp", "threading")}  # the lock under which kernels are compiled


def test_the_dependencies_are_what_the_package_imports():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    declared = {re.match(r"[\w-]+", line)[0] for line in project["dependencies"] if ";" not in line}
    used = {name[0] for _, name in imports()} - set(sys.stdlib_module_names) - {"streamecg"}
    in_extras = {"brainflow", "distributed", "sklearn"}
    spelt = {
        "pywt": "PyWavelets",
        "tomli_w": "tomli-w",
        "serial": "pyserial",
        "pythonosc": "python-osc",
    }
    assert {spelt.get(name, name) for name in used - in_extras} == declared


def test_the_public_names_are_these():
    assert sorted(streamecg.__all__) == [
        "Beat", "Columns", "Event", "Interval", "Output", "Pipeline", "Rows", "Settings", "SettingsError",
        "SignalInfo", "Stage", "StreamEcgError", "Vitals", "__version__", "cyclic_spectral_density",
        "fit_garch",        "hrv",
        "instantaneous_frequency", "process", "read", "synthetic_ecg", "wavelet_coherence",
    ]  # fmt: skip
    assert all(getattr(streamecg, name) for name in streamecg.__all__)
