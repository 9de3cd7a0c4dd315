"""The Polar H10 chest strap, over Bluetooth LE."""

import asyncio
import queue
import threading
from contextlib import suppress
from typing import Any

import bleak
from bleak.exc import BleakBluetoothNotAvailableError, BleakError

from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.signal import SignalInfo, plain_text
from streamecg.io.devices.base import (
    Block,
    Connection,
    Description,
    Device,
    DeviceContext,
    DeviceError,
    DiscoveredDevice,
)
from streamecg.io.devices.polar_frames import RATE, FrameTimes, UnknownFrame, parse_frame

SERVICE, CONTROL, DATA = (f"fb005c8{n}-02e7-f387-1cad-8acd2d8df0c8" for n in range(3))
# ECG at 130 Hz and 14 bits.
START, STOP = bytes.fromhex("02 00 00 01 82 00 01 01 0e 00"), bytes.fromhex("03 00")
# The first byte of a reply, and the statuses that it may carry.
_REPLY, _SUCCESS, _RUNNING, _BAD_MTU = 0xF0, 0, 6, 10
# Every strap in range advertises within this long.
SCAN_SECONDS = 4.0
# Time limits. The first frame can take half a minute, and closing must not hold up an exit.
_REPLY_SECONDS, _FIRST_FRAME_SECONDS, _NEXT_FRAME_SECONDS = 10.0, 60.0, 10.0
_STOP_SECONDS, _DISCONNECT_SECONDS = 3, 5
_NO_BLUETOOTH = "Bluetooth cannot be used ({}). Plug in an adapter, turn it on, and allow its use."
_FAULTS = (BleakError, OSError, TimeoutError, EOFError)


def _id_of(strap: Any) -> str:
    """The id that is printed on a strap, which ends its name."""
    words = plain_text(strap.name or "").split()
    return words[-1] if len(words) > 2 else strap.address


async def _scan(is_done: Any) -> list[Any]:
    """The straps in range, after SCAN_SECONDS or as soon as ``is_done`` with them."""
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
        raise DeviceError(_NO_BLUETOOTH.format(str(error.args[0]).rstrip("."))) from None
    except _FAULTS:
        raise DeviceError(_NO_BLUETOOTH.format("no Bluetooth service answers")) from None
    return sorted(straps, key=_id_of)


class PolarStrap(Device):
    """A strap, by its id or Bluetooth address. Once one has answered, only that one is taken."""

    def __init__(self, address: str, context: DeviceContext) -> None:
        super().__init__(address, context)
        if context.fs:
            raise SettingsError("A Polar strap has its own clock; leave out --fs.")

    @staticmethod
    def find() -> list[DiscoveredDevice]:
        return [
            DiscoveredDevice(f"polar:{_id_of(s)}", plain_text(s.name))
            for s in asyncio.run(_scan(lambda _: False))
        ]

    def connect(self) -> Connection:
        link = _Link(self)
        thread = threading.Thread(target=link.run, name="bluetooth")
        thread.start()
        try:
            while thread.is_alive() or not link.items.empty():
                with suppress(queue.Empty):  # Windows would not let Ctrl-C into an endless wait
                    if isinstance(item := link.items.get(timeout=0.1), Exception):
                        raise item
                    yield item
        finally:
            link.is_over = True
            thread.join()

    def matches(self, strap: Any) -> bool:
        """Whether a scanned strap is the one that was asked for."""
        return self.address.lower() in (_id_of(strap).lower(), strap.address.lower())


