"""Files of several people: each has their own results, rows and corrections."""

import gzip
import shutil

import numpy as np
import pytest

import streamecg
from group_recordings import FS, HEARTS, LABELS, RATES, GroupFile, on_one_amplifier, on_straps
from helpers import invoke
from result_tables import saved, study, table
from streamecg import Settings, SettingsError
from streamecg.core.people import parse_people
from streamecg.io.files.checks import SeveralSignals
from streamecg.io.stream_header import ALSO_FACTS
from streamecg.study.corrections.edits import CONDITION, Edit
from streamecg.study.people import selections_in
from streamecg.study.review.editing import Editor
from streamecg.study.review.study import ReviewOptions, Study

QUICK = {"mode": "live", "measure": "none"}
PAIR = ("--person", "anna=ECG1", "--person", "bob=ECG2")


def rates(rows, key="participant"):
    return [(row[key], float(row["hr"])) for row in rows]


def expected(*names):
    return [(name, pytest.approx(RATES[name], abs=1)) for name in names]


def rate_of(out):
    return 60 / np.median(np.diff([beat.time for beat in out.beats]))


def stems(folder):
    return sorted(path.name.removesuffix("-summary.json") for path in folder.glob("*-summary.json"))


def editors(path, scratch, people=(), **settings):
    """An editor for each item of review's list, by its title."""
    options = ReviewOptions(
        str(path),
        settings=Settings(**QUICK, **settings),
        named=settings,
        people=parse_people(people),
    )
    reviewed, found = Study(options), {}
    try:
        reviewed.open(reviewed.items[0], scratch)
    except SeveralSignals as error:
        reviewed.split(reviewed.items[0], selections_in(error))
    for item in reviewed.items:
        analysis, store = reviewed.open(item, scratch)
        analysis.run()
        found[item.selection.title] = Editor.of(analysis, store)
    return found


@pytest.fixture
def plain(tmp_path):
    return saved(tmp_path / "in", HEARTS, labels=LABELS)


@pytest.mark.parametrize("setting", ["person", "channels", "lead"])
def test_people_on_one_amplifier_each_have_results_with_no_options(tmp_path, setting):
    file = on_one_amplifier(tmp_path / "sub-07/group.xdf", RATES, setting)
    rows, _ = study(file, out := tmp_path / "out")
    assert rates(rows) == expected(*(name for name in RATES for _ in range(2)))
    assert [row["marker"] for row in rows] == ["rest", "talk"] * 4
    report = (out / "table-report.html").read_text("utf-8")
    assert [report.count(f"<h2>{name}, ") for name in RATES] == [1] * 4
    assert invoke("process", file, "--out", tmp_path / "bare", "--mode", "live").exit_code == 0
    assert stems(tmp_path / "bare") == [f"group_{name}" for name in RATES]


def test_straps_of_one_name_are_told_apart_and_also_streams_are_nobodys(tmp_path):
    file = on_straps(tmp_path / "pair.xdf")
    (packed := tmp_path / "pair.xdfz").write_bytes(gzip.compress(file.read_bytes()))
    for source in (file, packed):
        rows, _ = study(source, tmp_path / "out")
        assert rates(rows) == expected("bob", "bob", "anna", "anna")
        assert [row["marker"] for row in rows] == ["rest", "talk"] * 2
    rows, _ = study(file, tmp_path / "out", "--stream", "beside")
    assert rates(rows)[0] == ("", pytest.approx(RATES["cem"], abs=1))
    assert "anna, in the stream Polar#2" in invoke("info", file).output


def test_an_also_stream_does_not_stand_in_for_a_source_that_never_sent(tmp_path):
    with GroupFile(tmp_path / "a.xdf") as file:
        file.signal("beside", HEARTS[:, 2], facts=ALSO_FACTS)
    with pytest.raises(SettingsError, match="only what --also recorded: beside"):
        streamecg.process(tmp_path / "a.xdf")


def test_a_run_whose_source_was_not_recorded_gets_no_other_stream_of_that_name(tmp_path):
    with GroupFile(tmp_path / "a.xdf") as file:
        file.signal("Polar", HEARTS[:, 0], source_id="A")
        file.run("bob", "Polar", "B")
        file.run("anna", "Polar", "A")
    assert rates(study(tmp_path / "a.xdf", tmp_path / "out")[0]) == expected("anna")


def test_labrecorders_twins_are_told_apart_by_their_uid(tmp_path):
    with GroupFile(path := tmp_path / "a.xdf") as file:
        for column in range(2):
            file.signal("Polar", HEARTS[:, column], source_id="h10", facts={"place_of_a_uid": "?"})
        file.run("bob", "Polar", "h10")  # it began before the other strap was on
        file.run("anna", "Polar", "aaaaaaaa")
    data, place = path.read_bytes(), b"<place_of_a_uid>?</place_of_a_uid>"
    for uid in (b"aaaaaaaa-1", b"bbbbbbbb-2"):
        data = data.replace(place, (b"<uid>%s</uid>" % uid).ljust(len(place)), 1)
    path.write_bytes(data)
    assert rates(study(path, tmp_path / "out")[0]) == expected("anna", "bob")


