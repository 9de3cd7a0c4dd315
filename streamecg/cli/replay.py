"""``streamecg replay``: plays a recording as a device would."""

from contextlib import ExitStack, suppress
from typing import Any

import click

from streamecg.cli import options


@click.command("replay")
@click.argument("file", metavar="FILE…", nargs=-1, required=True, callback=options.input_files)
@click.option(
    "--name", help="The name of the stream. Default: the file's name without its extension."
)
@click.option(
    "--speed",
    type=options.Number(0.01, 1000),
    default=1.0,
    metavar="X",
    help="Play at this multiple of real time.",
)
@click.option(
    "--chunk",
    type=click.IntRange(1, 1 << 16),
    metavar="N",
    help="The number of samples in each chunk. Default: 10 ms of signal.",
)
@click.option(
    "--start",
    type=options.Number(0, 1e9),
    default=0.0,
    metavar="S",
    help="Start at this second of the recording.",
)
@click.option(
    "--end", type=options.Number(0, 1e9), metavar="S", help="Stop at this second of the recording."
)
@click.option("--loop", is_flag=True, help="Play the recording again and again.")
@click.option("--wait", is_flag=True, help="Start when a program receives the stream.")
@click.option(
    "--duration",
    type=options.Number(0, 1e9, min_open=True),
    metavar="S",
    help="Stop after playing for this many seconds.",
)
@click.option(
    "--noise", multiple=True, metavar="SOURCE[:DB],…",
    help="Add noise: mains, mains60, wander, white, laplace, uniform, bernoulli, muscle, "
    "contact, movement, surgery, or a recording. DB is the signal-to-noise ratio of "
    "that noise.",
)  # fmt: skip
@click.option(
    "--snr",
    type=float,
    metavar="DB",
    help="The combined signal-to-noise ratio of the noises that have no :DB.",
)
@click.option(
    "--reference", is_flag=True,
    help="Add the noise as a last channel, REF. The other channels get the noise through a "
    "short filter.",
)  # fmt: skip
@click.option(
    "--truth",
    is_flag=True,
    help="Also send the signal without the added noise, as the stream NAME-truth.",
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    help="The random seed of the noise, its filters and the jitter.",
)
@click.option(
    "--burst",
    type=click.IntRange(1, 1 << 16),
    metavar="N",
    help="Send N samples at once, with nearly equal time stamps.",
)
@click.option(
    "--jitter",
    type=options.Number(0, 10),
    default=0.0,
    metavar="S",
    help="Delay each chunk and its time stamps by up to this many seconds.",
)
@click.option(
    "--drift",
    type=options.Number(-9e5, 1e6),
    default=0.0,
    metavar="PPM",
    help="Make the sample clock fast by this many parts per million, or slow if negative.",
)
@click.option(
    "--dropout", metavar="EVERY:FOR", help="Every EVERY seconds, lose FOR seconds of samples."
)
@click.option(
    "--disconnect",
    metavar="EVERY:FOR",
    help="Every EVERY seconds, close the stream for FOR seconds.",
)
@click.option(
    "--fault", multiple=True, metavar="KIND@AT:FOR",
    help="After AT seconds of signal, start a fault that lasts FOR seconds. KIND is dropout, "
    "disconnect, lead-off or a noise. May be repeated.",
)  # fmt: skip
@options.control
@options.reading
@options.local
def command(file: tuple[str, ...], **given: Any) -> None:
    """Send recordings through LSL, as a device would.

    Several files, or a folder, are played in turn. FILE can also be a PhysioNet record, such as
    physionet:mitdb/100, or a built-in signal: test:chirp, test:chirps, test:tones, test:impulses
    or test:ecg.

    --stream all plays every stream of an XDF file under its own name. This is the default for a
    recording of several people, and for a recording that was made with --also.
    """
    with suppress(KeyboardInterrupt), ExitStack() as cleanup:
        from streamecg.api.replay_setup import open_replay
        from streamecg.cli.monitor_line import how_to_monitor
        from streamecg.cli.replay_terminal import ReplayTerminal
        from streamecg.cli.stopping import stop_on_signals
        from streamecg.core.errors import StreamEcgError
        from streamecg.simulation.replay.session_item import SessionItem

        terminal = cleanup.enter_context(ReplayTerminal())
        player, notes = open_replay(
            file, given, terminal.say, cleanup, is_steered=terminal.has_keys
        )
        stop_on_signals(player.stopping)
        item, state = player.item, "Waiting for a consumer of" if given["wait"] else "Playing"
        if isinstance(item, SessionItem):
            notes += how_to_monitor(item.streams, item.played)
        terminal.say("\n".join([f"{state} {item.summary}.", *item.notes, *notes]))
        terminal.steer(player)
        player.play()
        if player.failures:
            raise StreamEcgError(" ".join(player.failures))
