"""Options that several commands share."""

import math
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamecg.settings import Settings
from streamecg.sinks import sink_forms

if TYPE_CHECKING:
    from streamecg.files.recording import ReadOptions

Decorator = Callable[[Any], Any]
_LISTS = ("channels", "lead", "reference", "spectrum", "measure")


class Number(click.FloatRange):
    """Unlike its base, refuses NaN."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        number = super().convert(value, param, ctx)
        return self.fail(f"{value} is not a number.", param, ctx) if math.isnan(number) else number


POSITIVE = Number(0, min_open=True)


def _all(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _stay_local(context: click.Context, option: click.Parameter, wanted: bool) -> None:
    if wanted:
        from streamecg.lsl.library import stay_local

        stay_local()


local = click.option(
    "--local", is_flag=True, expose_value=False, callback=_stay_local,
    help="Keep LSL traffic on this machine.",
)  # fmt: skip
reading = _all(
    click.option(
        "--fs",
        type=Number(0, 1e6, min_open=True),
        metavar="HZ",
        help="Sampling rate, where the file gives none.",
    ),
    click.option(
        "--decimal", type=click.Choice(["point", "comma"]), help="Decimal mark of a text file."
    ),
    click.option("--stream", metavar="NAME", help="Which stream, array, sheet or block of a file."),
    click.option(
        "--skip-bad-rows", is_flag=True, help="Take text rows that cannot be read as missing."
    ),
)
monitoring = _all(
    click.option("--headless", is_flag=True, help="A status line in place of the window."),
    click.option("--duration", type=POSITIVE, metavar="S", help="Stop after this long."),
    click.option(
        "--record",
        type=click.Path(dir_okay=False, path_type=Path),
        metavar="F.xdf",
        help="Record raw and cleaned signals, beats and events.",
    ),
    click.option(
        "--send", multiple=True, metavar="TARGET", help=f"A further sink: {sink_forms()}."
    ),
    click.option("--overwrite", is_flag=True, help="Replace an existing recording."),
    click.option("--wait", is_flag=True, help="Start when the cleaned signal has a consumer."),
)
pipeline = _all(
    click.option(
        "--config",
        type=click.Path(path_type=Path),
        metavar="F.toml",
        help="Read the options below from a file.",
    ),
    *(
        click.option(
            f"--{option.name.replace('_', '-')}",
            metavar=option.metadata["form"].metavar,
            multiple=option.name in _LISTS,
            help=option.metadata["help"],
        )
        for option in fields(Settings)
    ),
)


def reading_from(given: dict[str, Any]) -> "ReadOptions":
    """Takes the options of ``reading`` out of ``given``."""
    from streamecg.files.recording import ReadOptions

    return ReadOptions(**{option.name: given.pop(option.name) for option in fields(ReadOptions)})


def settings_from(given: dict[str, Any], **defaults: Any) -> Settings:
    """Takes the pipeline's options out of ``given``. They outrank the file, which outranks ``defaults``."""
    settings = Settings(**defaults)
    if config := given.pop("config"):
        from streamecg.files.config import load_settings

        settings = load_settings(config, settings)
    values = {option.name: given.pop(option.name) for option in fields(Settings)}
    values |= {name: ",".join(values[name]) or None for name in _LISTS}
    return settings.changed({name: value for name, value in values.items() if value is not None})
