"""Polar H10 straps behind bleak's own client and scanner, in place of a radio."""

import asyncio
import time
from dataclasses import dataclass, field

import bleak
import numpy as np
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakError

SERVICE, CONTROL, DATA = (f"fb005c8{n}-02e7-f387-1cad-8acd2d8df0c8" for n in range(3))
START = bytes([2, 0, 0, 1, 0x82, 0, 1, 1, 0x0E, 0])


@dataclass
class Strap:
    """``signal`` is in µV at ``rate``. Its clock jumps back at the frame ``jump_at``."""

    id: str
    signal: np.ndarray
    rate: float = 130.0
    frame: int = 73
    slow_start: float = 0.0
    jump_at: int = -1
    lost_frames: tuple = ()
    needs_pairing: bool = False
    has_stale_pairing: bool = False
    failed_connections: int = 0
    slow_stop: float = 0.0
    is_running: bool = False
    has_service: bool = True
    status: int = 0
    is_in_range: bool = True
    commands: list = field(default_factory=list)
    sent: list = field(default_factory=list)
    began: float = 0.0

    def frame_of(self, first):
        samples = (
            self.signal[np.arange(first, first + self.frame) % len(self.signal)]
            .round()
            .astype("<i4")
        )
        epoch = 8e17 if first // self.frame < self.jump_at or self.jump_at < 0 else 6e17
        stamp = int(epoch) + int((first + self.frame - 1) / self.rate * 1e9)
        self.sent += samples.tolist()
        return (
            b"\0"
            + stamp.to_bytes(8, "little")
            + b"\0"
            + samples.view("u1").reshape(-1, 4)[:, :3].tobytes()
        )


def install(patch, straps):
    class Scanner(BaseBleakScanner):
        def __init__(self, detection_callback, service_uuids, *_, **__):
            super().__init__(detection_callback, service_uuids)

        async def start(self):
            for strap in filter(lambda strap: strap.is_in_range, straps):
                name, address = f"Polar H10 {strap.id}", f"A0:9E:1A:00:00:{strap.id[-2:]}"
                self.create_or_update_device(
                    address,
                    address,
                    name,
                    strap,
                    AdvertisementData(name, {}, {}, [], None, -60, ()),
                )

        async def stop(self):
            pass

    patch.setattr(bleak, "get_platform_scanner_backend_type", lambda: (Scanner, "simulated"))
    patch.setattr(bleak, "get_platform_client_backend_type", lambda: (Client, "simulated"))


class Client(BaseBleakClient):
    mtu_size, name = 232, "Polar H10"

    def __init__(self, device, **options):
        super().__init__(device, **options)
        self.strap = device.details
        self.listeners = {}
        self._is_connected = False
        self._sender = None

    @property
    def is_connected(self):
        self._is_connected &= self.strap.is_in_range
        return self._is_connected

    async def connect(self, pair, **_):
        if self.strap.failed_connections:
            self.strap.failed_connections -= 1
            raise TimeoutError
        self._is_connected, self.services = True, BleakGATTServiceCollection()
        if self.strap.has_service:
            self.services.add_service(service := BleakGATTService(None, 1, SERVICE))
            for handle, uuid in enumerate((CONTROL, DATA), 2):
                self.services.add_characteristic(
                    BleakGATTCharacteristic(
                        None, handle, uuid, ["write", "notify"], lambda: 229, service
                    )
                )

    async def disconnect(self):
        self._is_connected = False

    async def pair(self, *_, **__):
        self.strap.needs_pairing = False

    async def start_notify(self, characteristic, callback, **_):
        self.listeners[characteristic.uuid] = callback

    async def stop_notify(self, characteristic):
        del self.listeners[characteristic.uuid]

    async def write_gatt_char(self, characteristic, data, response):
        strap, status = self.strap, 0
        await asyncio.sleep(strap.slow_stop * (data != START))
        if strap.needs_pairing or strap.has_stale_pairing:
            raise BleakError("Insufficient Authentication")
        strap.commands.append(bytes(data))
        if data == START:
            status = strap.status or 6 * strap.is_running
            if not status:
                strap.is_running, self._sender = True, asyncio.create_task(self._send())
        elif data == b"\3\0":
            strap.is_running = False
        self.listeners[CONTROL](bytearray([0xF0, data[0], 0, status]))

    async def _send(self):
        strap, rng = self.strap, np.random.default_rng(0)
        await asyncio.sleep(strap.slow_start)
        strap.began = strap.began or time.monotonic()
        first = int((time.monotonic() - strap.began) * strap.rate)
        while True:
            await asyncio.sleep(
                strap.began
                + (first + strap.frame) / strap.rate
                + rng.uniform(0, 0.05)
                - time.monotonic()
            )
            if not (strap.is_running and self.is_connected):
                return
            self.listeners[DATA](bytearray(b"\2" + bytes(20)))  # of another sensor
            if first // strap.frame not in strap.lost_frames:
                self.listeners[DATA](bytearray(strap.frame_of(first)))
            first += strap.frame

    async def unpair(self):
        raise NotImplementedError

    read_gatt_char = read_gatt_descriptor = write_gatt_descriptor = unpair
