import atexit
import compileall
import importlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import uuid
import warnings
from contextlib import suppress
from pathlib import Path

import pytest

from systems import IS_WINE

# Before pylsl loads: LSL stays on loopback, in a session that no other program shares.
_folder = Path(tempfile.mkdtemp(prefix="streamecg-tests-"))
atexit.register(shutil.rmtree, _folder, ignore_errors=True)
# An outlet that finds no free port stays invisible, and each query holds one until its MaxRTT is
# over. So queries are short, and each worker has its own ports.
_PORTS = 200
_first_port = 16572 + _PORTS * int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
(_folder / "lsl_api.cfg").write_text(
    f"[ports]\nIPv6 = disable\nBasePort = {_first_port}\nPortRange = {_PORTS}\n"
    "[multicast]\nResolveScope = machine\nMachineAddresses = {127.0.0.1}\n"
    "ListenAddress = 127.0.0.1\nInterfaces = {127.0.0.1}\n"
    "[tuning]\nMulticastMinRTT = 0.02\nUnicastMinRTT = 0.1\nContinuousResolveInterval = 0.1\n"
    "MulticastMaxRTT = 1\nUnicastMaxRTT = 1\n"
    f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = tests{os.getpid()}\n[log]\nlevel = -3\n"
)
os.environ["LSLAPICFG"] = str(_folder / "lsl_api.cfg")
os.environ["QT_QPA_PLATFORM"] = "offscreen"
os.environ["XDG_CONFIG_HOME"] = str(_folder / "config")
os.environ["DBUS_SYSTEM_BUS_ADDRESS"] = f"unix:path={_folder}/no-bus"  # nor any real Bluetooth
os.environ["STREAMECG_CACHE"] = str(_folder / "cache")
os.environ["STREAMECG_PHYSIONET_URL"] = "http://127.0.0.1:1"
os.environ["no_proxy"] = "127.0.0.1"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A background job starts with Ctrl-C ignored, as one under nohup does with a hang-up. The commands under
# test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)
_SLOWEST = (
    "test_session",
    "test_how_to",
    "live/",
    "io/devices/",
    "simulation/",
    "control/",
    "api/",
    "study/",
)


def pytest_configure():
    with suppress(ImportError):  # the window's tests say so
        importlib.import_module("streamecg.display.qt_start").load_qt()


def pytest_sessionstart(session):
    """Compiles the modules and kernels once, or each worker would while its device runs on."""
    if not hasattr(session.config, "workerinput") and not session.config.option.collectonly:
        compileall.compile_dir(importlib.import_module("streamecg").__path__[0], quiet=2)
        subprocess.run(
            [sys.executable, "-m", "streamecg", "compile"], check=True, capture_output=True
        )


def pytest_collection_modifyitems(items):
    """Starts the slow files first, so that no worker is left with one at the end."""

    def rank(item):
        name = item.path.relative_to(Path(__file__).parent).as_posix()
        return next(
            (n for n, start in enumerate(_SLOWEST) if name.startswith(start)), len(_SLOWEST)
        )

    items.sort(key=rank)


def pytest_ignore_collect(collection_path):
    """Without Qt's system libraries the window cannot be tested; CI must have them."""
    if IS_WINE and collection_path.name in ("test_serial_boards.py", "test_twin_boards.py"):
        warnings.warn(
            f"{collection_path.name} is left out, as Wine cannot list serial ports", stacklevel=1
        )
        return True
    if collection_path.name != "display" or os.environ.get("CI"):
        return None
    try:
        importlib.import_module("pyqtgraph")
    except ImportError as error:
        warnings.warn(
            f"The window's tests are left out, as Qt does not load: {error}", stacklevel=1
        )
        return True
    return None


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("STREAMECG_DATA"):
        pytest.skip("STREAMECG_DATA is not set")
    return Path(os.environ["STREAMECG_DATA"])


@pytest.fixture(scope="session")
def record():
    """The bundled real ECG, as (samples, 1) at 360 Hz."""
    from streamecg import read
    from streamecg.simulation.replay.demo import bundled_record

    return read(bundled_record())[0]


@pytest.fixture(autouse=True)
def nothing_remembered(monkeypatch):
    """No test finds another's layouts, or the way to its corrections."""
    monkeypatch.setenv("XDG_CONFIG_HOME", str(_folder / f"config-{uuid.uuid4().hex}"))


@pytest.fixture
def qt_errors(monkeypatch):
    """Qt swallows what slots and paint handlers raise."""
    errors = []
    monkeypatch.setattr("sys.excepthook", lambda *error: errors.append(error[1]))
    yield
    if errors:
        raise errors[0]


@pytest.fixture
def toys(monkeypatch):
    """A toy measure, sink and format in the registries."""
    from toys.with_toys import LINES

    monkeypatch.syspath_prepend(Path(__file__).parent / "support" / "toys")
    for registry, name, entry in LINES:
        monkeypatch.setitem(registry, name, entry)
