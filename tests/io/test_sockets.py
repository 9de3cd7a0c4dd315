"""Connections that liblsl would leave half open, or crash on."""

import os
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from helpers import until
from lsl_helpers import Receiver, unique
from streamecg import SignalInfo
from streamecg.io.lsl.discovery import data_ports_of
from streamecg.io.lsl.outlet import Outlet
from streamecg.io.lsl.sockets import hang_up, keep_alive
from streamecg.io.stream_header import StreamHeader

TESTS = Path(__file__).parents[1]
ENVIRONMENT = {"PYTHONPATH": os.pathsep.join(map(str, (TESTS.parent, TESTS / "support")))}
# Outlets are destroyed while a crowd of receivers is connecting.
CHURN = """
import socket, time
from streamecg import SignalInfo
from streamecg.io.lsl.discovery import data_ports_of
from streamecg.io.lsl.outlet import Outlet
from streamecg.io.stream_header import StreamHeader
for round in range(100):
    outlet = Outlet(StreamHeader(SignalInfo(1000, ("",) * 12, name="churn"), "float32", str(round)))
    port = data_ports_of(outlet._outlet.get_info())[4]
    half_open = [socket.create_connection(("127.0.0.1", port)) for _ in range(8)]
    time.sleep(0.002 * (round % 2))
    del outlet
print(round + 1)
"""


def test_only_the_connections_of_the_named_port_are_touched():
    with (
        socket.create_server(("127.0.0.1", 0)) as ours,
        socket.create_server(("127.0.0.1", 0)) as other,
        socket.create_connection(ours.getsockname()) as client,
        socket.create_connection(other.getsockname()) as bystander,
        ours.accept()[0],
        other.accept()[0] as served,
    ):
        keep_alive([port := ours.getsockname()[1]], 3)
        are_kept = [
            bool(s.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)) for s in (client, bystander)
        ]
        ours.close()  # it would not answer as liblsl does
        hang_up({4: port})
        served.sendall(b"x")
        assert (are_kept, client.recv(1), bystander.recv(1)) == ([True, False], b"", b"x")


def test_a_receiver_hears_that_an_outlet_has_gone():
    outlet = Outlet(StreamHeader(SignalInfo(250, name=(name := unique())), "float32", name))
    receiver = Receiver(name)
    del outlet
    until(lambda: not len(receiver.rows) and receiver.is_lost)


def test_connections_that_liblsl_has_not_accepted_yet_are_ended_too():
    outlet = Outlet(StreamHeader(SignalInfo(250, name=(name := unique())), "float32", name))
    ports = data_ports_of(outlet._outlet.get_info())
    for _ in range(20):
        waiting = [socket.create_connection(("127.0.0.1", ports[4]), 5) for _ in range(8)]
        hang_up(ports)
        for link in waiting:
            with link, suppress(ConnectionError):
                assert link.recv(1) == b""


def test_an_outlet_is_destroyed_safely_while_receivers_connect():
    ended = subprocess.run(
        [sys.executable, "-c", CHURN],
        capture_output=True,
        env=os.environ | ENVIRONMENT,
        timeout=120,
    )
    assert (ended.returncode, ended.stdout.split()) == (0, [b"100"])


def test_signal_and_markers_come_back_after_an_outage_that_the_sender_gave_up_on():
    if (
        sys.platform != "linux"
        or subprocess.run("unshare --net ip link", shell=True, capture_output=True).returncode
    ):
        pytest.skip("this user cannot give a process a network of its own")
    command = ["unshare", "--net", sys.executable, TESTS / "support/outage.py"]
    printed = subprocess.check_output(command, env=os.environ | ENVIRONMENT, timeout=120)
    assert len(printed.split()) == 2 and max(map(float, printed.split())) < 10
