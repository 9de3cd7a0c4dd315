"""``streamecg`` with no command: choose a source in a window, then run the command for it."""

import os
import subprocess
import sys
from contextlib import suppress

import click

from streamecg.system.child_process import module_command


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
    arguments = choose_source()
    if arguments:
        # A new process, because LSL reads its configuration once and the demo needs its own.
        command = [*module_command("streamecg"), *arguments]
        if os.name == "posix":
            os.execv(sys.executable, command)
        sys.exit(run_to_its_end(command))


def run_to_its_end(command: list[str]) -> int:
    """The command's exit status. It gets Ctrl-C too, and must not be killed while it stops cleanly."""
    child = subprocess.Popen(command)
    while True:
        with suppress(KeyboardInterrupt):
            return child.wait()
