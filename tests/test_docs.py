import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from lsl_helpers import Receiver, running, started, unique
from streamecg import process, synthetic_ecg
from streamecg.cli import options
from streamecg.cli.main import streamecg
from streamecg.cli.run import with_source
from streamecg.io.devices import DEVICES
from streamecg.io.files.config import STUDY_KEYS, load_config
from streamecg.settings import Settings
from streamecg.simulation.replay.demo import bundled_record
from streamecg.study.design import design_from

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FLAGS = {
    name: {flag for option in command.params for flag in option.opts if flag.startswith("--")}
    for name, command in streamecg.commands.items()
}
# An example with one of these shows only the form of a command.
PLACEHOLDER = re.compile(
    r"[|…\[]|\b(COMMAND|DEVICE|NAME|HZ|MS|LOW|LAMBDA|MU|PPM|DB|FROM|PATTERN|F\.toml|[NSX])\b"
)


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
    flags = set().union(*FLAGS.values())
    assert not {flag for flag in flags if not re.search(rf"{flag}\b(?!-)", page)}


def command_lines_in(text):
    """Each command as its words. Options that stand alone get a command that has them."""
    shell = "".join(re.findall(r"```(?:sh|bat)\n(.*?)```", text, re.S)).splitlines()
    inline = re.findall(r"`([^`\n]+)`", re.sub(r"```.*?```", "", text, flags=re.S))
    for example in (*shell, *inline):
        if example.startswith(("streamecg ", "--")) and not PLACEHOLDER.search(example):
            words = shlex.split(example)
            if words[0] == "streamecg":
                yield words[1:]
            elif len(words) > 1:
                flags = {word for word in words if word.startswith("--")}
                starts = ["run"], ["process", "FILE", "--out", "DIR"], ["replay", "FILE"], ["demo"]
                yield next(start for start in starts if flags <= FLAGS[start[0]]) + words


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.name != "plugins.md"], ids=lambda page: page.name
)
def test_the_commands_and_settings_files_are_accepted(page, tmp_path):
    """Also those that need hardware. The plug-in's command runs where that is installed."""
    text = page.read_text("utf-8")
    for name, *words in command_lines_in(text):
        if name in ("--help", "--version") or set(words) <= FLAGS[name]:
            continue  # it has no values to check
        given = streamecg.commands[name].make_context(name, words).params
        design_from({key: given[key] for key in STUDY_KEYS if given.get(key)})
        people = options.config_from(given).people if "config" in given else ()
        if name == "run":
            devices = [given["device"]]
            devices += [with_source(one, given["stream"], given["device"]).device for one in people]
            assert {device.partition(":")[0] for device in devices if device} <= set(DEVICES)
    for block in re.findall(r"```toml\n(.*?)```", text, re.S):
        (file := tmp_path / "settings.toml").write_text(block, "utf-8")
        design_from(load_config(file, Settings()).study)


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
