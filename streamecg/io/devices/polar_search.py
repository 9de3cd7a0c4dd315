"""Finds the Polar H10 straps that are in range."""

import asyncio
import signal
import subprocess
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import bleak
from bleak.exc import BleakBluetoothNotAvailableError, BleakError

from streamecg.core.signal import plain_text
from streamecg.io.devices.base import DeviceError
from streamecg.system.advice import advice

FAULTS = (BleakError, OSError, TimeoutError, EOFError)
# Every strap in range advertises within this long.
SCAN_SECONDS = 4.0
TRIAL_SCAN = "import asyncio, bleak; asyncio.run(bleak.BleakScanner.discover(0.2))"


def id_of(strap: Any) -> str:
    """The id that is printed on a strap, which ends its name."""
    words = plain_text(strap.name or "").split()
    return words[-1] if len(words) > 2 else strap.address


async def scan(is_done: Callable[[list[Any]], bool]) -> list[Any]:
    """The straps in range, after SCAN_SECONDS or as soon as ``is_done`` with them."""
    if _scanning_aborts():
        raise _no_bluetooth("macOS does not let this terminal program ask for it")
    try:
        async with bleak.BleakScanner() as scanner:
            for _ in range(round(10 * SCAN_SECONDS)):
                await asyncio.sleep(0.1)
                straps = [
                    d for d in scanner.discovered_devices if (d.name or "").startswith("Polar H10")
                ]
                if is_done(straps):
                    break
    except BleakBluetoothNotAvailableError as error:
        raise _no_bluetooth(str(error.args[0]).rstrip(".")) from None
    except FAULTS:
        raise _no_bluetooth("no Bluetooth service answers") from None
    return sorted(straps, key=id_of)


def _no_bluetooth(cause: str) -> DeviceError:
    return DeviceError(f"Bluetooth cannot be used ({cause}). {advice('bluetooth')}")


@cache
def _scanning_aborts() -> bool:
    """macOS ends a process that scans if its host program does not say why it needs Bluetooth.
    So a child tries it first."""
    if sys.platform != "darwin":
        return False
    trial = subprocess.run([sys.executable, "-P", "-c", TRIAL_SCAN], capture_output=True)
    return trial.returncode == -signal.SIGABRT
