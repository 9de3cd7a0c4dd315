"""``streamecg replay``: plays a recording as a device would."""

from contextlib import ExitStack, suppress
from typing import Any

import click

from streamecg.cli import options


@click.command("replay")
@click.argument("file", metavar="FILE…", nargs=-1, required=True, callback=options.input_files)
@click.option("--name", help="The stream's name; by default the file's stem.")
@click.option(
    "--speed",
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
@click.option("--end", type=options.Number(0, 1e9), metavar="S", help="Stop this far in.")
@click.option("--loop", is_flag=True, help="Go back to the start at the end.")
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
@click.option("--dropout", metavar="EVERY:FOR", help="Lose samples, in seconds.")
@click.option("--disconnect", metavar="EVERY:FOR", help="Close the outlet, in seconds.")
@click.option(
    "--fault", multiple=True, metavar="KIND@AT:FOR",
    help="A dropout, disconnect, lead-off or any noise, at that second of playing; may be repeated.",
)  # fmt: skip
@options.control
@options.reading
@options.local
def command(file: tuple[str, ...], **given: Any) -> None:
    """Play recordings as a device would. FILE may be physionet:mitdb/100.

    Several files, or a folder, are played in turn. The built-in signals are test:chirp, test:chirps,
    test:tones, test:impulses and test:ecg.
    With --stream all, every stream of an XDF file is played, under its own name. That is also how a
    recording of several people, or one made with --also, is played.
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
