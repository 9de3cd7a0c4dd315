"""Records two participants, and marks each condition."""

import json
import socket
import time

connection = socket.create_connection(("127.0.0.1", 22345))
answers = connection.makefile("rb")


def send(command):
    connection.sendall(command.encode() + b"\n")
    answer = answers.read(2)
    if answer != b"OK":
        answer += answers.readline()
    if answer.startswith((b"ERROR", b'{"ok": false')):
        raise RuntimeError(answer.decode())
    return answer


for participant in ("P01", "P02"):
    send(f"filename {{root:data}} {{template:%p.xdf}} {{participant:{participant}}}")
    send("start")
    for condition in ("rest", "task"):
        send(f"mark {condition}")  # in PsychoPy: win.callOnFlip(send, f"mark {condition}")
        time.sleep(4)  # your trials go here
        rate = json.loads(send("status"))["hr"]
        print(f"{participant} {condition}:", f"{rate:.0f} bpm" if rate else "no heart rate")
    send("stop")
