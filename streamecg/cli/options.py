"""Options that several commands share."""

import math
import os
import re
import sys
from collections.abc import Callable, Collection, Sequence
from dataclasses import fields
from glob import glob
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from streamecg.core.errors import SettingsError
from streamecg.core.people import parse_people
from streamecg.io.files.config import Config, load_config
from streamecg.io.sinks import sink_forms
from streamecg.live.run_setup import pulse_offsets
from streamecg.settings import Settings
from streamecg.system.folders import typed_path

if TYPE_CHECKING:
    from streamecg.io.files.recording import ReadOptions

Decorator = Callable[[Any], Any]
# The settings whose flag may be repeated.
_LISTS = (
    "channels",
    "lead",
    "reference",
    "spectrum",
    "measure",
    "rereference",
    "spectrum_channels",
    "bands",
)


class Number(click.FloatRange):
    """A range of floats that also refuses NaN."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        number = super().convert(value, param, ctx)
        return self.fail(f"{value} is not a number.", param, ctx) if math.isnan(number) else number


POSITIVE = Number(0, min_open=True)


def _all(*decorators: Decorator) -> Decorator:
    """Combines several options into one decorator."""

    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _stay_local(context: click.Context, option: click.Parameter, wanted: bool) -> None:
    if wanted:
        from streamecg.io.lsl.library import stay_local

        stay_local()


def with_home_folder(arguments: Sequence[str]) -> list[str]:
    """The arguments with ``~`` as the home folder, which the shells of Windows leave to us."""
    if sys.platform != "win32":
        return [*arguments]
    return [str(typed_path(word)) if re.match(r"~([/\\]|$)", word) else word for word in arguments]


def input_files(context: click.Context, argument: click.Parameter, given: Any) -> Any:
    """Expands patterns such as ``*.edf`` in a command's inputs, which the shells of Windows do not."""
    if sys.platform != "win32":
        return given

    def matches(name: str) -> list[str]:
        return [name] if os.path.exists(name) else sorted(glob(name, recursive=True)) or [name]

    if not isinstance(given, str):
        return tuple(match for name in given for match in matches(name))
    if len(found := matches(given)) > 1:
        raise click.BadParameter(f"{given} fits {len(found)} files; name one of them.")
    return found[0]


def plain_name(context: click.Context, option: click.Parameter, name: str | None) -> str | None:
    """Checks a name for a stream."""
    # liblsl cannot search for a name with an apostrophe, so no receiver would find it.
    if name is not None and (not name.strip() or not name.isprintable() or "'" in name):
        raise click.BadParameter("give a name with no apostrophe, such as alice or P07.")
    return name and name.strip()


device_rate = click.option(
    "--fs",
    type=Number(1, 1e5),
    metavar="HZ",
    help="The sampling rate of the device. Default: the measured rate.",
)
control = click.option(
    "--control", metavar="[HOST:]PORT",
    help="Accept commands from scripts on this TCP port. LabRecorder uses port 22345.",
)  # fmt: skip
local = click.option(
    "--local", is_flag=True, expose_value=False, callback=_stay_local,
    help="Hide the streams from other machines. LSL's ports stay open.",
)  # fmt: skip
reading = _all(
    click.option(
        "--fs",
        type=Number(0, 1e6, min_open=True),
        metavar="HZ",
        help="The sampling rate, if the file states no rate or a wrong rate.",
    ),
    click.option(
        "--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark of a text file."
    ),
    click.option(
        "--stream",
        metavar="NAME",
        help="The stream, array, sheet or part to read from the file. With process and replay, "
        "'all' reads every one.",
    ),
    click.option(
        "--skip-bad-rows",
        is_flag=True,
        help="Treat unreadable rows of a text file as missing samples.",
    ),
)

