"""Runs the docs' examples about studies and single files, on files with the names that they use."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import pyxdf
import wfdb

import streamecg
from doc_examples import PAGES, ROOT, blocks, runs
from group_recordings import HEARTS, RATES, GroupFile, on_one_amplifier
from helpers import invoke
from result_tables import column, saved, study, table
from reviewing import editor_of
from streamecg import SignalInfo, read, synthetic_ecg
from streamecg.io.stream_header import StreamHeader

pytestmark = pytest.mark.slow
ECG = synthetic_ecg(20, 250).signal
HEADER = StreamHeader(SignalInfo(250, ("ECG",), name="strap"), "float32", "strap")


def printed_by(line):
    program, *words = shlex.split(line)
    result = invoke(*words)
    assert (program, result.exit_code) == ("streamecg", 0), result.output
    return result.output


def rows_of(source, options):
    return study(source, Path("out"), *shlex.split(options))[0]


def epochs(rows):
    return [(row["marker"], float(row["start"]), float(row["end"])) for row in rows]


@runs("streamecg --version")
def test_the_version_is_printed(example):
    assert streamecg.__version__ in printed_by(example)


@runs("streamecg example --records replay_data")
def test_the_bundled_records_are_copied(example, record):
    printed_by(example)
    assert np.array_equal(read("replay_data/mitdb208-excerpt")[0], record)
    assert len(read("replay_data/healthy-synthetic.edf")[0]) == 82_500


@runs(("streamecg example DIR", "streamecg info FILE"))
def test_a_study_is_written_and_a_file_is_described(example):
    assert "4 synthetic recordings" in printed_by(example[0])
    shutil.copy(next(Path("DIR").rglob("*.edf")), "FILE")
    assert re.search(r"(?s)250 Hz.*ECG +mV.*tone +9 ", printed_by(example[1]))


@runs(("streamecg process FOLDER --out DIR --table F.csv", "--jobs 1"))
def test_a_folder_and_its_subfolders_give_one_table(example):
    for name in ("a.npz", "day2/b.npz"):
        saved(Path("FOLDER"), ECG, name=name)
    printed_by(" ".join(example))
    rows = table(Path("F.csv"))
    assert [row["file"] for row in rows] == ["a.npz", "day2/b.npz"]
    assert column(rows, "hr") == pytest.approx(72, abs=2) and Path("F-report.html").exists()


# The markers of a file of 20 s, at 2, 6, 10 and 14 s, and the epochs that each rule makes of them.
RULES = {
    "rest,task": ("rest|cough|task", [("rest", 2, 10), ("task", 10, 20)]),
    "rest=S  1,task=S  2": ("S  1|S  3|S  2", [("rest", 2, 10), ("task", 10, 20)]),
    "task=task_on..task_off": (
        "task_on|task_off|task_on|task_off",
        [("task", 2, 6), ("task", 10, 14)],
    ),
    "task=on..off": ("on|cough|off", [("task", 2, 10)]),
    "block*": ("block1|Block2|block3", [("block1", 2, 10), ("block3", 10, 20)]),
    "trial=stim?..resp*": ("stim1|response|stim12|resp", [("trial", 2, 6)]),
}


@runs(*sorted(RULES.keys() - {"task=on..off"}), "--condition rest,task", "--condition task=on..off")
def test_a_rule_gives_its_epochs(example):
    rule = example.removeprefix("--condition ")
    markers, expected = RULES[rule]
    file = saved(Path(), ECG, markers=[*zip((2, 6, 10, 14), markers.split("|"))])
    assert epochs(rows_of(file, f"--condition '{rule}'")) == expected


@runs("late=task+60..task+300", "--condition late=task+60..task+300")
def test_a_rule_has_offsets(example):
    file = saved(Path(), np.tile(ECG, (16, 1)), markers=[(5, "task")])
    rule = example.removeprefix("--condition ")
    assert epochs(rows_of(file, f"--labels off --condition {rule}")) == [("late", 65, 305)]


@runs('--condition "(*"')
def test_rhythms_become_conditions(example):
    wfdb.wrsamp("a", 250, ["mV"], ["II"], ECG, fmt=["16"])
    wfdb.wrann("a", "atr", np.array([500, 2500]), ["+", "+"], aux_note=["(N", "(AFIB"])
    assert epochs(rows_of("a.hea", example)) == [("(N", 2, 10), ("(AFIB", 10, 20)]


def test_the_settings_file_gives_its_conditions_and_trials():
    Path("F.toml").write_text(*blocks("studies.md", "toml"))
    markers = {1: "rest", 9: "instructions", 10: "go+1, left", 22: "tone", 30: "shock, left"}
    file = saved(Path(), np.tile(ECG, (2, 1)), markers=[*markers.items(), (39, "end..")])
    assert epochs(rows_of(file, "--config F.toml")) == [("rest", 1, 9), ("task", 20, 34)]
    responses = table(Path("out/a-responses.csv"))
    assert {row["marker"] for row in responses} == {"tone", "shock, left"}
    assert {*column(responses, "offset")} == {*np.arange(-1, 6, 0.5)}


@runs("tone*")
def test_a_pattern_chooses_the_trials(example):
    file = saved(Path(), ECG, markers=[(4, "tone low"), (7, "light"), (10, "tone high")])
    rows_of(file, f"--response {example}")
    assert column(table(Path("out/a-trials.csv")), "onset").tolist() == [4, 10]


NAMES = {
    '--names "Subject{participant}_{condition}"': ("Subject01_rest.edf", "01"),
    "--names Subject{participant}_{condition}": ("Subject01_rest.edf", "01"),
    '--names "{participant}/{condition}"': ("p01/rest.edf", "p01"),
}


@runs(*NAMES)
def test_a_path_names_the_participant_and_the_condition(example):
    name, participant = NAMES[example]
    (file := Path("study", name)).parent.mkdir(parents=True)
    shutil.copy(ROOT / "replay_data/healthy-synthetic.edf", file)
    (row,) = rows_of("study", f"--labels off {example}")
    assert (row["participant"], row["marker"]) == (participant, "rest")


@runs("anna=I,II", "anna=Polar", "anna")
def test_a_person_is_chosen_from_a_file(example):
    """Bob's heart is in each file too."""
    if example == "anna":
        file = on_one_amplifier(Path("a.xdf"))
    elif "Polar" in example:
        with GroupFile(file := Path("a.xdf")) as streams:
            streams.signal("Other", HEARTS[:, 1])
            streams.signal("Polar", HEARTS[:, 0])
    else:
        file = saved(Path(), HEARTS[:, [1, 0, 0]], labels=["V1", "I", "II"])
    rates = column(rows_of(file, f"--person {example}"), "hr")
    assert len(rates) and rates == pytest.approx(RATES["anna"], abs=4)