def test_runs_with_no_name_are_told_apart_by_their_channels(tmp_path):
    with GroupFile(tmp_path / "a.xdf") as file:
        file.signal("amp", HEARTS, LABELS)
        for label in LABELS[:2]:
            file.run("amp", "amp", channels=label)
    rows, _ = study(tmp_path / "a.xdf", tmp_path / "out")
    assert [(lead, round(rate)) for lead, rate in rates(rows, "lead")] == [
        ("ECG1", 74),
        ("ECG2", 49),
    ]
    assert stems(tmp_path / "out") == ["a_ECG1", "a_ECG2"]


def test_one_of_a_recordings_people_is_chosen_by_name_or_lead(tmp_path):
    file = on_one_amplifier(tmp_path / "a.xdf")
    for flags in (("--person", "bob"), ("--lead", "ECG2")):
        assert rates(study(file, tmp_path / "out", *flags)[0]) == expected("bob", "bob")
    assert stems(tmp_path / "out") == ["a_bob"]
    assert rate_of(streamecg.process(file, person="bob", **QUICK)) == pytest.approx(49, abs=1)
    rows, _ = study(file, tmp_path / "out", "--lead", "ECG3")
    assert rates(rows)[0] == ("", pytest.approx(RATES["cem"], abs=1))
    with pytest.raises(SettingsError, match="the people anna, bob; choose one with --person"):
        streamecg.process(file)
    with pytest.raises(SettingsError, match="nobody called eve; choose one of anna, bob"):
        streamecg.process(file, person="eve")
    assert "bob. With no options: preset ecg, cleaning ECG2." in invoke("info", file).output


def test_person_names_the_channels_of_any_file(tmp_path, plain):
    assert rates(study(plain, tmp_path / "out", *PAIR)[0]) == expected("anna", "bob")
    assert stems(tmp_path / "out") == ["a_anna", "a_bob"]
    swapped = ("--person", "anna=ECG2", "--person", "bob=ECG1")
    assert [round(rate) for _, rate in rates(study(plain, tmp_path / "out", *swapped)[0])] == [
        49,
        74,
    ]
    frame = streamecg.table(plain, person={"cem": "ECG3", "dora": [3]}, **QUICK)
    assert [*zip(frame.participant, frame.hr)] == expected("cem", "dora")
    for out in (
        streamecg.process(plain, person="cem=ECG3", **QUICK),
        streamecg.process(HEARTS, FS, settings=Settings(person="cem=2", **QUICK)),
    ):
        assert rate_of(out) == pytest.approx(93, abs=1)
    with pytest.raises(SettingsError, match="one person's results"):
        streamecg.process(plain, person=["anna=ECG1", "bob=ECG2"])


def test_person_names_streams_and_a_settings_file_mixes_both(tmp_path):
    with GroupFile(path := tmp_path / "a.xdf") as file:
        file.signal("amp", HEARTS[:, :2], LABELS[:2])
        file.signal("strap", HEARTS[:, 2])
    assert rates(study(path, tmp_path / "out", "--person", "cem=strap")[0]) == expected("cem")
    (config := tmp_path / "people.toml").write_text(
        '[person]\ncem = "strap"\nbob = { stream = "amp", channels = ["ECG2"] }'
    )
    assert rates(study(path, tmp_path / "out", "--config", config)[0]) == expected("cem", "bob")
    with pytest.raises(SettingsError, match="ECG is given to both a and b"):
        streamecg.table(path, person=["a=strap", "b=strap"])
    with pytest.raises(SettingsError, match="no stream 'ECG1'; give a one of amp, strap"):
        streamecg.table(path, person="a=ECG1")


def test_a_stream_and_one_of_its_channels_are_not_given_to_two_people(tmp_path):
    with pytest.raises(SettingsError, match="ECG1 is given to both a and b"):
        streamecg.table(on_one_amplifier(tmp_path / "a.xdf"), person=["a=amp", "b=ECG1"])
    with pytest.raises(SettingsError, match="signal of anna is given to b too"):
        streamecg.table(tmp_path / "a.xdf", person=["anna", "b=ECG1"])


def test_person_names_a_series_of_intervals(tmp_path):
    (file := tmp_path / "rr.csv").write_text("left,right\n" + "811,1224\n809,1226\n" * 20)
    rows, _ = study(file, tmp_path / "out", "--intervals", "--person", "bob=right")
    assert rates(rows) == expected("bob")
    with pytest.raises(SettingsError, match="no series 'ECG1' for bob; choose from left, right"):
        streamecg.table(file, intervals=True, person="bob=ECG1")


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (("--person", "anna=ECG1", "--person", "Anna=ECG2"), "name anna is given to 2 people"),
        (("--person", "anna=ECG1", "--person", "bob=0"), "ECG1 is given to both anna and bob"),
        (("--person", "anna=ECG1", "--person", "dora=ECG4"), r"z\.npz.*no channel 'ECG4'"),
        ((*PAIR, "--lead", "ECG1"), "ECG1 is not one of bob's channels"),
        ((*PAIR, "--reference", "ECG1"), "ECG1 is anna's"),
        (("--person", "anna"), "nobody called anna"),
    ],
)
def test_people_who_do_not_fit_are_refused_before_any_result(tmp_path, plain, flags, said):
    saved(plain.parent, HEARTS[:, :3], name="z.npz", labels=LABELS[:3])
    with pytest.raises(SettingsError, match=said):
        invoke("process", plain.parent, "--out", tmp_path / "out", *flags)
    assert not (tmp_path / "out").exists()


