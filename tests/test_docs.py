import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from lsl_helpers import Receiver, running, started, unique
from streamecg.cli.main import streamecg
from streamecg.replay.demo import bundled_record

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_examples_run():
    expected = {
        "own_stage": r"7\d bpm\nN+\nlowest value True",
        "on_each_beat": r"beat \d+ ms ago",
        "receive_mne": r"\['MLII'\]: 360 samples",
        "receive_pylsl": r"\['MLII'\]\n\d+ samples",
    }
    scripts, name = sorted((ROOT / "docs/examples").glob("*.py")), unique()
    assert {script.stem for script in scripts} == set(expected)
    with ExitStack() as stack:
        stack.enter_context(started("replay", bundled_record(), "--name", name))
        stack.enter_context(running(name))
        Receiver(f"{name}-clean").wait_for(1)
        children = [
            stack.enter_context(
                subprocess.Popen([sys.executable, script, name], stdout=subprocess.PIPE, text=True)
            )
            for script in scripts
        ]
        for child in children:
            stack.callback(child.kill)
        for script, child in zip(scripts, children):
            assert re.search(expected[script.stem], child.communicate(timeout=100)[0])
            assert child.returncode == 0


def test_the_python_on_the_api_page_runs(monkeypatch):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.S)
    monkeypatch.chdir(ROOT)
    names = {}
    exec("\n".join(blocks), names)
    assert len(names["out"].beats) > 400


def test_every_option_is_documented():
    page = (ROOT / "docs/commands.md").read_text()
    flags = {
        flag for command in streamecg.commands.values() for p in command.params for flag in p.opts
    }
    assert not {
        flag for flag in flags if flag.startswith("--") and not re.search(rf"{flag}\b(?!-)", page)
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert not [target for target in targets if not (page.parent / target).exists()]
