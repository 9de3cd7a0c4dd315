"""``streamecg demo``: replays a record and monitors it, in one process."""

import os
import threading
from contextlib import suppress
from dataclasses import replace
from typing import Any

import click

from streamecg.cli import options, run
from streamecg.core.errors import SettingsError
from streamecg.live.run_setup import LIVE_DEFAULTS

# Settings that the bundled record is shown with, beyond those of a live run.
_DEMO_DEFAULTS = {"denoise": "on", "es_taper": "on"}
# The same for each lesson. Each leaves out what would hide the method that it shows.
_LESSON_DEFAULTS = {
    "canceller": {"reference": "REF", "denoise": "off", "spectrum": "none"},
    "spectra": {"spectrum": "stft,es,bessel,wvd", "denoise": "off"},
}


@click.command("demo")
@click.option(
    "--file",
    metavar="FILE",
    help="Play this recording in place of the bundled one, and add no noise.",
)
@click.option(
    "--lesson", type=click.Choice(list(_LESSON_DEFAULTS)),
    help="Show the adaptive canceller on a noisy ECG, or the spectra of two chirps that cross.",
)  # fmt: skip
@options.reading
@options.monitoring
@options.local
@options.pipeline
def command(file: str | None, lesson: str | None, **given: Any) -> None:
    """Show a bundled ECG with added noise in the window.

    Its LSL streams stay on this machine.
    """
    if file and lesson:
        raise SettingsError("A lesson plays its own signal; give --lesson or --file, but not both.")
    defaults = _LESSON_DEFAULTS[lesson] if lesson else {} if file else _DEMO_DEFAULTS
    settings, *_, named = options.config_from(given, **(LIVE_DEFAULTS | defaults))
    if named and not file:
        raise SettingsError(
            "The demo has only one person; leave out --person, or give a --file with several people."
        )
    with suppress(KeyboardInterrupt):
        from streamecg.io.files.reading import open_for_processing
        from streamecg.io.lsl.library import stay_local
        from streamecg.simulation.replay.demo import demo_source, lesson_source
        from streamecg.simulation.replay.playback import Playback
        from streamecg.simulation.replay.player import player_of

        stay_local()
        reading = options.reading_from(given)
        if file:
            recording = open_for_processing(file, reading)
            playback = Playback(recording.info.name)
        else:
            recording, playback = lesson_source(lesson) if lesson else demo_source(settings.preset)
        own_id = f"demo:{os.getpid()}"  # another demo may be running under the same name
        playback = replace(playback, loop=True, wait=True, source_id=own_id, is_steered=True)
        player = player_of(recording, playback)
        thread = threading.Thread(target=player.play, name="player", daemon=True)
        thread.start()
        try:
            people = [run.with_source(person, own_id, "") for person in named]
            run.monitor(
                own_id, settings, people=people, inputs=recording.files, replay=player, **given
            )
        finally:
            player.stopping.set()
            thread.join()
