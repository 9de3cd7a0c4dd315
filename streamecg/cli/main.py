"""The ``streamecg`` command. Commands import what is heavy only when they run."""

import io
import os
import signal
import sys

import click

from streamecg.cli import (
    bridge,
    compile,
    control,
    demo,
    example,
    info,
    launch,
    listing,
    options,
    process,
    replay,
    run,
    train,
    view,
)
from streamecg.core.errors import SettingsError, StreamEcgError
from streamecg.core.version import VERSION
from streamecg.io.devices import PLUGINS as DEVICE_PLUGINS
from streamecg.measures import PLUGINS as MEASURE_PLUGINS
from streamecg.system import garbage_collector
from streamecg.system.background import exit_promptly
from streamecg.system.folders import keep_current_folder_out
from streamecg.system.plain_warnings import say_warnings_plainly


@click.group(invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, prog_name="streamecg")
@click.option(
    "--local", is_flag=True, help="Hide the streams from other machines. LSL's ports stay open."
)
@click.pass_context
def streamecg(context: click.Context, local: bool) -> None:
    """Clean a live ECG or EEG from Lab Streaming Layer (LSL), and find its beats and spectra.

    With no command, streamecg opens a window in which you choose a stream, a file or the demo.
    It is a research tool, not a medical device.
    """
    for fault in (*MEASURE_PLUGINS.new_faults(), *DEVICE_PLUGINS.new_faults()):
        click.echo(f"Warning: {fault}", err=True)
    if local:
        from streamecg.io.lsl.library import stay_local

        stay_local()
    if context.invoked_subcommand is None:
        launch.launch(context)


for module in (
    bridge,
    compile,
    control,
    demo,
    example,
    info,
    listing,
    process,
    replay,
    run,
    train,
    view,
):
    streamecg.add_command(module.command)


def _keep_every_letter() -> None:
    """Writes UTF-8 to pipes and files, where Windows would use a code page that lacks most letters."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_settled = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            # Not every terminal has a µ.
            stream.reconfigure(encoding=None if is_settled else "utf-8", errors="replace")


def main() -> None:
    """Runs the command line, and turns our errors into a message and an exit status."""
    keep_current_folder_out()
    garbage_collector.starting()
    say_warnings_plainly()
    # Our matrices are tiny, and a pool of idle BLAS threads only costs time and memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _keep_every_letter()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    exit_promptly(_run_command())


def _run_command() -> int:
    """Runs the command that the arguments name, and returns its exit status."""
    try:
        # Given no arguments, click would expand a pattern in any, such as that of --condition.
        streamecg(options.with_home_folder(sys.argv[1:]), prog_name="streamecg")
    except SystemExit as end:
        return int(end.code or 0)
    except StreamEcgError as error:
        click.echo(f"Error: {error}", err=True)
        return 2 if isinstance(error, SettingsError) else 1
    except OSError as error:
        click.echo(f"Error: {error}. Check the path, its permissions and the free space.", err=True)
        return 1
    return 0
