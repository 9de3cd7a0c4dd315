"""The review window on a file of several people."""

import pytest

from group_recordings import HEARTS, LABELS, on_one_amplifier
from result_tables import saved, table
from reviewer import Reviewer
from streamecg.core.people import parse_people


def test_each_person_is_in_the_list_with_their_own_lead(tmp_path):
    with Reviewer(on_one_amplifier(tmp_path / "a.xdf", setting="lead")) as user:
        window = user.window
        assert [item.selection.title for item in window.study.items] == ["anna", "bob"]
        boxes = window.heart_boxes.lead
        assert "ECG2" not in [boxes.itemText(row) for row in range(boxes.count())]
        assert set(user.beats["lead"]) == {0}
        window.actions_by_name["Next recording"].trigger()
        user.settle()
        assert (set(user.beats["lead"]), "bob" in window.windowTitle()) == ({1}, True)


def test_the_export_has_the_people_who_were_named(tmp_path):
    people = parse_people(["anna=ECG1", "cem=ECG3"])
    with Reviewer(saved(tmp_path, HEARTS, labels=LABELS), people=people) as user:
        user.window.export_to(tmp_path / "out")
        user.until(lambda: user.window.export is None)
    assert [
        (row["participant"], float(row["hr"])) for row in table(tmp_path / "out/table.csv")
    ] == [
        ("anna", pytest.approx(74, abs=1)),
        ("cem", pytest.approx(93, abs=1)),
    ]
