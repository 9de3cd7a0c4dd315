"""What a test may need that Windows, or Wine, lacks. Each is a mark that skips with its reason."""

import ctypes
import os
import sys

import pytest

IS_WINDOWS = sys.platform == "win32"
IS_WINE = IS_WINDOWS and hasattr(ctypes.CDLL("ntdll"), "wine_get_version")

needs_signals = pytest.mark.skipif(
    IS_WINDOWS, reason="on Windows, a test cannot interrupt or pause another process with a signal"
)
needs_symlinks = pytest.mark.skipif(
    IS_WINDOWS, reason="Wine has no symbolic links, and Windows asks for a privilege"
)
needs_posix_files = pytest.mark.skipif(
    IS_WINDOWS, reason="Windows has no FIFOs, no limit on a file's size, and deletes no open file"
)
needs_sudden_kills = pytest.mark.skipif(
    IS_WINE, reason="Wine cannot safely end a process that is still starting"
)
needs_fonts = pytest.mark.skipif(IS_WINDOWS, reason="off screen, Qt finds no fonts on Windows")


def send_signal(process, number):
    """For a test whose earlier part is worth running on Windows too."""
    if IS_WINDOWS:
        pytest.skip(needs_signals.kwargs["reason"])
    process.send_signal(number)


def pseudo_terminal():
    """Both ends of a raw pseudo-terminal, which stands in for a serial port. Ours does not block."""
    if IS_WINDOWS:
        pytest.skip("Windows has no pseudo-terminal to stand in for a serial port")
    import tty

    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    return ours, theirs
