"""A real X server with a window manager, worked by its mouse and keyboard."""

import os
import subprocess
import time
from contextlib import ExitStack, contextmanager

import numpy as np
from PIL import ImageGrab

from helpers import until
from other_tools import program

# The cleaned trace in the dark theme. Its module is not imported, as that would load Qt.
_TRACE_COLOUR = (0x56, 0xD4, 0xB4)


class Desktop:
    """``environment`` is for the programs that are to be shown on it."""

    def __init__(self, display):
        self.environment = os.environ | {"DISPLAY": display, "QT_QPA_PLATFORM": "xcb"}

    def _do(self, *words):
        command = [program("xdotool"), *map(str, words)]
        return subprocess.run(
            command, env=self.environment, capture_output=True, text=True
        ).stdout.strip()

    @property
    def title(self):
        """Of the window that has the keyboard."""
        return self._do("getactivewindow", "getwindowname")

    def await_window(self, title):
        until(lambda: self.title == title, 200)
        time.sleep(0.5)

    def picture(self):
        return ImageGrab.grab(xdisplay=self.environment["DISPLAY"])

    def trace(self):
        """The top of the cleaned trace in each column of pixels; None unless an ECG is drawn."""
        is_trace = (np.asarray(self.picture())[..., :3] == _TRACE_COLOUR).all(axis=2)
        heights = np.where(is_trace.any(axis=0), is_trace.argmax(axis=0), 0)
        is_a_curve = np.count_nonzero(heights) > 200 and len(set(heights)) > 20
        return heights if is_a_curve else None

    def has_moving_trace(self):
        before = self.trace()
        time.sleep(1)
        after = self.trace()
        return before is not None and after is not None and np.count_nonzero(before != after) > 20

    def press(self, *keys):
        for key in keys:
            self._do("key", key)
            time.sleep(0.15)

    def type(self, text):
        self._do("type", "--", text)

    def click(self, across, down, times=1):
        """At these shares of the active window's width and height."""
        geometry = until(lambda: self._do("getactivewindow", "getwindowgeometry", "--shell"))
        size = dict(line.split("=") for line in geometry.split())
        x, y = round(across * int(size["WIDTH"])), round(down * int(size["HEIGHT"]))
        self._do(
            "mousemove",
            "--window",
            size["WINDOW"],
            x,
            y,
            "click",
            "--repeat",
            times,
            "--delay",
            60,
            1,
        )
        time.sleep(0.15)


@contextmanager
def desktop(width=1366, height=768):
    with ExitStack() as stack:

        def start(*command, **options):
            process = stack.enter_context(
                subprocess.Popen(command, stderr=subprocess.DEVNULL, **options)
            )
            stack.callback(process.terminate)
            return process

        screen = "-screen", "0", f"{width}x{height}x24"
        server = start(
            program("Xvfb"),
            "-displayfd",
            "1",
            "-nolisten",
            "tcp",
            "-noreset",
            *screen,
            stdout=subprocess.PIPE,
            text=True,
        )
        shown = Desktop(f":{server.stdout.readline().strip()}")
        start(program("openbox"), env=shown.environment)
        until(lambda: shown._do("get_num_desktops"))
        yield shown
