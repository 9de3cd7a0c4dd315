"""Serial ports: how they are named, and what to do when one does not open."""

import errno
import sys

from streamecg.core.errors import SettingsError
from streamecg.system.advice import advice

# The range of rates that serial adapters have.
_LOWEST_BAUD, _HIGHEST_BAUD = 50, 12_000_000


def split_port(address: str) -> tuple[str, int | None]:
    """The port and the baud rate, if given, of ``PORT`` or ``PORT@BAUD``."""
    port, has_baud, baud = address.partition("@")
    is_rate = baud.isdecimal() and _LOWEST_BAUD <= int(baud) <= _HIGHEST_BAUD
    if not port or (has_baud and not is_rate):
        raise SettingsError(
            f"'serial:{address}' is not a port; use serial:PORT or serial:PORT@BAUD, such as "
            f"serial:{advice('port')}@115200."
        )
    return port, int(baud) if has_baud else None


def why_not_open(port: str, error: Exception) -> str:
    """The cause and the remedy, for what pyserial raised."""
    code, text = getattr(error, "errno", None), str(error)
    # Windows says that access is denied when another program has the port.
    if code in (errno.EBUSY, errno.EAGAIN) or (
        sys.platform == "win32" and "PermissionError" in text
    ):
        return (
            f"{port} is in use; close the program that has it, such as the Arduino serial monitor"
        )
    if code in (errno.EACCES, errno.EPERM):
        return f"there is no permission to use {port}; {advice('port permission')}"
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO, errno.EIO) or "FileNotFoundError" in text:
        return (
            f"there is no port {port}; plug the device in, {advice('port driver')}, and see "
            "'streamecg list --devices'"
        )
    return f"{port} does not work as a serial port ({text}); see 'streamecg list --devices'"
