"""A plain TCP client, as a script in any language would have."""

import json
import socket


class LineClient:
    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), 60)
        self._answers = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._answers.close()
        self.socket.close()

    def send(self, *lines):
        self.socket.sendall(
            b"".join((line if isinstance(line, bytes) else line.encode()) + b"\n" for line in lines)
        )

    def answer(self):
        """JSON as a dict, and else the text. It is empty once the connection is closed."""
        start = self._answers.read(2)
        whole = start if start in (b"OK", b"") else start + self._answers.readline()
        return json.loads(whole) if whole.startswith(b"{") else whole.decode()

    def ask(self, line):
        self.send(line)
        return self.answer()
