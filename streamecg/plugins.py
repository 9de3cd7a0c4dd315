"""What another package needs to add a measure or a device. These names are public."""

from streamecg.core.tracks import Track, rows_from
from streamecg.io.devices.base import Block, Description, Device, DeviceError, DiscoveredDevice
from streamecg.measures.base import Context, Update

__all__ = [
    "Block", "Context", "Description", "Device", "DeviceError", "DiscoveredDevice", "Track", "Update",
    "rows_from",
]  # fmt: skip
