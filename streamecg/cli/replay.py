"""``streamecg replay``: plays a recording as a device would."""

from contextlib import ExitStack, suppress
from typing import Any

import click

from streamecg.cli import options

# A session is played as it was recorded, so only these apply to it.
_FOR_SESSIONS = ("replay_speed", "loop", "wait", "duration")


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
@click.argument("file", callback=options.input_files)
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
@click.option(
    "--start", type=options.Number(0, 1e9), default=0.0, metavar="S", help="Begin this far in."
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
@click.option(
    "--reference", is_flag=True,
    help="Add a last channel REF, from which the noise comes through a short filter.",
)  # fmt: skip
@click.option("--truth", is_flag=True, help="Send the signal without the noise on NAME-truth.")
@click.option("--seed", type=click.IntRange(0), default=0, help="For noise, filters and jitter.")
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
def command(file: str, start: float, **given: Any) -> None:
    """Play a recording as a device would. FILE may be physionet:mitdb/100.

    The built-in signals are test:chirp, test:chirps, test:tones, test:impulses and test:ecg.
    With --stream all, every stream of an XDF file is played, under its own name. That is also how a
    recording of several people, or one made with --also, is played.
    """
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        from streamecg.cli.monitor_line import is_group_session
        from streamecg.cli.stopping import stop_on_signals
        from streamecg.io.files.checks import EVERY_STREAM
        from streamecg.io.files.reading import locate
        from streamecg.io.files.xdf.streams import streams_if_xdf

        is_plain = given["stream"] is None and not _options_for_one_stream()
        streams = None
        if is_plain or given["stream"] == EVERY_STREAM:
            path = locate(file)
            streams = None if path.is_dir() else stack.enter_context(streams_if_xdf(path))
        if streams and (not is_plain or is_group_session(streams)):
            player, what, notes = _of_session(streams, start, given)
        else:
            player, what, notes = _of_signal(file, start, given)
        stop_on_signals(player.stopping)
        state = "Waiting for a consumer of" if given["wait"] else "Playing"
        click.echo("\n".join([f"{state} {what}.", *notes]), err=True)
        player.play()


def _options_for_one_stream() -> list[str]:
    """The words of the options that were typed, and that do not apply to a whole session."""
    allowed = ("stream", "start", "local", *_FOR_SESSIONS)
    return options.as_typed(click.get_current_context(), without=allowed)


def _of_signal(file: str, start: float, given: dict[str, Any]) -> tuple[Any, str, list[str]]:
    """Returns the player of one signal, what it plays, and the notes."""
    from streamecg.core.signal import plain_text
    from streamecg.io.files.reading import open_for_processing
    from streamecg.simulation.replay.noise_mixer import parse_noises
    from streamecg.simulation.replay.player import Playback, Player, starting_at

    noises = tuple(parse_noises(given.pop("noise"), given.pop("snr")))
    recording = open_for_processing(file, options.reading_from(given))
    recording, info = starting_at(recording, start) if start else recording, recording.info
    name = plain_text(given.pop("name") or info.name) or "replay"
    channels = f"{info.channels} ch and REF" if given["reference"] else f"{info.channels} ch"
    what = f"{name}: {channels}, {info.fs:g} Hz, {recording.duration:.0f} s"
    return Player(recording, Playback(name, noises=noises, **given)), what, recording.notes


def _of_session(streams: Any, start: float, given: dict[str, Any]) -> tuple[Any, str, list[str]]:
    """Returns the player of all of an XDF file's streams, what it plays, and the notes."""
    from streamecg.cli.monitor_line import how_to_monitor
    from streamecg.simulation.replay.player import Playback
    from streamecg.simulation.replay.session import SessionPlayer

    if others := _options_for_one_stream():
        raise click.UsageError(
            f"{others[0]} is for one stream; leave it out, or name one with --stream."
        )
    player = SessionPlayer(
        streams, Playback("", **{name: given[name] for name in _FOR_SESSIONS}), start
    )
    names = ", ".join(outlet.header.info.name for outlet in player.outlets.values())
    played = {number: outlet.header for number, outlet in player.outlets.items()}
    notes = [*player.notes, *how_to_monitor(streams, played)]
    return player, f"{names}: {player.seconds:.0f} s", notes
