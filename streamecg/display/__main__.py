"""The window's process, which ``streamecg.display.link`` starts."""

import os
import sys

from streamecg.control.commands import Command
from streamecg.display.qt_start import load_qt
from streamecg.system.child_process import Parent, lower_priority


def main() -> None:
    """Runs the window that the first argument names, and exits the process."""
    parent = Parent()
    load_qt()
    from streamecg.display.common import theme

    application = theme.application()
    if sys.argv[1] == "launcher":
        from streamecg.display.start.window import Launcher

        launcher = Launcher(*sys.argv[2:])
        launcher.show()
        application.exec()
        parent.send(launcher.arguments)
    elif sys.argv[1] == "review":
        from streamecg.display.review.window import run_review

        parent.send(run_review(*parent.receive()))
    elif sys.argv[1] == "overview":
        from streamecg.display.live.overview import OverviewWindow

        lower_priority()
        overview = OverviewWindow(parent.inbox, parent.send, sys.argv[2], sys.argv[3:])
        overview.show()
        application.exec()
        parent.send(("", Command("quit")))
    else:
        from streamecg.display.live.window import MonitorWindow

        lower_priority()  # samples come before pictures
        window = MonitorWindow(parent.inbox, parent.send, *sys.argv[2:])
        window.show()
        application.exec()
        parent.send(Command("quit"))
    os._exit(0)


if __name__ == "__main__":
    main()
