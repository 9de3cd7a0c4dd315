"""``streamecg replay``: plays a recording as a device would."""

from contextlib import suppress
from typing import Any

import click

from streamecg.cli import options


def _every_for(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    """Parses ``EVERY:FOR``."""
    if text is None:
        return None
    with suppress(ValueError):
        every, length = map(float, text.split(":"))
        if 0 < length < every:
            return every, length
    raise click.BadParameter("give seconds as EVERY:FOR, with FOR the shorter, such as 10:0.5.")


@click.command("replay")
@click.argument("file")
@click.option("--name", help="The stream's name; by default the file's stem.")
@click.option(
    "--speed",
    "replay_speed",
    type=options.Number(0.01, 1000),
    default=1.0,
    metavar="X",
    help="Times real time.",
)
@click.option(
    "--chunk",
    type=click.IntRange(1, 1 << 16),
    metavar="N",
    help="Samples a push; 10 ms by default.",
)
@click.option("--loop", is_flag=True, help="Start again at the end.")
@click.option("--wait", is_flag=True, help="Start at the first consumer.")
@click.option(
    "--duration",
    type=options.Number(0, 1e9, min_open=True),
    metavar="S",
    help="Stop after this long.",
)
@click.option(
    "--noise", multiple=True, metavar="SOURCE[:DB],…",
    help="mains, mains60, wander, white, laplace, uniform, bernoulli, muscle, contact, movement, "
    "surgery, or a recording; each with its own signal-to-noise ratio if given.",
)  # fmt: skip
@click.option(
    "--snr", type=float, metavar="DB", help="Signal-to-noise ratio of the other noises together."
)
@click.option("--seed", type=click.IntRange(0), default=0, help="For noise and jitter.")
@click.option(
    "--burst",
    type=click.IntRange(1, 1 << 16),
    metavar="N",
    help="Send N samples at once, with nearly equal stamps.",
)
@click.option(
    "--jitter",
    type=options.Number(0, 10),
    default=0.0,
    metavar="S",
    help="Send and stamp each chunk up to this late.",
)
@click.option(
    "--drift",
    type=options.Number(-9e5, 1e6),
    default=0.0,
    metavar="PPM",
    help="Run the sample clock this much fast.",
)
@click.option(
    "--dropout", callback=_every_for, metavar="EVERY:FOR", help="Lose samples, in seconds."
)
@click.option(
    "--disconnect", callback=_every_for, metavar="EVERY:FOR", help="Close the outlet, in seconds."
)
@options.reading
@options.local
def command(
    file: str,
    name: str | None,
    noise: tuple[str, ...],
    snr: float | None,
    **playback: Any,
) -> None:
    """Play a recording as a device would. FILE may be physionet:mitdb/100."""
    with suppress(KeyboardInterrupt):
        from streamecg.cli.stopping import stop_on_signals
        from streamecg.core.signal import plain_text
        from streamecg.io.files.decimation import open_for_processing
        from streamecg.simulation.replay.noise_mixer import parse_noises
        from streamecg.simulation.replay.player import Playback, Player

        noises = tuple(parse_noises(noise, snr))
        recording = open_for_processing(file, options.reading_from(playback))
        info = recording.info
        name = plain_text(name or info.name) or "replay"
        player = Player(recording, Playback(name, noises=noises, **playback))
        stop_on_signals(player.stopping)
        state = "Waiting for a consumer of" if playback["wait"] else "Playing"
        seconds = recording.length / info.fs
        click.echo(
            f"{state} {name}: {info.channels} ch, {info.fs:g} Hz, {seconds:.0f} s.", err=True
        )
        for note in recording.notes:
            click.echo(note, err=True)
        player.play()
