"""What commands do around their work: report compiling, and stop on a signal."""

import signal
import sys
import threading
from typing import Any


def report_compiling() -> None:
    """The first run compiles for a while; show that it is getting somewhere."""
    from numba.core import event

    class Progress(event.Listener):
        depth = count = 0

        def on_start(self, _: Any) -> None:
            self.depth += 1

        def on_end(self, finished: Any) -> None:
            self.depth -= 1
            function = finished.data["dispatcher"].py_func
            if function.__module__.startswith("streamecg"):
                self.count += 1
                name = function.__module__.removeprefix("streamecg.")
                text = f"Compiling, on the first run only: kernel {self.count} ({name})"
                if sys.stderr.isatty():
                    print(
                        f"\r\x1b[K{text}",
                        end="" if self.depth else "\r",
                        file=sys.stderr,
                        flush=True,
                    )
                elif not self.depth or self.count == 1:
                    print(text, file=sys.stderr, flush=True)

    event.register("numba:compile", Progress())


def stop_on_signals(stopping: threading.Event) -> None:
    """Ctrl-C and SIGTERM ask for a clean stop; a second one insists."""

    def stop(number: int, _: Any) -> None:
        signal.signal(number, signal.SIG_DFL)
        # Not set here: the handler may have interrupted a wait that holds the event's lock.
        threading.Thread(target=stopping.set).start()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