def test_a_damaged_file_fails_alone(tmp_path, plain):
    (plain.parent / "b.edf").write_text("?")
    rows, _ = study(plain.parent, tmp_path / "out", *PAIR)
    assert [(row["participant"], bool(row["error"])) for row in rows] == [
        ("anna", False), ("bob", False), ("", True),
    ]  # fmt: skip


@pytest.mark.parametrize("command", ["replay", "info", "train"])
def test_commands_that_cannot_use_a_person_refuse_one(plain, command):
    result = invoke(command, plain, *PAIR)
    assert (result.exit_code, "No such option" in result.output) == (2, True)


@pytest.mark.parametrize("setting", ["person", "lead"])
def test_corrections_and_choices_belong_to_one_person(tmp_path, setting):
    file = on_one_amplifier(tmp_path / "in/a.xdf", setting=setting)
    anna, bob = editors(file, tmp_path).values()
    anna.delete(5)
    anna.note([Edit(CONDITION, 2.0, 6.0, "hers"), Edit("checked", 0.0, label="yes")])
    bob.note([Edit("lead", 0.0, label="auto")])
    assert (bob.edits, bob.warnings, bob.is_checked, anna.is_checked) == ([], [], False, True)
    assert sorted(path.name for path in file.parent.glob("*.csv")) == [
        "a_anna-corrections.csv", "a_bob-corrections.csv",
    ]  # fmt: skip
    (file.parent / "a_anna-corrections.csv").replace(file.parent / "a_bob2-corrections.csv")
    rows, _ = study(file, tmp_path / "out")
    assert [(row["participant"], row["marker"], row["corrected"], row["note"]) for row in rows] == [
        ("anna", "rest", "1", ""), ("anna", "hers", "1", ""), ("anna", "talk", "0", ""),
        ("bob", "rest", "0", ""), ("bob", "talk", "0", ""),
    ]  # fmt: skip
    assert rates(rows[3:]) == expected("bob", "bob")
    hers = file.parent / "a_bob2-corrections.csv"
    assert "another person's" in study(file, tmp_path / "b", "--person", "bob", "--beats", hers)[1]


def test_corrections_made_with_a_lead_go_to_the_person_who_has_it(tmp_path, plain):
    editors(plain, tmp_path, lead="ECG2")[""].delete(5)
    rows, _ = study(plain, tmp_path / "out", *PAIR)
    assert [(row["lead"], row["corrected"], row["note"]) for row in rows] == [
        ("ECG1", "0", ""), ("ECG2", "1", ""),
    ]  # fmt: skip
    found = editors(plain, tmp_path, ["x=ECG1", "y=ECG2"])
    assert [len(editor.edits) for editor in found.values()] == [0, 1]
    # Another channel is another heart, although review has remembered a lead.
    rows, _ = study(plain, tmp_path / "out", "--channels", "ECG3")
    assert rates(rows, "lead") == [("ECG3", pytest.approx(93, abs=1))]


def test_a_row_with_no_channel_is_nobodys(tmp_path, plain):
    (plain.parent / "a-corrections.csv").write_text("edit,at,to\nexclude,2,6\n")
    rows, _ = study(plain, tmp_path / "out", *PAIR)
    assert [(row["corrected"], "name no channel" in row["note"]) for row in rows] == [
        ("0", True)
    ] * 2
    (plain.parent / "a-corrections.csv").write_text("edit,at,to,channel\nexclude,2,6,1\n")
    assert [row["corrected"] for row in study(plain, tmp_path / "out", *PAIR)[0]] == ["0", "1"]


def test_result_names_show_the_participant_and_never_pass_to_another(tmp_path):
    folder, out = tmp_path / "study", tmp_path / "out"

    def results():
        study(folder, out)
        return {s: round(float(table(out / f"{s}-epochs.csv")[0]["hr"])) for s in stems(out)}

    for column in range(3):
        saved(folder, HEARTS[:, column], name=f"p{column + 1}/day1/ecg.npz")
    first = {"p1_day1_ecg": 74, "p2_day1_ecg": 49, "p3_day1_ecg": 93}
    assert results() == first
    for gone in ("p1", "p2"):
        shutil.rmtree(folder / gone)
        assert results() == first
    folder = folder.rename(tmp_path / "moved")
    assert results() == first
    shutil.rmtree(out)
    assert results() == {"ecg": 93}
    shutil.rmtree(folder / "p3")
    file = saved(folder, HEARTS[:, 3], name="p4/day1/ecg.npz")
    assert results() == {"ecg": 93, "p4_day1_ecg": 87}
    # A script that names one file finds its results under that name.
    study(file, out)
    assert round(float(table(out / "ecg-epochs.csv")[0]["hr"])) == 87
