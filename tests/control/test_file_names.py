"""Recordings get LabRecorder's names, and never another's."""

import pytest

from streamecg import SettingsError
from streamecg.control.file_names import FileNames


def named(root, *commands):
    names = FileNames()
    for command in (f"{{root:{root}}}", *commands):
        names.change(command)
    return names


def path_of(names, root):
    return names.free_path([]).relative_to(root).as_posix()


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ("{run:2}", "sub-P001/ses-S001/eeg/sub-P001_ses-S001_task-Default_run-002_eeg.xdf"),
        (
            "{participant:7}{session:a} {task:Rest}, {acquisition:x} {Modality:BEH}",
            "sub-7/ses-a/beh/sub-7_ses-a_task-Rest_acq-x_run-001_beh.xdf",
        ),
        (
            r"{template:Exp%n\%P_block_%b.XDF} {run:12} {participant:P3} {task:Go}",
            "exp012/P3_block_Go.xdf",
        ),
        ("{template:/%p.py} {participant:%b Zoë}", "%b Zoë.py.xdf"),
    ],
)
def test_names_are_labrecorders(tmp_path, fields, expected):
    assert path_of(named(tmp_path, fields), tmp_path) == expected


@pytest.mark.parametrize(
    "fields",
    [
        "P07", "{participant:P07", "{subject:P07}", "{run:two}", "{run:-1}", "{participant:../x}",
        "{template:../x.xdf}", "{template:%p/x} {participant:..}", "{template:a/.xdf}", "{root:a\tb}",
        "{template:c:/x.xdf}", "{task:%s}" % ("a" * 300),
    ],
)  # fmt: skip
def test_a_wrong_field_sets_none(tmp_path, fields):
    names = named(tmp_path, "{template:%p_%b}")
    with pytest.raises(SettingsError):
        names.change(f"{{participant:P9}} {fields}" if "{" in fields else fields)
    assert path_of(names, tmp_path) == "P001_Default.xdf"


def test_a_name_that_is_taken_is_passed_over(tmp_path):
    (tmp_path / "a001.xdf").touch()
    assert path_of(named(tmp_path, "{template:a%n}"), tmp_path) == "a002.xdf"
    names = named(tmp_path, "{template:a%n} {run:1}")
    assert names.free_path([tmp_path / "a001-2.xdf"]).name == "a001-3.xdf"


def test_after_a_refusal_the_last_participants_name_is_not_used_again(tmp_path):
    names = named(tmp_path, "{template:%p} {participant:anna}")
    names.note_use()
    with pytest.raises(SettingsError):
        names.change("{participant:bob?}")
    assert path_of(names, tmp_path).startswith("unnamed-")
    names.change("{participant:bob}")
    assert path_of(names, tmp_path) == "bob.xdf"
