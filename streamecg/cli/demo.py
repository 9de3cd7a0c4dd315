"""``streamecg demo``: replays a record and monitors it, in one process."""

import os
import threading
from contextlib import suppress
from typing import Any

import click

from streamecg.cli import options, run

# Settings that the bundled record is shown with, beyond those of a live run.
_DEMO_DEFAULTS = {"denoise": "on", "es_taper": "on"}


@click.command("demo")
@click.option("--file", metavar="FILE", help="Play this recording instead, with no added noise.")
@options.reading
@options.monitoring
@options.local
@options.pipeline
def command(file: str | None, **given: Any) -> None:
    """Replay a bundled record with added noise into the window, on this machine only."""
    defaults = run.LIVE_DEFAULTS | ({} if file else _DEMO_DEFAULTS)
    settings = options.config_from(given, **defaults).settings
    with suppress(KeyboardInterrupt):
        from streamecg.io.files.reading import open_for_processing
        from streamecg.io.lsl.library import stay_local
        from streamecg.simulation.replay.demo import demo_source
        from streamecg.simulation.replay.player import Playback, Player

        stay_local()
        reading = options.reading_from(given)
        if file:
            recording = open_for_processing(file, reading)
            noises = ()
        else:
            recording, noises = demo_source(settings.preset)  # type: ignore[assignment]
        name = recording.info.name if file or recording.format == "synthetic" else "demo"
        own_id = f"demo:{os.getpid()}"  # another demo may be running under the same name
        player = Player(
            recording, Playback(name, loop=True, wait=True, noises=noises, source_id=own_id)
        )
        thread = threading.Thread(target=player.play, name="player", daemon=True)
        thread.start()
        try:
            run.monitor(own_id, settings, inputs=recording.files, **given)
        finally:
            player.stopping.set()
            thread.join()
