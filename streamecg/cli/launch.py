"""``streamecg`` with no command: the start window, which comes back after each session or review."""

import signal
import subprocess
import sys
from contextlib import suppress

import click

from streamecg.system.child_process import module_command

_ERROR = "Error: "


def launch(context: click.Context) -> None:
    """Shows the start window and runs what is chosen; with no screen, prints the help."""
    from streamecg.display.link import choose_source, has_screen

    if not has_screen():
        click.echo(context.get_help())
        click.echo(
            "\nThere is no screen for the window; try 'streamecg demo' or 'streamecg run'.",
            err=True,
        )
        return
    error = ""
    with suppress(KeyboardInterrupt):
        while arguments := choose_source(error):
            # A new process, because LSL reads its configuration once and the demo needs its own.
            error = run_to_its_end([*module_command("streamecg"), *arguments])


def run_to_its_end(command: list[str]) -> str:
    """Runs a command and returns the error that it ended with, for users who see no terminal.

    After Ctrl-C, which it gets too, or SIGTERM, it is left to stop cleanly, and KeyboardInterrupt is raised.
    """
    error, signals = "", []
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, encoding="utf-8", errors="replace"
    ) as child:

        def stop(number: int, _: object) -> None:
            signals.append(number)
            if number == signal.SIGTERM:
                child.terminate()

        usual = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
        for line in child.stderr or ():
            with suppress(OSError):  # the terminal may have gone
                sys.stderr.write(line)
            error = line.removeprefix(_ERROR).strip() if line.startswith(_ERROR) else error
    for number, handler in usual.items():
        signal.signal(number, handler)
    if signals:
        raise KeyboardInterrupt
    return (
        (error or "streamecg stopped unexpectedly. Everything that it recorded until then is kept.")
        if child.returncode
        else ""
    )
