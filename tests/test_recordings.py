"""Results pinned on public recordings, found through STREAMECG_DATA."""

import numpy as np
import pytest
import wfdb

import streamecg
from tools import datasets
from tools.evaluations import cleaning
from tools.scoring import counts, f1

pytestmark = pytest.mark.usefixtures("data")
TEXT = {
    "made_watch_en.csv": (512, "µV"),
    "made_opensignals.txt": (1000, ""),
    "made_chest_strap.txt": (130, "uV"),
    "made_spreadsheet_de.csv": (250, "µV"),
    "made_sep_line.csv": (256, "mV"),
    "made_one_line_200hz.txt": (200, ""),
}


@pytest.mark.parametrize("name", TEXT)
def test_each_layout_of_one_recording_gives_its_25_beats(data, name):
    samples, info = streamecg.read(
        data / "formats/text" / name, fs=200 if "one_line" in name else None
    )
    assert (info.fs, info.units[-1]) == TEXT[name]
    found = [beat.time for beat in streamecg.process(samples, info).beats]
    np.testing.assert_allclose(found, datasets.annotations("mitdb/100")[0][:25] / 360, atol=0.02)


@pytest.mark.parametrize(
    ("name", "fs", "shape"),
    [
        ("text/arduino_ehealth_ecg.csv", 256.25, (2719, 1)),
        ("text/openbci_gui_v6.txt", 250, (2500, 22)),
        ("text/physiobank_atm_afdb_semicolon.csv", 250, (5000, 2)),
        ("xdf/clock_resets.xdf", 100, (53401, 8)),
        ("wfdb/041s", 500, (8000, 7)),
    ],
)
def test_device_exports(data, name, fs, shape):
    samples, info = streamecg.read(data / "formats" / name)
    assert (info.fs, samples.shape) == (pytest.approx(fs, abs=0.1), shape)
    assert len(streamecg.process(samples, info, mode="live").clean) == shape[0]


def test_every_wfdb_form_reads_as_wfdb_reads_it_whole(data):
    headers = sorted((data / "formats/wfdb").rglob("*.hea"))
    assert len(headers) > 10
    for header in headers:
        samples = streamecg.read(header)[0]
        for column, expected in zip(
            samples.T, wfdb.rdrecord(str(header)[:-4], smooth_frames=False).e_p_signal
        ):
            np.testing.assert_array_equal(column[:: len(column) // len(expected)], expected)


@pytest.mark.parametrize(
    ("name", "least"),
    [("mitdb/105", 99.6), ("mitdb/228", 99.7), ("svdb/880", 99.7), ("nstdb/118e06", 97)],
)
def test_beats_of_unseen_patients(name, least):
    x, fs = datasets.signal(name)
    beats = streamecg.process(x[:, 0], fs, mode="live", labels="off").beats
    assert (
        f1(counts(datasets.annotations(name)[0], [beat.sample for beat in beats], 0.15 * fs))
        > least
    )


def test_ventricular_fibrillation_is_no_good_rhythm():
    x, fs = datasets.signal("cudb/cu01")
    onset = datasets.annotations("cudb/cu01")[2][0][0] + 5 * int(fs)
    pipeline = streamecg.Pipeline(streamecg.SignalInfo(fs))
    pipeline.process(x[:onset, 0])
    for second in np.array_split(x[onset:, 0], 280):
        pipeline.process(second)
        assert pipeline.vitals.quality < 0.7 or np.isnan(pipeline.vitals.heart_rate)


@pytest.mark.parametrize(
    ("row", "least"), [(0, 33), (2, 11), (3, 17.5), (4, 13), (6, 9.5), (7, 30), (8, 30)]
)
def test_cleaning(row, least):
    case, mains, options, _ = cleaning.ROWS[row]
    assert np.mean(cleaning.scores(cleaning.ours(**options), case, 250, mains)) > least


def test_fetal_beats(data):
    out = streamecg.process(*streamecg.read(data / "fetal/set-a/a01"))
    truth = wfdb.rdann(str(data / "fetal/set-a/a01"), "fqrs").sample
    assert f1(counts(truth, [beat.sample for beat in out.fetal_beats], 50)) > 90
