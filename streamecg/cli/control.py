"""``streamecg control``: sends one command to a run or a replay."""

from contextlib import closing

import click

from streamecg.control.client import ANSWER_SECONDS, Connection, content_of
from streamecg.control.protocol import parse_address


@click.command("control", context_settings={"ignore_unknown_options": True})
@click.argument("address", metavar="[HOST:]PORT")
@click.argument("words", metavar="COMMAND…", nargs=-1, required=True)
def command(address: str, words: tuple[str, ...]) -> None:
    """Send one command to a run or a replay, and print the answer.

    The run or the replay must have been started with --control.
    For example: streamecg control 22345 mark rest
    """
    with closing(Connection(parse_address(address), None, ANSWER_SECONDS)) as connection:
        answer = connection.ask(" ".join(words))
    click.echo(answer)
    content_of(answer)
