"""replay of a recording of several people."""

import tomllib

from group_recordings import HEARTS, LABELS, GroupFile, on_one_amplifier, on_straps
from helpers import invoke
from streamecg import Player
from streamecg.core.people import Person, parse_people


def said_by_replay(file, *flags):
    result = invoke("replay", file, "--speed", 1000, *flags)
    assert result.exit_code == 0, result.output
    return result.output.replace("'", "")


def test_people_on_one_amplifier_are_named_by_their_channels(tmp_path):
    said = said_by_replay(file := on_one_amplifier(tmp_path / "a.xdf"))
    assert "Playing amp, task:" in said
    assert "streamecg run --stream amp --person anna=ECG1 --person bob=ECG2 --markers task" in said
    assert "Playing one: 4 ch" in said_by_replay(file, "--name", "one")


def test_straps_of_one_name_are_named_by_their_ids_and_keep_no_fact_of_the_recording(tmp_path):
    said = said_by_replay(file := on_straps(tmp_path / "a.xdf"))
    assert "Playing Polar, Polar, beside, log, task:" in said
    assert (
        "run --person bob=replay:h10#1 --person anna=replay:h10#2 --markers task --also beside,log"
        in said
    )
    with Player(file, wait=True) as player:
        headers = [*player._player.outlets.headers.values()]
    assert [header.source_id for header in headers[:2]] == ["replay:h10#1", "replay:h10#2"]
    assert {fact for header in headers[:4] for fact in header.facts} == {"speed", "jumps_key"}


def test_channels_beside_a_strap_need_a_settings_file(tmp_path):
    with GroupFile(tmp_path / "a.xdf") as file:
        file.signal("amp", HEARTS, LABELS)
        file.signal("strap", HEARTS[:, 2])
        file.run("anna", "amp", person="anna=ECG1", mains="60")
        file.run("cem", "strap", person="cem", mains="60")
    lines, _, command = said_by_replay(tmp_path / "a.xdf").partition("To monitor it: ")
    assert command.strip() == "streamecg run --config people.toml --mains 60"
    assert parse_people(tomllib.loads(lines.partition("people.toml:")[2])["person"]) == (
        Person("anna", channels=("ECG1",), stream="amp"),
        Person("cem", stream="strap"),
    )
