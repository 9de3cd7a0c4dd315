"""What a refusal advises exists, and works."""

import ast
import re
from pathlib import Path

import click
import numpy as np
import pytest

import streamecg
from file_makers import MILLIVOLTS, write_xdf
from helpers import invoke
from streamecg import StreamEcgError
from streamecg.cli.main import streamecg as command_line

OF_OTHER_PROGRAMS = {"--force-reinstall", "--only-binary"}
ROWS = [f"{n / 250:.3f},{value:.4f}" for n, value in enumerate(MILLIVOLTS)]


def texts_of_the_package():
    for path in Path(streamecg.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Constant) and isinstance(node.value, str) and " " in node.value:
                yield node.value


def test_every_option_and_command_that_a_message_names_exists():
    commands = [command_line, *command_line.commands.values()]
    parameters = [p for command in commands for p in command.get_params(click.Context(command))]
    options = {name for p in parameters for name in (*p.opts, *p.secondary_opts)}
    text = "\n".join(texts_of_the_package())
    named = set(re.findall(r"(?<![\w(-])--[a-z][a-z-]+[a-z]", text))
    assert len(named) > 30
    assert not named - options - OF_OTHER_PROGRAMS
    for name, words in re.findall(r"'streamecg (\w+)([^']*)'", text):
        own = {option for p in command_line.commands[name].params for option in p.opts}
        assert set(re.findall(r"--[a-z-]+", words)) <= own


def text(*lines):
    return lambda path: path.write_text("\n".join(lines))


# A file, the options so far, and what a user would put in place of each placeholder.
CASES = {
    "no rate": (text(*(row.split(",")[1] for row in ROWS)), [], {"--fs": "250"}),
    "two rates": (text("Sample rate: 500 Hz", "time (s),ECG", *ROWS), [], {"--fs": "250"}),
    "a bad row": (text("time,ECG", *ROWS[:900], "3.6,oops", *ROWS[901:]), [], {"--skip-bad-rows": None}),
    "a comma": (
        text(*(f"{500 + round(100 * value)},{10 + n % 80}" for n, value in enumerate(MILLIVOLTS))),
        ["--fs", 250],
        {"--decimal": "comma"},
    ),
    "intervals": (text(*map(str, 800 + np.arange(99) % 7 * 9)), [], {"--intervals": None}),
    "two streams": (lambda path: write_xdf(path, ("ann", "bob")), [], {"--stream": "all"}),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_following_a_refusal_gives_results(tmp_path, case):
    make, options, advised = CASES[case]
    make(path := tmp_path / "a.txt")
    command = ["process", path, "--out", tmp_path / "out", *options]

    def refusal(*arguments):
        try:
            result = invoke(*arguments)
        except StreamEcgError as error:
            return str(error)
        return result.output if result.exit_code else ""

    said = refusal(*command)
    assert all(option in said for option in advised)
    command += [word for pair in advised.items() for word in pair if word]
    assert not refusal(*command)
    assert [*(tmp_path / "out").glob("*-summary.json")]
    assert "add --overwrite" in refusal(*command)
    assert not refusal(*command, "--overwrite")