@runs(('"anna=ECG1"', '["anna=ECG1", "bob=ECG2"]'))
def test_people_are_chosen_in_python(example):
    one, both = map(json.loads, example)
    file = saved(Path(), HEARTS[:, :2], labels=["ECG1", "ECG2"])
    assert streamecg.process(file, person=one).info.labels == ("ECG1",)
    rates = [*streamecg.table(file, person=both).hr]
    assert rates == pytest.approx([RATES["anna"], RATES["bob"]], abs=4)


@runs("--stream 'NAME#2'")
def test_the_second_stream_of_a_name_is_read(example):
    with GroupFile(Path("a.xdf")) as streams:
        streams.signal("NAME", HEARTS[:, 0])
        streams.signal("NAME", HEARTS[:, [1, 1]], ("I", "II"))
    assert column(rows_of("a.xdf", example), "hr") == pytest.approx([RATES["bob"]], abs=3)


@runs("dejitter_timestamps=False")
def test_pyxdf_keeps_a_short_gap(example):
    with GroupFile(Path("a.xdf")) as streams:
        streams.add(HEADER, ECG[:-125], np.delete(np.arange(len(ECG)), range(1000, 1125)) / 250)
    (stream,), _ = pyxdf.load_xdf("a.xdf", **eval(f"dict({example})"))
    assert np.diff(stream["time_stamps"]).max() == pytest.approx(0.5, abs=0.01)


@runs(("--corrections off", 'corrections="off"'))
def test_corrections_are_ignored(example):
    option, keyword = example
    editor_of(file := saved(Path.cwd(), ECG)).delete(5)
    (corrected,), (ignored,) = (rows_of(file, given) for given in ("", option))
    assert (corrected["corrected"], ignored["corrected"]) == ("1", "0")
    beats = streamecg.process(file, **eval(f"dict({keyword})")).beats
    assert len(beats) == len(streamecg.process(file).beats) + 1


@runs("--recipe default", "--recipe paper")
def test_a_model_is_trained_and_labels_another_recording(example):
    first, second = (
        synthetic_ecg(seconds, 250, ventricular=0.3, seed=seconds) for seconds in (100, 30)
    )
    wfdb.wrsamp("a", 250, ["mV"], ["II"], first.signal, fmt=["16"])
    wfdb.wrann("a", "atr", np.round(250 * first.beats).astype(int), [*first.labels])
    printed_by(f"streamecg train a.hea --out F.npz {example}")
    labels = [*streamecg.process(second.signal, 250, model="F.npz").to_frame("beats").label]
    assert labels.count("V") == pytest.approx([*second.labels].count("V"), abs=2)


@runs('streamecg.process("cap_raw.fif").to_mne()')
def test_the_loose_electrode_is_among_the_bads(example):
    exec(*blocks("how-to/eeg.md", "python"), {})
    assert eval(example).info["bads"] == ["C4"]


@runs("python -m tools.reference")
def test_the_reference_is_written(example):
    """It runs in a copy of the tools, so that the real page stays as it is."""
    shutil.copytree(ROOT / "tools", "tools")
    Path("docs").mkdir()
    subprocess.run([sys.executable, *example.split()[1:]], check=True)
    assert Path("docs/reference.md").read_text("utf-8") == PAGES["reference.md"]
