"""A command is checked before it changes anything."""

from collections.abc import Mapping
from pathlib import Path

import pytest

from helpers import until
from lsl_helpers import outlet, running, unique
from streamecg import SettingsError
from streamecg.control.commands import Command, CommandTable


def seek(path: Path, seconds: float, options: Mapping[str, int]):
    return path, seconds, options


TABLE = CommandTable({"seek": seek})


def test_text_becomes_the_type_that_is_asked_for():
    assert TABLE.run(Command("seek", ("a.xdf", "1.5", {}))) == (Path("a.xdf"), 1.5, {})


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (Command("sek"), "no command 'sek'; use one of: seek PATH SECONDS OPTIONS"),
        (Command("seek", ("a",)), "got 1 arguments; write seek PATH SECONDS OPTIONS"),
        (Command("seek", ("a", "soon", {})), "SECONDS of seek is 'soon'"),
        (Command("seek", (3, 1.0, {})), "PATH of seek is 3"),
        (Command("seek", ("a", 1.0, "x")), "OPTIONS of seek is 'x'"),
    ],
)
def test_a_wrong_command_is_refused_with_its_cause(command, message):
    with pytest.raises(SettingsError, match=message):
        TABLE.run(command)


def test_a_run_goes_on_after_a_wrong_command():
    source = outlet(name := unique(), 250)
    with running(name) as (session, view):
        until(source.have_consumers)
        view.waiting += [Command("jump"), Command("mark", (3,)), Command("mark", ("go",))]
        until(lambda: view.said("marker: go"))
        assert view.said("no command 'jump'") and view.said("TEXT of mark is 3")
        assert not session.stopping.is_set()
