"""The control socket's rules, on a replay that this test starts on loopback."""

import socket

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from helpers import free_port, invoke, until
from line_client import LineClient
from lsl_helpers import unique
from streamecg import Player, Remote, SettingsError, StreamEcgError
from streamecg.control.protocol import KEY_VARIABLE, REMOTE_COMMANDS, parse_address
from streamecg.control.server import MOST_CLIENTS

KEY = "a key of enough letters"


@pytest.fixture
def replay():
    with Player("test:ecg", name=unique(), control=(port := free_port()), wait=True) as player:
        yield player, port


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("jump 3", "no command 'jump'; use one of: status, pause"),
        ("start", "no command 'start'"),
        ("seek", "write seek SECONDS"),
        ("seek 1 2", "write seek SECONDS"),
        ("seek soon", "'soon'; give a number"),
        ("seek nan", "from 0 to before the end, at 64"),
        ("seek -1", "from 0 to before the end"),
        ("seek 64", "from 0 to before the end"),
        ("speed 0", "from 0.01 to 1000"),
        ("speed inf", "from 0.01 to 1000"),
        ("next", "no further recording"),
        ("fault smoke 1", "no fault 'smoke'; use one of dropout"),
        ("fault replay_data/mitdb208-excerpt 1", "no fault"),
        ("fault white:999 1", "out of range"),
        ("fault dropout nan", "give more than 0"),
        (b"seek \xff", "not UTF-8"),
        pytest.param("seek " + "1" * 200_000, "over 4096 bytes", id="long"),
    ],
)
def test_a_wrong_line_gets_its_cause_and_changes_nothing(replay, line, cause):
    with LineClient(replay[1]) as client:
        before = client.ask("status")
        answer = client.ask(line)
        assert answer["ok"] is False and cause in answer["error"]
        assert client.ask("status") == before


_WORDS = st.sampled_from(
    [*REMOTE_COMMANDS[:-1], "1", "-3", "1e400", "nan", "white:", "{", "dropout"]
)
_LINES = st.binary(max_size=60) | st.lists(_WORDS | st.text(max_size=8), max_size=4).map(
    lambda words: " ".join(words).encode(errors="replace")
)


@settings(
    max_examples=300, derandomize=True, deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)  # fmt: skip
@given(_LINES.filter(lambda line: line.strip() and b"\n" not in line))
def test_any_line_gets_one_answer(replay, line):
    with LineClient(replay[1]) as client:
        client.send("status", line, "status")
        before, answer, after = (client.answer() for _ in range(3))
    assert after["ok"] and "position" in after
    assert answer["ok"] or (answer["error"] and before == after)


def test_lines_may_come_in_pieces_or_together_and_one_with_no_end_does_nothing(replay):
    with LineClient(replay[1]) as client:
        for byte in b"\xef\xbb\xbfseek 5\r\n\n":
            client.socket.sendall(bytes([byte]))
        client.socket.sendall(b"status\nseek 1")
        client.socket.shutdown(socket.SHUT_WR)
        assert client.answer() == {"ok": True} and client.answer()["position"] == 5
        assert "newline" in client.answer()["error"] and client.answer() == ""
    assert replay[0].status()["position"] == 5


def test_a_web_page_cannot_post_to_the_port(replay):
    with LineClient(replay[1]) as client:
        client.send("POST / HTTP/1.1\r", "Host: 127.0.0.1\r", "\r", "seek 9", "quit")
        assert "no command 'POST'" in client.answer()["error"] and client.answer() == ""
    assert not replay[0].wait(0.2) and replay[0].status()["position"] == 0


def test_a_client_that_never_reads_is_obeyed_and_holds_up_nobody(replay):
    player, port = replay
    with socket.socket() as deaf:
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        deaf.connect(("127.0.0.1", port))
        deaf.sendall(b"status\n" + (b"\x01" * 40 + b"\n") * 3000 + b"seek 7\n")
        until(lambda: player.status()["position"] == 7)
        with Remote(port) as remote:
            remote.seek(8)


def test_commands_on_a_connection_each_keep_their_order(replay):
    player, port = replay
    for second in range(1, 31):
        with LineClient(port) as client:
            client.send(f"seek {second}")
    with Remote(port) as remote:
        remote.pause()
    assert player.status()["position"] == 30


def test_one_client_too_many_is_told_so(replay):
    clients = [LineClient(replay[1]) for _ in range(MOST_CLIENTS + 1)]
    assert f"{MOST_CLIENTS} clients" in clients[-1].answer()["error"]
    assert clients[0].ask("status")["ok"]
    for client in clients:
        client.__exit__()


def test_another_host_needs_a_key_and_a_taken_port_is_an_error(replay, monkeypatch):
    with pytest.raises(SettingsError, match=KEY_VARIABLE):
        invoke("replay", "test:ecg", "--control", "0.0.0.0:0")
    with pytest.raises(StreamEcgError, match="Choose another port"):
        invoke("run", "--control", replay[1])
    monkeypatch.setenv(KEY_VARIABLE, "short")
    with pytest.raises(SettingsError, match="too short"):
        invoke("replay", "test:ecg", "--control", "0")


def test_with_a_key_nothing_is_done_without_it(monkeypatch):
    monkeypatch.setenv(KEY_VARIABLE, KEY)
    with Player("test:ecg", name=unique(), control=(port := free_port()), wait=True) as player:
        with LineClient(port) as client:
            client.send("seek 3", KEY, "seek 4")
            assert "not the key" in client.answer()["error"] and client.answer() == ""
        with Remote(port, key="wrong") as remote, pytest.raises(SettingsError, match="not the key"):
            remote.seek(5)
        assert player.status()["position"] == 0
        assert invoke("control", port, "seek", 6).output == '{"ok": true}\n'
        assert player.status()["position"] == 6
    with pytest.raises(StreamEcgError, match="Nothing answers"):
        Remote(port)


def test_addresses():
    assert parse_address(22345) == ("127.0.0.1", 22345)
    assert str(parse_address("[::1]:80")) == "[::1]:80"
    for wrong in ("", "port", "65536", "-1", "host:", ":80", "1.5"):
        with pytest.raises(SettingsError, match="give a port"):
            parse_address(wrong)
