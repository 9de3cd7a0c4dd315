"""Remedies that differ between Windows, macOS and Linux."""

import sys
from typing import NamedTuple


class BySystem(NamedTuple):
    windows: str
    macos: str
    linux: str


_RUNTIME = "Install Microsoft's Visual C++ Redistributable, which it needs."
ADVICE = {
    "port": BySystem("COM3", "/dev/cu.usbserial-0001", "/dev/ttyUSB0"),
    "port permission": BySystem(
        "close the program that has it, or plug it in again",
        "use its /dev/cu. name, and allow the accessory under Privacy & Security in System Settings",
        "run 'sudo usermod -aG dialout $USER' (the group is uucp on Arch) and log in again",
    ),
    "port driver": BySystem(
        "install its adapter's driver if Device Manager shows no COM port",
        "use a cable that carries data",
        "use a cable that carries data",
    ),
    "bluetooth": BySystem(
        "Plug in an adapter, and turn it on under Bluetooth & devices in Settings.",
        "Turn it on, run streamecg from Terminal, and allow that under Privacy & Security in System Settings.",
        "Plug in an adapter, install BlueZ, and run 'bluetoothctl power on'.",
    ),
    "paired devices": BySystem(
        "Bluetooth & devices in Settings",
        "Bluetooth in System Settings",
        "the Bluetooth settings, or with 'bluetoothctl remove ADDRESS'",
    ),
    "liblsl": BySystem(
        f"{_RUNTIME} If that is there, run 'pip install --force-reinstall pylsl'.",
        "Run 'pip install --force-reinstall pylsl', or 'brew install labstreaminglayer/tap/lsl' and "
        "set PYLSL_LIB to its file.",
        "Run 'pip install --force-reinstall pylsl', or install liblsl and set PYLSL_LIB to its file.",
    ),
    "numba": BySystem(
        f"{_RUNTIME} If that is there, run 'pip install --force-reinstall numba llvmlite'.",
        "Run 'pip install --force-reinstall --only-binary :all: numba llvmlite'.",
        "Run 'pip install --force-reinstall numba llvmlite'.",
    ),
    "qt": BySystem(
        f"{_RUNTIME} If that is there, run 'pip install --force-reinstall PyQt5 PyQt5-Qt5'.",
        "Run 'pip install --force-reinstall PyQt5 PyQt5-Qt5'.",
        "On Debian or Ubuntu, this installs all that Qt needs: sudo apt install libgl1 libglib2.0-0 "
        "libfontconfig1 libdbus-1-3 libsm6 libxkbcommon-x11-0 libxcb-icccm4 libxcb-image0 "
        "libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-xinerama0 "
        "libxcb-cursor0 libegl1",
    ),
}


def advice(topic: str) -> str:
    """The remedy on this topic for the system that streamecg runs on."""
    windows, macos, linux = ADVICE[topic]
    return {"win32": windows, "darwin": macos}.get(sys.platform, linux)
