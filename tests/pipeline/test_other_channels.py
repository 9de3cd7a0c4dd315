"""With --others keep, the cleaned signal can stand in for its source."""

import numpy as np
import pylsl
import pytest

import streamecg
from helpers import invoke, ragged, until
from lsl_helpers import Receiver, outlet, running, send, unique
from result_tables import saved
from streamecg import Pipeline, SignalInfo, synthetic_ecg

ECG = synthetic_ecg(20, 250, leads=2).signal + 5
LABELS = ("Counter", "II", "Trigger", "V5", "Timestamp")
SOURCE = np.c_[
    np.arange(5000) % 256, ECG[:, 0], np.zeros(5000), ECG[:, 1], 1.7e9 + np.arange(5000) / 250
]
SOURCE[[1000, 3000], 2] = 1, 30_000


@pytest.mark.parametrize(
    "options",
    [
        {"mode": "live"},
        {"mode": "live", "denoise": "on"},
        {"mode": "precise"},
        {"channels": "V5,II"},
    ],
    ids=str,
)
def test_all_channels_come_in_their_order_and_in_step(options):
    x = SOURCE.copy()
    x[2000:2100, 1] = np.nan
    info = SignalInfo(250, LABELS)
    dropping, keeping = (Pipeline(info, others=others, **options) for others in ("drop", "keep"))
    alone, among = (
        np.concatenate([*(p.process(block).clean for block in ragged(x)), p.flush().clean])
        for p in (dropping, keeping)
    )
    assert keeping.clean_info == info
    np.testing.assert_array_equal(among[:, [0, 2, 4]], x[:, [0, 2, 4]])
    np.testing.assert_array_equal(among[:, [*map(LABELS.index, dropping.clean_info.labels)]], alone)


@pytest.mark.parametrize(
    ("format", "name"),
    [("edf", "a-clean.edf"), ("csv", "a-clean.csv"),
     ("wfdb", "a-clean.hea"), ("bids", "a_desc-clean_physio.tsv.gz")],
)  # fmt: skip
def test_triggers_and_counters_are_exact_in_each_format(tmp_path, format, name):
    # A file's reader takes a column that rises for its time axis, so this one counts down.
    labels, written = ("Battery", *LABELS[1:4]), SOURCE[:, :4] * [-1, 1, 1, 1]
    source = saved(tmp_path, written, labels=labels)
    invoke("process", source, "--out", tmp_path, "--others", "keep", "--format", format, "--plot")
    samples, info = streamecg.read(tmp_path / name)
    assert info.labels == labels
    np.testing.assert_allclose(samples[:, [0, 2]], written[:, [0, 2]], rtol=0, atol=1e-9)


def test_what_an_edf_cannot_hold_exactly_is_said(tmp_path):
    source = saved(tmp_path, np.c_[ECG[:, 0], np.sin(np.arange(5000))], labels=["II", "AccX"])
    assert "rounds AccX" in invoke("process", source, "--out", tmp_path, "--others", "keep").output


@pytest.mark.parametrize("mode", ["live", "precise"])
def test_the_outlet_can_be_read_in_place_of_the_source(mode):
    source = outlet(name := unique(), 250, LABELS, kind="ExG", format="double64", unit="mV")
    with running(name, others="keep", mode=mode):
        until(source.have_consumers)
        clean, start = Receiver(f"{name}-clean"), pylsl.local_clock() - 20
        send(source, SOURCE[:2000], 250, 25, start=start)
        send(source, SOURCE[2500:], 250, 25, start=start + 10)
        rows = clean.wait_for(4000)[:4000]
    sent = np.delete(np.arange(5000), np.s_[2000:2500])[:4000]
    np.testing.assert_array_equal(rows[:, [0, 2, 4]], SOURCE[sent][:, [0, 2, 4]])
    np.testing.assert_allclose(clean.stamps[:4000], start + sent / 250, rtol=0, atol=1e-3)
    assert abs(rows[1000:, 1].mean()) < 0.5
    assert (clean.info.type(), tuple(clean.info.get_channel_labels())) == ("ExG", LABELS)


def test_the_outlet_has_the_sources_integers_and_metadata():
    info = pylsl.StreamInfo(name := unique(), "ExG", 2, 250, "int16", name)
    channels = info.desc().append_child("channels")
    for label, place in (("ECG", "chest"), ("Trigger", "")):
        channel = channels.append_child("channel")
        channel.append_child_value("name", label).append_child_value("location", place)
    info.desc().append_child("acquisition").append_child_value("manufacturer", "Acme & Co")
    source, counts = pylsl.StreamOutlet(info), np.c_[1000 * ECG[:, 0], SOURCE[:, 2]].astype("i2")
    with running(name, others="keep", mode="live"):
        until(source.have_consumers)
        clean = Receiver(f"{name}-clean")
        send(source, counts, 250, 25, start=pylsl.local_clock() - 20)
        rows = clean.wait_for(5000)
    expected = streamecg.process(counts, SignalInfo(250, ("ECG", "Trigger")), mode="live").clean
    np.testing.assert_array_equal(rows, np.c_[np.rint(expected), counts[:, 1]])
    desc = clean.info.desc()
    assert clean.info.channel_format() == pylsl.cf_int16
    assert desc.child("acquisition").child_value("manufacturer") == "Acme & Co"
    first = desc.child("channels").child("channel")
    assert [*map(first.child_value, ("name", "label", "location"))] == ["ECG", "ECG", "chest"]


@pytest.mark.parametrize("channels", [(), "ch0,ch1"])
def test_channels_that_are_cleaned_for_want_of_a_label_are_pointed_out(channels):
    source = outlet(name := unique(), 250, ("ch0", "ch1", "ch2"))
    with running(name, others="keep", channels=channels) as (_, view):
        until(source.have_consumers)
        send(source, SOURCE[:250, :3], 250, 25)
        until(lambda: view.said("Outlets"))
    assert view.said("3 channels are cleaned") == (not channels)
