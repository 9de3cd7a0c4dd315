"""Boards that share a USB serial number, as stock adapters do, must never swap people."""

import os
import threading
from contextlib import contextmanager

import numpy as np
import pytest
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from helpers import until
from lsl_helpers import Receiver, Recorded, unique
from simulated_board import Board
from streamecg import Settings, synthetic_ecg
from streamecg.io.devices.base import DeviceError
from streamecg.io.devices.usb_port import UsbPort
from streamecg.live.bridge import bridging
from streamecg.live.session import Session
from streamecg.live.source import SourceSearch


@pytest.fixture
def usb(monkeypatch):
    """The simulated USB bus: (name, serial number) by socket."""
    sockets = {}

    def comports():
        for socket, (name, number) in list(sockets.items()):
            port = ListPortInfo(name, skip_link_detection=True)
            port.vid, port.pid, port.serial_number, port.location = 0x10C4, 0xEA60, number, socket
            yield port

    monkeypatch.setattr(list_ports, "comports", lambda: list(comports()))
    return sockets


@pytest.mark.parametrize("number", ["0001", "A50285BI", None, "75833353035351E0F1A2"])
def test_a_board_is_followed_by_its_socket_when_its_name_passes_to_a_twin(usb, number):
    usb |= {"1-1": ("/dev/ttyUSB0", number), "1-2": ("/dev/ttyUSB1", number)}
    first, second = UsbPort("/dev/ttyUSB0"), UsbPort("/dev/ttyUSB1")
    assert (first.current_name(), second.current_name()) == ("/dev/ttyUSB0", "/dev/ttyUSB1")
    assert first.id != second.id
    del usb["1-2"]
    with pytest.raises(DeviceError, match="same USB socket"):
        second.current_name()
    usb |= {"1-1": ("/dev/ttyUSB1", number), "1-2": ("/dev/ttyUSB0", number)}
    assert (first.current_name(), second.current_name()) == ("/dev/ttyUSB1", "/dev/ttyUSB0")


def test_only_a_board_with_a_number_of_its_own_may_change_sockets(usb):
    unique_number = "75833353035351E0F1A2"
    usb |= {"1-1": ("/dev/ttyACM0", unique_number), "1-2": ("/dev/ttyUSB0", "0001")}
    own, stock = UsbPort("/dev/ttyACM0"), UsbPort("/dev/ttyUSB0")
    own.current_name(), stock.current_name()
    assert (own.id, stock.id) == (unique_number, "0001")
    usb.clear()
    usb |= {"2-1": ("/dev/ttyACM1", unique_number), "2-2": ("/dev/ttyUSB0", "0001")}
    assert own.current_name() == "/dev/ttyACM1"
    with pytest.raises(DeviceError, match="same USB socket"):
        stock.current_name()

    usb["3-1"] = ("/dev/ttyACM2", unique_number)  # a twin that was plugged in later
    del usb["2-1"]
    own.look_for_twins()
    with pytest.raises(DeviceError, match="same USB socket"):
        own.current_name()


@contextmanager
def run_on(board, name):
    """As ``run --device`` does, but in this process, where the bus is simulated."""
    search, view = SourceSearch(None, name), Recorded()
    with bridging(f"serial:{board.path}", None, [search]):
        session = Session(search, Settings(measure="none", labels="off"), [view])
        thread = threading.Thread(target=session.run)
        thread.start()
        try:
            yield view
        finally:
            session.stopping.set()
            thread.join()


@pytest.mark.slow
def test_each_run_has_its_own_person_also_after_an_unplug(tmp_path, usb):
    def board_of(person, heart_rate):
        (tmp_path / person).mkdir()
        ecg = synthetic_ecg(60, 1000, heart_rate=heart_rate).signal[:, 0]
        return Board(tmp_path / person / "port", ecg, line, fs=250, greeting=b"micros,II\n")

    def line(time, value):
        return b"%d,%.3f\n" % (round(time * 1e6), value)

    def plug(socket, board):
        usb[socket] = (os.path.realpath(board.path), "0001")

    def rate_of(beats):
        return np.nanmedian(beats.wait_for(len(beats.rows) + 4)[-3:, 1])

    ann, bob = unique("ann"), unique("bob")
    with board_of("ann", 70) as anns, board_of("bob", 120) as bobs:
        plug("1-1", anns)
        with run_on(anns, ann):
            anns_beats = Receiver(f"{ann}-beats")
            plug("1-2", bobs)
            with run_on(bobs, bob) as view:
                bobs_beats = Receiver(f"{bob}-beats")
                assert rate_of(bobs_beats) == pytest.approx(120, abs=6)
                del usb["1-2"]
                bobs.unplug()
                until(lambda: view.said("same USB socket"))
                bobs.plug_in()
                plug("1-2", bobs)
                until(lambda: view.said("The device is back"))
                assert rate_of(bobs_beats) == pytest.approx(120, abs=6)
                assert rate_of(anns_beats) == pytest.approx(70, abs=4)