conditions = _all(
    click.option(
        "--condition", multiple=True, metavar="RULE",
        help="The markers that start and end a condition, as in rest,task or task=on..off or "
        "late=task+60..task+300. May be repeated.",
    ),
    click.option(
        "--epoch", type=Number(1, 1e7), metavar="S",
        help="Cut each condition into epochs of this many seconds. With no --condition, cut the "
        "whole file.",
    ),
    click.option(
        "--names", metavar="PATTERN",
        help="Read the participant and the condition from each file's name, as in "
        "Subject{participant}_{condition}.",
    ),
)  # fmt: skip


def _offsets(context: click.Context, option: click.Parameter, texts: Sequence[str]) -> list[float]:
    try:
        return pulse_offsets([part for text in texts for part in text.split(",")])
    except SettingsError as error:
        raise click.BadParameter(str(error).partition("; ")[2]) from None


def _names(context: click.Context, option: click.Parameter, texts: Sequence[str]) -> list[str]:
    return list(
        dict.fromkeys(name.strip() for text in texts for name in text.split(",") if name.strip())
    )


monitoring = _all(
    click.option(
        "--markers",
        multiple=True,
        metavar="NAME,…",
        callback=_names,
        help="Show and record these marker streams.",
    ),
    click.option(
        "--also",
        multiple=True,
        metavar="STREAM,…",
        callback=_names,
        help="Also record these streams, without processing them.",
    ),
    click.option(
        "--at",
        multiple=True,
        metavar="MS,…",
        callback=_offsets,
        help="Send a pulse this many milliseconds after each R peak. A negative offset counts "
        "back from the predicted next R peak.",
    ),
    click.option("--headless", is_flag=True, help="Show a status line, and open no window."),
    click.option(
        "--duration",
        type=POSITIVE,
        metavar="S",
        help="Stop this many seconds after the source connects.",
    ),
    click.option(
        "--record",
        type=click.Path(dir_okay=False, path_type=Path),
        metavar="F.xdf",
        help="Record the raw signal, the markers and all outlets except the spectra.",
    ),
    click.option(
        "--send",
        multiple=True,
        metavar="TARGET",
        help=f"Also send the results to one of: {sink_forms()}.",
    ),
    click.option("--overwrite", is_flag=True, help="Replace an existing recording."),
    click.option(
        "--wait", is_flag=True, help="Take no samples until a program receives the cleaned signal."
    ),
    control,
)
pipeline = _all(
    click.option(
        "--config",
        type=click.Path(path_type=Path),
        metavar="F.toml",
        help="Read the options below from a settings file. The command line overrides the file.",
    ),
    *(
        click.option(
            f"--{option.name.replace('_', '-')}",
            metavar=option.metadata["form"].metavar,
            multiple=option.name in (*_LISTS, "person"),
            help=option.metadata["help"],
        )
        for option in fields(Settings)
    ),
)


def reading_from(given: dict[str, Any]) -> "ReadOptions":
    """Takes the options of ``reading`` out of ``given``."""
    from streamecg.io.files.recording import ReadOptions

    return ReadOptions(**{option.name: given.pop(option.name) for option in fields(ReadOptions)})


def config_from(given: dict[str, Any], **defaults: Any) -> Config:
    """Takes the pipeline's options out of ``given``. They outrank the file, which outranks ``defaults``."""
    settings, named, study, people = Config(Settings(**defaults), frozenset(), {})
    if path := given.pop("config"):
        settings, named, study, people = load_config(path, settings)
    values = {option.name: given.pop(option.name) for option in fields(Settings)}
    people = parse_people(values.pop("person")) or people
    values |= {name: ",".join(values[name]) or None for name in _LISTS}
    values = {name: value for name, value in values.items() if value is not None}
    return Config(settings.changed(values), named.union(values), study, people)


def as_typed(context: click.Context, *, without: Collection[str]) -> list[str]:
    """The options that were given on the command line, as words for another command."""
    words = []
    for option in context.command.params:
        is_typed = context.get_parameter_source(option.name or "") is ParameterSource.COMMANDLINE
        if isinstance(option, click.Option) and is_typed and option.name not in without:
            value = context.params[option.name or ""]
            for one in value if option.multiple else [value]:
                words += [option.opts[0]] if option.is_flag else [option.opts[0], str(one)]
    return words
