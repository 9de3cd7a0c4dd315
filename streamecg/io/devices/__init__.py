"""The registry of devices that have no LSL program of their own.

A device takes a module and a line in ``DEVICES``.

That gives it a scheme for ``bridge`` and ``--device``, and a place in the list and the launcher.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.system.lazy_import import load
from streamecg.system.plugins import Plugins

if TYPE_CHECKING:
    from streamecg.io.devices.base import Device, DeviceContext, DiscoveredDevice


class DeviceKind(NamedTuple):
    """An entry of ``DEVICES``: where its class is, and the ``form`` in which a user names one."""

    path: str
    form: str


DEVICES = {
    "serial": DeviceKind(".serial_board:SerialBoard", "serial:PORT[@BAUD]"),
    "polar": DeviceKind(".polar:PolarStrap", "polar[:ID]"),
    "brainflow": DeviceKind(".brainflow_board:BrainFlowBoard", "brainflow:BOARD[:PORT]"),
}
PLUGINS = Plugins(
    "streamecg.devices",
    DEVICES,
    lambda name, path: DeviceKind(path, f"{name}[:ADDRESS]"),
    "connect",
)


def device_forms() -> str:
    return ", ".join(kind.form for kind in DEVICES.values())


def make_device(name: str, context: "DeviceContext") -> "Device":
    """The device for ``SCHEME[:ADDRESS]``. It touches no hardware yet."""
    PLUGINS.warn()
    scheme, _, address = name.partition(":")
    if scheme.lower() not in DEVICES:
        raise SettingsError(f"There is no device {name!r}; use {device_forms()}.")
    kind = load(DEVICES[scheme.lower()].path, __name__)
    if scheme.lower() in PLUGINS.packages:
        from streamecg.io.devices.plugins import GuardedDevice

        return GuardedDevice(scheme.lower(), kind, address, context)
    return kind(address, context)


def find_devices() -> Iterator["DiscoveredDevice | StreamEcgError"]:
    """Yields the devices that are plugged in or in range, and an error for each kind that cannot be sought.

    It takes seconds.
    """
    PLUGINS.warn()
    for name, kind in DEVICES.items():
        try:
            yield from load(kind.path, __name__).find()
        except StreamEcgError as error:
            yield error
        except Exception as error:
            seeker = f"The plug-in {name}" if name in PLUGINS.packages else f"The {name} driver"
            yield StreamEcgError(f"{seeker} cannot look for devices: {error!r}.")
