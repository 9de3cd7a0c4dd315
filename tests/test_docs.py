import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from lsl_helpers import Receiver, running, started, unique
from streamecg import process, synthetic_ecg
from streamecg.cli.main import streamecg
from streamecg.simulation.replay.demo import bundled_record

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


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
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text("utf-8"), re.S)
    monkeypatch.chdir(ROOT)
    names = {}
    exec("\n".join(blocks), names)
    assert len(names["out"].beats) > 400
    assert names["table"].hr.diff()[1] == pytest.approx(12, abs=1) and not any(names["table"].note)


def test_every_option_is_documented():
    page = (ROOT / "docs/commands.md").read_text("utf-8")
    options = [option for command in streamecg.commands.values() for option in command.params]
    flags = {flag for option in options for flag in option.opts if flag.startswith("--")}
    assert not {flag for flag in flags if not re.search(rf"{flag}\b(?!-)", page)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_the_overview_of_accuracy_repeats_the_figures_below_it():
    overview, _, sections = (ROOT / "docs/accuracy.md").read_text("utf-8").partition("\n## ")
    figures = set(re.findall(r"\d+\.\d+", overview))
    assert len(figures) > 20 and figures <= set(re.findall(r"\d+\.\d+", sections))


def test_every_field_of_a_measure_is_defined():
    tracks = process(synthetic_ecg(5, 250).signal, 250, measure="auto,trigger").tracks
    for page in ("measures.md", "outlets-and-files.md"):
        text = (ROOT / "docs" / page).read_text("utf-8")
        assert not [f for rows in tracks.values() for f in rows.fields if f"`{f}`" not in text]
