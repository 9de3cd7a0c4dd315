"""The window's process. Messages come pickled on standard input, and answers go out the same way."""

import os
import pickle
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any

from streamecg.display.common import theme
from streamecg.live.messages import Command


def main() -> None:
    """Runs the window that the first argument names, and exits the process."""
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # stray prints must not reach the pipe
    inbox: deque[Any] = deque()

    def answer(value: Any) -> None:
        with suppress(OSError):
            pickle.dump(value, answers)
            answers.flush()

    def listen() -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                inbox.append(pickle.load(sys.stdin.buffer))
        os._exit(0)  # our parent has gone

    threading.Thread(target=listen, daemon=True).start()
    application = theme.application()
    if sys.argv[1] == "launcher":
        from streamecg.display.start.window import Launcher

        launcher = Launcher(*sys.argv[2:])
        launcher.show()
        application.exec()
        answer(launcher.arguments)
    elif sys.argv[1] == "review":
        from streamecg.display.review.opening import run_review

        while not inbox:
            time.sleep(0.005)
        answer(run_review(*inbox.popleft()))
    else:
        from streamecg.display.live.window import MonitorWindow

        if hasattr(os, "nice"):
            os.nice(10)  # on a busy machine, samples come before pictures
        window = MonitorWindow(inbox, answer, *sys.argv[2:])
        window.show()
        application.exec()
        answer(Command("quit"))
    os._exit(0)


if __name__ == "__main__":
    main()
