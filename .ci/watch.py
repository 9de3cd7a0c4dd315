"""Runs a command on a real X server, and fails unless its window shows what a user should see.

    python .ci/watch.py demo COMMAND…     a moving trace, and a heart rate in the terminal
    python .ci/watch.py review FILE COMMAND…     a trace, and a correction that is saved to FILE

The window is then closed with its keys, and the command must end well.
"""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests/support"))

from desktop import desktop
from helpers import until

# The command may have to install and compile first.
SECONDS = 900


def watch_demo(screen, wait_for, printed):
    wait_for(lambda: screen.title.startswith("streamecg") and screen.has_moving_trace())
    wait_for(lambda: re.search(r"demo: +HR \d+ bpm", printed()))


def watch_review(screen, wait_for, corrections):
    wait_for(lambda: screen.title.startswith("streamecg") and screen.trace() is not None)
    # A beat is called ventricular, which is refused until the analysis is done.
    wait_for(lambda: screen.press("period", "v") or time.sleep(1) or corrections.exists())


def main(kind, *command):
    corrections = Path(command[0]) if kind == "review" else None
    command = command[1:] if corrections else command
    with desktop() as screen, tempfile.NamedTemporaryFile() as log:
        environment = {k: v for k, v in screen.environment.items() if k != "QT_QPA_PLATFORM"}
        process = subprocess.Popen(
            command, env=environment, stdout=log, stderr=log, process_group=0
        )

        def printed():
            return Path(log.name).read_text("utf-8", "replace")

        def wait_for(condition):
            until(
                lambda: process.poll() is not None or "window failed" in printed() or condition(),
                SECONDS,
            )
            assert process.poll() is None and "window failed" not in printed(), "there is no window"

        try:
            if corrections:
                watch_review(screen, wait_for, corrections)
            else:
                watch_demo(screen, wait_for, printed)
            if picture := os.environ.get("SCREENSHOT"):
                screen.picture().save(picture)
            screen.press("ctrl+q")
            assert process.wait(60) == 0 and "Traceback" not in printed()
        except BaseException:
            print(printed())
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
            raise


if __name__ == "__main__":
    main(*sys.argv[1:])
