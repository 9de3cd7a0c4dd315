import ast
import graphlib
import re
import sys
import tomllib
from pathlib import Path

import streamecg

PACKAGE = Path(streamecg.__file__).parent
LAYERS = [
    {"core"},
    {"system"},
    {"dsp"},
    {"models", "timing"},
    {"cleaning", "spectra", "simulation.synthetic"},
    {"heart"},
    {"measures"},
    {"settings"},
    {"pipeline"},
    {"io"},
    {"control"},
    {"simulation.replay", "live", "study"},
    {"display", "api", "plugins"},
    {"cli"},
]
ONLY_IN = {
    "llvmlite": ("dsp.kernel_cache", "models", "io.lsl"),
    "pylsl": "io.lsl",
    "pyqtgraph": "display",
    **dict.fromkeys(("bioread", "h5py", "openpyxl", "pooch", "pymatreader", "wfdb"), "io.files"),
    "mne": ("io.files", "core.as_mne"),
    "pandas": ("io.files", "core.as_pandas", "api"),
    "click": "cli",
    "bleak": "io.devices",
    "brainflow": "io.devices",
}


def imports():
    """Each module's name within the package, with the name of each module that it imports."""
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom) and not module.startswith("__"):
                names = (
                    [node.module]
                    if isinstance(node, ast.ImportFrom)
                    else [a.name for a in node.names]
                )
                yield from ((module, name.split(".")) for name in names)


def own_imports():
    return {(module, ".".join(name[1:])) for module, name in imports() if name[0] == "streamecg"}


def part_of(module):
    return next(part for layer in LAYERS for part in layer if f"{module}.".startswith(f"{part}."))


def test_imports_point_down():
    level = {part: index for index, layer in enumerate(LAYERS) for part in layer}
    own = {(part_of(module), part_of(imported)) for module, imported in own_imports()}
    assert own
    assert not {(a, b) for a, b in own if a != b and level[b] >= level[a]}


def test_no_modules_import_each_other_in_a_circle():
    order = graphlib.TopologicalSorter()
    for module, imported in own_imports():
        order.add(module, imported)
    assert "core.output" in order.static_order()


def test_libraries_stay_at_their_edges():
    used = {(module, name[0]) for module, name in imports()}
    used -= {("core.output", "mne"), ("core.output", "pandas")}  # for their types alone
    assert not {
        (module, name) for module, name in used if not module.startswith(ONLY_IN.get(name, ""))
    }
    assert not {name for _, name in used} & {"PyQt5", "PySide6"}
    pure = set().union(*LAYERS[: LAYERS.index({"io"})])
    clocked = {
        (m, n) for m, n in used if n in ("time", "threading", "socket") and part_of(m) in pure
    }
    # These wait for other processes or for the compiler; no stage knows of clocks or threads.
    waiting = ("pipeline.precompile", "system.background", "system.child_process")
    assert clocked == {(module, "threading") for module in waiting}


def test_the_dependencies_are_what_the_package_imports():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))[
        "project"
    ]
    declared = {re.match(r"[\w-]+", line)[0] for line in project["dependencies"] if ";" not in line}
    used = {name[0] for _, name in imports()} - set(sys.stdlib_module_names) - {"streamecg"}
    in_extras = {"brainflow", "distributed", "sklearn"}
    declared |= {"h5py", "pymatreader"}  # wherever they have wheels
    spelt = {
        "pywt": "PyWavelets",
        "tomli_w": "tomli-w",
        "serial": "pyserial",
        "pythonosc": "python-osc",
    }
    assert {spelt.get(name, name) for name in used - in_extras} == declared


def test_the_public_names_are_these():
    assert sorted(streamecg.__all__) == [
        "Beat", "BesselDistribution", "Canceller", "Columns", "Event", "EvolutionarySpectrum", "HumCanceller",
        "Interval", "Monitor", "Output", "Pipeline", "Player", "Remote", "Rows",
        "Scalogram", "Settings", "SettingsError", "SignalInfo",
        "Spectrogram", "Stage", "StreamEcgError", "Vitals", "WignerVille", "__version__",
        "cyclic_spectral_density", "fit_garch", "hrv",
        "instantaneous_frequency", "process", "read", "synthetic_ecg", "table", "wavelet_coherence",
    ]  # fmt: skip
    assert all(getattr(streamecg, name) for name in streamecg.__all__)
