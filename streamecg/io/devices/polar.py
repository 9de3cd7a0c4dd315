"""The Polar H10 chest strap, over Bluetooth LE."""

import asyncio
import queue
import re
import threading
from contextlib import suppress
from typing import Any

import bleak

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
from streamecg.io.devices.polar_search import FAULTS, id_of, scan
from streamecg.system.advice import advice

SERVICE, CONTROL, DATA = (f"fb005c8{n}-02e7-f387-1cad-8acd2d8df0c8" for n in range(3))
# ECG at 130 Hz and 14 bits.
START, STOP = bytes.fromhex("02 00 00 01 82 00 01 01 0e 00"), bytes.fromhex("03 00")
# The first byte of a reply, and the statuses that it may carry.
_REPLY, _SUCCESS, _RUNNING, _BAD_MTU = 0xF0, 0, 6, 10
# Time limits. The first frame can take half a minute, and closing must not hold up an exit.
_REPLY_SECONDS, _FIRST_FRAME_SECONDS, _NEXT_FRAME_SECONDS = 10.0, 60.0, 10.0
_STOP_SECONDS, _DISCONNECT_SECONDS = 3, 5
# A connection is tried this many times, this many seconds apart, as the first often fails.
_ATTEMPTS, _RETRY_SECONDS = 3, 1.0


class PolarStrap(Device):
    """A strap, by its id or Bluetooth address. Once one has answered, only that one is taken."""

    def __init__(self, address: str, context: DeviceContext) -> None:
        super().__init__(address, context)
        if context.fs:
            raise SettingsError("A Polar strap has its own clock; leave out --fs.")

    @staticmethod
    def find() -> list[DiscoveredDevice]:
        return [
            DiscoveredDevice(f"polar:{id_of(s)}", plain_text(s.name))
            for s in asyncio.run(scan(lambda _: False))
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
        return self.address.lower() in (id_of(strap).lower(), strap.address.lower())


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
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                return await self._use(strap)
            except FAULTS as error:
                if self._last_frame or not attempts_left:
                    raise DeviceError(_link_fault(plain_text(strap.name), error)) from None
            self._context.say(f"The link to {plain_text(strap.name)} failed; trying again.")
            await self._unless_stopped(asyncio.sleep(_RETRY_SECONDS))
            if self._is_stopping:
                return

    async def _use(self, strap: Any) -> None:
        """Connects, and receives until it is told to stop or the link fails."""
        name, client = plain_text(strap.name), bleak.BleakClient(strap)
        self._description = None
        try:
            await self._unless_stopped(client.connect())
            if self._is_stopping:
                return
            if client.services.get_service(SERVICE) is None:
                raise StreamEcgError(f"{name} offers no ECG; update its firmware with Polar's app.")
            self._device.address = strap.address
            info = SignalInfo(RATE, ("ECG",), ("uV",), name, "ECG")
            self._description = Description(info, f"polar:{id_of(strap)}")
            await self._unless_stopped(self._start(client, name))
            await self._receive(client, name)
        finally:
            # A strap that is not told to stop runs its battery flat.
            if self._description and client.is_connected:
                with suppress(*FAULTS):
                    stop = client.write_gatt_char(CONTROL, STOP, response=True)
                    await asyncio.wait_for(stop, _STOP_SECONDS)
            with suppress(*FAULTS):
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
        straps = await scan(lambda seen: self._is_stopping or any(map(device.matches, seen)))
        matching = [strap for strap in straps if not device.address or device.matches(strap)]
        others = "".join(f"\n  polar:{id_of(strap)}" for strap in straps)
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
        except FAULTS:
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
            with suppress(*FAULTS, ValueError, KeyError):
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
            if block := self._times.block(*parsed, arrival):
                self.items.put(block)


def _link_fault(name: str, error: Exception) -> str:
    """Why a link failed, and what to do. A pairing that the strap has forgotten is not renewed."""
    cause = str(error) or "no answer"
    unpair = f"remove it under {advice('paired devices')}, and try again."
    if re.search("(?i)authentic|encrypt", cause):
        return f"{name} no longer accepts this computer's pairing ({cause}); {unpair}"
    return (
        f"The link to {name} failed ({cause}). Bring it nearer, and close other programs that use it. "
        f"If it was paired before, the pairing may be stale: {unpair}"
    )
