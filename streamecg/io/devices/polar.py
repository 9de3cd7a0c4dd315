"""Finds a Polar H10 chest strap, and reads its ECG over Bluetooth LE."""

import asyncio
import math
import queue
import re
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import bleak
import numpy as np
from bleak.exc import BleakBluetoothNotAvailableError, BleakError

from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.signal import SignalInfo, plain_text
from streamecg.core.stage import Array
from streamecg.io.devices.base import (
    Block,
    Connection,
    Description,
    Device,
    DeviceContext,
    DeviceError,
    DiscoveredDevice,
)
from streamecg.system.advice import advice
from streamecg.timing.device_clock import STAMPED, DeviceClock

_RATE = 130.0
_ECG, _HEADER_BYTES, _COMPRESSED = 0, 10, 0x80
# A frame whose stamp gives a rate this near to the nominal one follows the last without a break.
_RATE_TOLERANCE = 0.04
# A frame that comes this many seconds before it can have been made shows that the clock has jumped.
_MOST_EARLY = 2.0
# Frames come late and never early, so a wait is rounded down by this share of a frame.
_LATE_SHARE = 0.2

_FAULTS = (BleakError, OSError, TimeoutError, EOFError)
# Every strap in range advertises within this long.
SCAN_SECONDS = 4.0
TRIAL_SCAN = "import asyncio, bleak; asyncio.run(bleak.BleakScanner.discover(0.2))"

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


class UnknownFrame(ValueError):
    """An ECG frame that cannot be read."""


def parse_frame(frame: bytes) -> tuple[float, Array] | None:
    """The strap's seconds at the last sample, and the samples in µV; None if it is not ECG."""
    if not frame or frame[0] != _ECG:
        return None
    body = frame[_HEADER_BYTES:]
    if not body or frame[9] != 0 or len(body) % 3:
        is_compressed = len(frame) > 9 and frame[9] & _COMPRESSED
        raise UnknownFrame("compressed" if is_compressed else "damaged, or of an unknown type")
    values = np.frombuffer(body, np.uint8).reshape(-1, 3) @ np.array([1, 1 << 8, 1 << 16])
    return int.from_bytes(frame[1:9], "little") / 1e9, (values - (values >> 23 << 24)).astype(float)


class FrameTimes:
    """Stamps each frame's samples by the strap's clock, which may be set or jump at any time."""

    def __init__(self) -> None:
        self._clock, self._period = DeviceClock(STAMPED), 1 / _RATE
        self._time, self._last_stamp = 0.0, math.nan

    def block(self, stamp: float, values: Array, arrival: float) -> Block | None:
        """A frame's samples with our stamps. ``stamp`` is the strap's own for the last of them."""
        count, step = len(values), stamp - self._last_stamp
        if abs(step * _RATE / count - 1) < _RATE_TOLERANCE:
            self._period = step / count
        elif not self._is_loss(step, count, arrival):
            # Only the arrival can say whether frames were lost while the clock jumped.
            seconds = count * self._period
            late = self._clock.lateness(self._time + seconds, arrival)
            step = (1 + max(round(late / seconds - _LATE_SHARE), 0)) * seconds
        self._time, self._last_stamp = self._time + step, stamp
        times = self._time - self._period * np.arange(count - 1, -1, -1)
        stamps = self._clock.stamps(times, arrival)
        return Block(values[-len(stamps) :, None], stamps) if len(stamps) else None

    def _is_loss(self, step: float, count: int, arrival: float) -> bool:
        is_possible = self._clock.lateness(self._time + step, arrival) > -_MOST_EARLY
        return step > (count + 0.5) * self._period and is_possible


def _id_of(strap: Any) -> str:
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
    except _FAULTS:
        raise _no_bluetooth("no Bluetooth service answers") from None
    return sorted(straps, key=_id_of)


def _no_bluetooth(cause: str) -> DeviceError:
    return DeviceError(f"Bluetooth cannot be used ({cause}). {advice('bluetooth')}")


@cache
def _scanning_aborts() -> bool:
    """Tries a scan in a child process, and returns whether that was aborted.

    macOS ends a process that scans if its host program does not say why it needs Bluetooth."""
    if sys.platform != "darwin":
        return False
    trial = subprocess.run([sys.executable, "-P", "-c", TRIAL_SCAN], capture_output=True)
    return trial.returncode == -signal.SIGABRT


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
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                return await self._use(strap)
            except _FAULTS as error:
                if self._last_frame or not attempts_left:
                    raise DeviceError(_link_fault(plain_text(strap.name), error)) from None
            self._context.say(f"The link to {plain_text(strap.name)} failed; trying again.")
            await self._unless_stopped(asyncio.sleep(_RETRY_SECONDS))
            if self._is_stopping:
                return

    async def _use(self, strap: Any) -> None:
        """Connects, and receives until a stop is requested or the link fails."""
        name, client = plain_text(strap.name), bleak.BleakClient(strap)
        self._description = None
        try:
            await self._unless_stopped(client.connect())
            if self._is_stopping:
                return
            if client.services.get_service(SERVICE) is None:
                raise StreamEcgError(f"{name} offers no ECG; update its firmware with Polar's app.")
            self._device.address = strap.address
            info = SignalInfo(_RATE, ("ECG",), ("uV",), name, "ECG")
            self._description = Description(info, f"polar:{_id_of(strap)}")
            await self._unless_stopped(self._start(client, name))
            await self._receive(client, name)
        finally:
            # A strap that is not told to stop runs its battery flat.
            if self._description and client.is_connected:
                with suppress(*_FAULTS):
                    stop = client.write_gatt_char(CONTROL, STOP, response=True)
                    await asyncio.wait_for(stop, _STOP_SECONDS)
            with suppress(*_FAULTS):
                await asyncio.wait_for(client.disconnect(), _DISCONNECT_SECONDS)

    async def _unless_stopped(self, work: Any) -> None:
        """Awaits the work, but cancels it when a stop is requested."""
        task = asyncio.ensure_future(work)
        while not task.done() and not self._is_stopping:
            await asyncio.wait([task], timeout=0.1)
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task

    async def _choose(self) -> Any:
        """Returns the one strap that matches, or None if a stop is requested."""
        device = self._device
        straps = await scan(lambda seen: self._is_stopping or any(map(device.matches, seen)))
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
