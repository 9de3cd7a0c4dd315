"""The start window, and the names that it gives to recordings."""

import sys
from datetime import datetime

import numpy as np
import pytest
from pyqtgraph.Qt import QtCore

from helpers import until
from lsl_helpers import outlet, running, unique
from simulated_strap import Strap, install
from streamecg import SettingsError
from streamecg.cli.launch import run_to_its_end
from streamecg.display.common.recording_names import own_pattern, unused_path
from streamecg.display.start.window import Launcher
from streamecg.simulation.replay.demo import bundled_record
from window_helpers import APPLICATION, dispose

pytestmark = pytest.mark.usefixtures("qt_errors")
NOW = datetime(2026, 3, 9, 14, 5)


def texts(box):
    APPLICATION.processEvents()
    return [box.item(row).text() for row in range(box.count())]


def test_a_session_is_set_up_and_remembered_for_the_next_person(tmp_path):
    source = outlet(name := unique(), 250)
    markers = outlet(f"{name}-task", 0, ("m",), kind="Markers", format="string")
    form = (launcher := Launcher()).form
    until(lambda: texts(form.markers) and launcher.start.isEnabled())
    form.markers.item(0).setCheckState(QtCore.Qt.CheckState.Checked)
    form.other_marker.setText("eyes")
    form.species.setCurrentText("dog")
    form.folder.setText(str(tmp_path / "study"))
    launcher.start.click()
    assert not launcher.arguments and "Name the participant" in launcher.message.text()
    form.participant.setText("P07")
    launcher.start.click()
    same = [
        "run",
        "--stream",
        source.get_info().uid(),
        "--name=P07",
        f"--markers={name}-task",
        "--markers=eyes",
        "--species=dog",
        f"--recordings={tmp_path}/study/sub-P07_run-{{run}}",
    ]
    assert launcher.arguments == [*same, f"--record={tmp_path}/study/sub-P07_run-01.xdf"]
    (tmp_path / "study/sub-P07_run-01.xdf").touch()
    dispose(launcher)
    del markers
    again = Launcher()
    until(lambda: texts(again.form.sources) and again.start.isEnabled())
    assert (again.form.participant.text(), texts(again.recent)) == (
        "",
        [f"Study: study, in {tmp_path.name}"],
    )
    again.form.participant.setText("P07")
    again.start.click()
    assert again.arguments == [*same, f"--record={tmp_path}/study/sub-P07_run-02.xdf"]
    dispose(again)


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("{participant}/{date}-{time}", ["a_b/20260309-140500", "a_b/20260309-140500_2"]),
        ("rest.xdf", ["rest", "rest_2"]),
        ("{run}_{participant}", ["01_a_b", "02_a_b"]),
    ],
)
def test_no_pattern_gives_a_name_twice(tmp_path, pattern, names):
    for name in names:
        path = unused_path(own_pattern(str(tmp_path), pattern, "a/b"), NOW)
        assert path == tmp_path / f"{name}.xdf"
        path.parent.mkdir(exist_ok=True)
        path.touch()


@pytest.mark.parametrize("pattern", ["", "../{run}", "{who}", "a:b", "sub-{participant}"])
def test_a_wrong_pattern_or_code_is_refused(tmp_path, pattern):
    with pytest.raises(SettingsError):
        own_pattern(str(tmp_path), pattern, "P_07")


def test_namesakes_are_told_apart_and_neither_is_chosen():
    name = unique()
    outlets = {id: outlet(name, 250, source_id=id) for id in (f"{name}-a", f"{name}-b")}
    with running(f"{name}-b", prefix="Bob") as (session, _):
        until(lambda: session.has_connected)
        sources = (launcher := Launcher()).form.sources
        until(lambda: len(texts(sources)) == 2 and "Bob" in texts(sources)[1])
    assert [text.partition("), ")[2] for text in texts(sources)] == [
        f"id {name}-a",
        f"id {name}-b, already run as Bob",
    ]
    sources.setCurrentRow(0)
    assert sources.chosen == [("--stream", outlets.pop(f"{name}-a").get_info().uid())]
    until(lambda: len(texts(sources)) == 1)
    assert not launcher.start.isEnabled()
    dispose(launcher)


def test_several_sources_are_chosen_and_each_name_stays_with_its_own():
    name = unique()
    outlets = [outlet(f"{name}-{letter}", 250) for letter in "abc"]
    form = (launcher := Launcher()).form
    until(lambda: len(texts(form.sources)) == 3)
    form.record.setChecked(False)
    for row in (1, 2):
        form.sources.item(row).setSelected(True)
    with pytest.raises(SettingsError, match="its person's name"):
        form.take_arguments()
    ben, cleo = (form.names.fields[entry] for entry in form.sources.chosen)
    ben.setText("ben")
    cleo.setText("Ben")
    with pytest.raises(SettingsError, match="given to 2 people"):
        form.take_arguments()
    cleo.setText("cleo")
    del outlets[0]
    until(lambda: len(texts(form.sources)) == 2)
    uids = [source.get_info().uid() for source in outlets]
    assert form.take_arguments() == ["run", f"--person=ben={uids[0]}", f"--person=cleo={uids[1]}"]
    dispose(launcher)


def test_a_strap_is_offered(monkeypatch):
    install(monkeypatch, [Strap("AA11BB01", np.zeros(9))])
    monkeypatch.setattr("streamecg.io.devices.polar.SCAN_SECONDS", 0.1)
    form = (launcher := Launcher()).form
    until(lambda: any(text.startswith("polar:") for text in texts(form.sources)))
    form.sources.setCurrentRow(form.sources.count() - 1)
    form.record.setChecked(False)
    assert form.take_arguments() == ["run", "--device", "polar:AA11BB01"]
    dispose(launcher)


def test_files_folders_and_demos_open_and_faults_are_shown(tmp_path):
    failing = [sys.executable, "-m", "streamecg", "view", str(tmp_path / "gone.edf")]
    launcher = Launcher(run_to_its_end(failing))
    assert "There is no file" in launcher.message.text()
    launcher.open_file(str(tmp_path))
    assert "holds no recording" in launcher.message.text()
    for path in (bundled_record(), bundled_record().parent):
        launcher.open_file(str(path))
        assert launcher.arguments == ["view", str(path)]
    launcher.actions_by_name["EEG"].trigger()
    assert launcher.arguments == ["demo", "--preset", "eeg"]
    dispose(launcher)