class _Link:
    """One connection, on a thread with its own event loop. ``items`` may end with an error."""

    def __init__(self, device: PolarStrap) -> None:
        self._device, self._context, self.is_over = device, device.context, False
        self.items: queue.SimpleQueue[Description | Block | Exception] = queue.SimpleQueue()
        self._times = FrameTimes()
        self._replies = dict[int, int]()
        self._description: Description | None = None
        self._last_frame, self._faults = 0.0, set[str]()

    @property
    def _is_stopping(self) -> bool:
        return self.is_over or self._context.stopping.is_set()

    def run(self) -> None:
        try:
            asyncio.run(self._serve())
        except Exception as error:  # it is the bridge's to raise
            self.items.put(error)

    async def _serve(self) -> None:
        strap = await self._choose()
        if strap is None:
            return
        name = plain_text(strap.name)
        client = bleak.BleakClient(strap)
        try:
            await self._unless_stopped(client.connect())
            if self._is_stopping:
                return
            if client.services.get_service(SERVICE) is None:
                raise StreamEcgError(f"{name} offers no ECG; update its firmware with Polar's app.")
            self._device.address = strap.address
            info = SignalInfo(RATE, ("ECG",), ("uV",), name, "ECG")
            self._description = Description(info, f"polar:{_id_of(strap)}")
            await self._unless_stopped(self._start(client, name))
            await self._receive(client, name)
        except _FAULTS as error:
            raise DeviceError(
                f"The link to {name} failed ({error or 'no answer'}). Bring it nearer, and close other "
                "programs that use it."
            ) from None
        finally:
            # A strap that is not told to stop runs its battery flat.
            if self._description and client.is_connected:
                with suppress(*_FAULTS):
                    stop = client.write_gatt_char(CONTROL, STOP, response=True)
                    await asyncio.wait_for(stop, _STOP_SECONDS)
            with suppress(*_FAULTS):
                await asyncio.wait_for(client.disconnect(), _DISCONNECT_SECONDS)

    async def _unless_stopped(self, work: Any) -> None:
        """Awaits the work, but cancels it when told to stop."""
        task = asyncio.ensure_future(work)
        while not task.done() and not self._is_stopping:
            await asyncio.wait([task], timeout=0.1)
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task

    async def _choose(self) -> Any:
        """The one strap that matches, or None if told to stop."""
        device = self._device
        straps = await _scan(lambda seen: self._is_stopping or any(map(device.matches, seen)))
        matching = [strap for strap in straps if not device.address or device.matches(strap)]
        others = "".join(f"\n  polar:{_id_of(strap)}" for strap in straps)
        if self._is_stopping or len(matching) == 1:
            return None if self._is_stopping else matching[0]
        if matching:
            raise SettingsError(
                f"Several straps are in range; choose one by the id printed on it:{others}"
            )
        raise DeviceError(
            f"No Polar H10 {device.address}".strip()
            + " is in range. Wet the electrodes, put it on, and close "
            "other programs that use it." + (f" In range:{others}" if others else "")
        )

    async def _start(self, client: Any, name: str) -> None:
        """Starts the ECG, pairing first if the strap refuses."""
        try:
            status = await self._request_ecg(client)
        except _FAULTS:
            status = None
        if status not in (_SUCCESS, _BAD_MTU) and client.is_connected:
            self._context.say(f"Pairing with {name}; accept if you are asked.")
            with suppress(NotImplementedError):  # macOS pairs by itself
                await client.pair()
            status = await self._request_ecg(client)
        if status == _BAD_MTU:
            raise DeviceError(
                f"{name} needs larger packets than this adapter gives; use a Bluetooth 4.2 adapter or newer."
            )
        if status != _SUCCESS:
            raise DeviceError(
                f"{name} refuses to send its ECG (status {status}); take it off its strap for a minute."
            )
        self._context.say(f"Waiting for the ECG of {name}, which can take 30 s to start.")

    async def _request_ecg(self, client: Any) -> int:
        for characteristic, listener in ((CONTROL, self._on_reply), (DATA, self._on_frame)):
            with suppress(*_FAULTS, ValueError, KeyError):
                await client.stop_notify(characteristic)
            await client.start_notify(characteristic, listener)
        status = await self._ask(client, START)
        if status == _RUNNING:  # an earlier program left it on
            await self._ask(client, STOP)
            status = await self._ask(client, START)
        return status

    async def _ask(self, client: Any, command: bytes) -> int:
        """Sends a command, and returns the status of its reply."""
        self._replies.pop(command[0], None)
        await client.write_gatt_char(CONTROL, command, response=True)
        async with asyncio.timeout(_REPLY_SECONDS):
            while command[0] not in self._replies:
                await asyncio.sleep(0.02)
        return self._replies[command[0]]

    async def _receive(self, client: Any, name: str) -> None:
        """Watches the connection while frames come in through ``_on_frame``."""
        began = self._context.now()
        while not self._is_stopping:
            deadline = (
                self._last_frame + _NEXT_FRAME_SECONDS
                if self._last_frame
                else began + _FIRST_FRAME_SECONDS
            )
            if not client.is_connected:
                raise DeviceError(f"{name} has gone out of range, or was taken off.")
            if self._context.now() > deadline:
                raise DeviceError(
                    f"{name} sends no ECG; wet the electrodes, and check its battery."
                )
            await asyncio.sleep(0.05)

    def _on_reply(self, _: Any, reply: bytearray) -> None:
        if len(reply) >= 4 and reply[0] == _REPLY:
            self._replies[reply[1]] = reply[3]

    def _on_frame(self, _: Any, frame: bytearray) -> None:
        arrival = self._context.now()
        try:
            parsed = parse_frame(bytes(frame))
        except UnknownFrame as fault:
            if str(fault) not in self._faults:
                self._faults.add(str(fault))
                self._context.say(
                    f"A frame from the strap is {fault}; such frames are left out, as gaps."
                )
            return
        if parsed and self._description:
            if not self._last_frame:
                self.items.put(self._description)
            self._last_frame = arrival
            self.items.put(self._times.block(*parsed, arrival))
