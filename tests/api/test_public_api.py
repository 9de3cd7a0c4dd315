"""What scripts give to streamecg, and what they get."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import mne
import numpy as np
import pandas as pd
import pytest

import streamecg
from hearts import steady, with_intervals
from helpers import invoke, ragged, run, tone
from result_tables import saved
from reviewing import editor_of
from streamecg import SettingsError, SignalInfo

ECG, BEATS = with_intervals(steady(70, 60))
TIMES = np.arange(len(ECG)) / 250
QUICK = {"mode": "live", "measure": "hrv"}


def times_of(out):
    return [beat.time for beat in out.beats]


def test_a_raw_gives_its_labels_units_and_bad_stretches_and_comes_back():
    info = mne.create_info(["Cz", "ECG"], 250, ["eeg", "ecg"])
    raw = mne.io.RawArray(
        np.c_[1e-5 * tone(10, len(ECG) / 250, 250), 1e-3 * ECG].T,
        info,
        first_samp=500,
        verbose="error",
    )
    raw.set_annotations(mne.Annotations([5, 20], [0, 10], ["go", "BAD_cable"]))
    out = streamecg.process(raw, channels="ECG", **QUICK)
    kept = BEATS[(BEATS < 20) | (BEATS > 30)]
    np.testing.assert_allclose(times_of(out), kept, atol=0.004)
    back = out.to_mne()
    assert (back.ch_names, back.get_channel_types(), back.info["sfreq"]) == (["ECG"], ["ecg"], 250)
    assert back.get_data().max() == pytest.approx(1.2e-3, rel=0.1)
    onsets = {
        text: back.annotations.onset[back.annotations.description == text] - raw.first_time
        for text in ("go", "beat/N")
    }
    assert onsets["go"] == pytest.approx([5]) and onsets["beat/N"] == pytest.approx(kept, abs=0.004)
    with pytest.raises(SettingsError, match="its own rate"):
        streamecg.process(raw, 500)


def two_people_and_a_trigger():
    other = with_intervals(steady(50, 60))[0][: len(ECG)]
    info = mne.create_info(["ECG1", "ECG2", "STI 014"], 250, ["ecg", "ecg", "stim"])
    samples = [1e-3 * other, 1e-3 * ECG, 5.0 * (TIMES >= 10) * (TIMES < 11)]
    raw = mne.io.RawArray(samples, info, first_samp=700, verbose="error")
    return raw.set_meas_date(1_700_000_000)


@pytest.mark.parametrize("is_saved", [False, True])
def test_a_bad_channel_gives_no_beats_and_a_raw_keeps_its_header(tmp_path, is_saved):
    raw = two_people_and_a_trigger()
    raw.info["bads"] = ["ECG1"]
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    out = streamecg.process(tmp_path / "a_raw.fif" if is_saved else raw, others="keep", **QUICK)
    np.testing.assert_allclose(times_of(out), BEATS, atol=0.004)
    assert out.markers == [(10, "5", 0)] and "ECG1" in out.notes[0]
    back = out.to_mne()
    assert (back.info["bads"], back.first_samp) == (["ECG1"], 700)
    assert back.info["meas_date"] == raw.info["meas_date"]
    np.testing.assert_array_equal(*(mne.find_events(r, verbose="error") for r in (raw, back)))
    assert streamecg.process(back, **QUICK).markers == out.markers  # its beats are no markers


def test_a_bad_lead_is_used_only_if_it_is_named():
    info = SignalInfo(250, "II", "mV", bad="II")
    assert (info.labels, info.units) == (("II",), ("mV",))
    with pytest.raises(SettingsError, match="marked as bad"):
        streamecg.process(ECG, info)
    out = streamecg.process(ECG, info, lead="II", **QUICK)
    assert len(out.beats) == len(BEATS) and out.to_mne().info["bads"] == ["II"]


def test_masked_samples_are_missing():
    masked = np.ma.masked_equal(np.where((TIMES > 20) & (TIMES < 21), -999, ECG), -999)
    for clean in (
        streamecg.process(masked, 250).clean,
        streamecg.HumCanceller(250).process(masked),
    ):
        np.testing.assert_array_equal(np.isnan(clean).ravel(), masked.mask)


def test_a_rate_that_contradicts_the_times_is_said():
    with pytest.warns(UserWarning, match="360 replaces the file's 250 Hz"):
        streamecg.process(pd.DataFrame({"time": TIMES, "II": ECG}), 360, **QUICK)


@pytest.mark.parametrize("name", ["beats", "intervals", "events"])
def test_the_frames_of_blocks_join_into_that_of_the_whole(name):
    pipeline = streamecg.Pipeline(SignalInfo(250), **QUICK)
    parts = [*map(pipeline.process, np.array_split(ECG, 200)), pipeline.flush()]
    whole = streamecg.process(ECG, 250, **QUICK)
    joined = pd.concat([part.to_frame(name) for part in parts])
    pd.testing.assert_series_equal(joined.dtypes, whole.to_frame(name).dtypes)
    assert joined.time.dtype == float and pipeline.models == whole.models


@pytest.mark.parametrize("times", ["none", "column", "seconds", "dates"])
def test_a_data_frame_gives_its_labels_units_and_gaps(times):
    frame = pd.DataFrame({"trigger": TIMES > 9, "II (uV)": 1000 * ECG, "note": "x"})
    if times == "column":
        frame.insert(0, "time (ms)", 1000 * TIMES)
    elif times != "none":
        frame.index = (
            TIMES
            if times == "seconds"
            else pd.Timestamp("2026-01-01") + pd.to_timedelta(TIMES, "s")
        )
    is_kept = (TIMES < 20) | (TIMES >= 30) | (times == "none")
    out = streamecg.process(frame[is_kept], 250 if times == "none" else None, **QUICK)
    assert (out.info.fs, out.info.labels, out.info.units) == (250, ("II",), ("uV",))
    assert times_of(out)[-20:] == pytest.approx(BEATS[-20:], abs=0.004)
    missing = out.to_mne().annotations
    assert missing.duration[missing.description == "BAD_missing"].sum() == pytest.approx(
        10 * (times != "none")
    )


def test_a_path_gives_the_numbers_of_the_command_with_its_corrections(tmp_path):
    file = saved(tmp_path / "sub-01", ECG, markers=[(2, "rest"), (25, "task")])
    editor_of(file).relabel(10, "V")
    out = streamecg.process(file)
    invoke(
        "process",
        file.parent,
        "--out",
        tmp_path / "out",
        "--table",
        tmp_path / "t.csv",
        "--condition",
        "task",
    )
    for name, columns in (
        ("beats", ["time", "hr", "label"]),
        ("intervals", ["time", "rr", "reason"]),
        ("hrv", ["rmssd"]),
    ):
        written = pd.read_csv(tmp_path / f"out/a-{name}.csv").fillna({"reason": ""})
        pd.testing.assert_frame_equal(
            out.to_frame(name)[columns], written[columns], rtol=1e-3, check_dtype=False
        )
    assert (
        out.labelled[10].label == "V"
        and streamecg.process(file, corrections="off").labelled[10].label == "N"
    )
    table, written = streamecg.table(file.parent, condition="task"), pd.read_csv(tmp_path / "t.csv")
    assert (
        list(table) == list(written)
        and table.marker.tolist() == ["task"]
        and table.participant[0] == "01"
    )
    numbers = table.select_dtypes("number")
    np.testing.assert_allclose(numbers, written[numbers.columns], rtol=1e-6)


def test_a_table_warns_of_a_failed_file_and_raises_if_all_fail(tmp_path):
    files = [saved(tmp_path, ECG), tmp_path / "gone.edf"]
    with pytest.warns(UserWarning, match="1 inputs failed"):
        assert streamecg.table(files, **QUICK)["flags"].tolist() == ["failed", ""]
    with pytest.raises(streamecg.StreamEcgError, match="no file"):
        streamecg.table(files[1:])


def test_a_table_warns_of_a_missing_marker_and_says_what_made_it(tmp_path):
    file = saved(tmp_path, ECG, markers=[(2, "rest")])
    with pytest.warns(UserWarning, match="under 'note'"):
        table = streamecg.table(file, condition="rest,task", **QUICK)
    assert table.version[0] == streamecg.__version__ and "detector.npz " in table.models[0]


def test_a_table_with_several_jobs_can_be_made_on_any_thread(tmp_path):
    files = [saved(tmp_path, ECG, name=name) for name in ("a.npz", "b.npz")]
    with ThreadPoolExecutor(1) as thread:
        table = thread.submit(streamecg.table, files, jobs=2, **QUICK).result()
    pd.testing.assert_frame_equal(table, streamecg.table(files, **QUICK))


def test_a_denoiser_that_cannot_apply_is_said(tmp_path):
    file, said = saved(tmp_path, ECG), "Nothing is denoised: --denoise ehos needs --mode precise."
    with pytest.warns(UserWarning, match=said):
        streamecg.process(file, mode="live", denoise="ehos", measure="none")
    ran = run("process", file, "--out", tmp_path / "out", "--mode", "live", "--denoise", "ehos")
    assert f"Warning: {said}" in ran.stderr.splitlines()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: streamecg.process(ECG[None], 250), "transposed"),
        (lambda: streamecg.process(np.c_[ECG, ECG].T[:, :900], 250), "transposed"),
        (lambda: streamecg.process(np.c_[ECG, ECG].T, SignalInfo(250, ("I", "II"))), "transposed"),
        (lambda: streamecg.process(pd.DataFrame(ECG[None, :300]), 250), "transposed"),
        (lambda: streamecg.HumCanceller(250).process(ECG[None]), "transposed"),
        (lambda: streamecg.Scalogram(250).process(ECG[None]), "transposed"),
        (lambda: streamecg.cyclic_spectral_density(ECG[:256, None], 250), "pass its .T"),
        (lambda: streamecg.Pipeline(250), "with a SignalInfo"),
        (lambda: streamecg.process(ECG), "rate in Hz"),
        (lambda: streamecg.process(pd.DataFrame({"II": ECG})), r"process\(frame, 250\)"),
        (lambda: streamecg.process({"a": 1}, 250), "no array of numbers"),
        (lambda: streamecg.Canceller(250).process(ECG, ECG[1:]), "as many of each"),
        (lambda: streamecg.process(ECG[:999], 250).to_frame("hrt"), "use one of beats"),
    ],
)
def test_a_wrong_call_says_what_to_do(call, message):
    with pytest.raises(SettingsError, match=message):
        call()


def test_an_output_prints_in_a_line_and_its_frames_have_units():
    out = streamecg.process(ECG, 250, spectrum="es")
    assert len(repr(out)) < 200 and len(repr(out.tracks)) < 1000
    assert out.to_frame("hrv").attrs["units"]["rmssd"] == "ms"
    assert out.to_frame("events").columns.tolist() == ["time", "kind", "detail"]


def test_the_filters_alone_are_those_of_the_pipeline_in_any_blocks():
    reference = np.random.default_rng(0).standard_normal(len(ECG))
    x = np.c_[ECG + 0.3 * tone(50, len(ECG) / 250, 250) + 0.2 * reference, reference]
    options = {"mode": "live", "baseline": "off", "measure": "none", "channels": "0"}
    hum, canceller = (
        streamecg.HumCanceller(250),
        pickle.loads(pickle.dumps(streamecg.Canceller(250))),
    )
    for alone, more in (
        (lambda block: hum.process(block[:, 0]), {}),
        (lambda block: canceller.process(*block.T), {"reference": "1", "mains": "off"}),
    ):
        expected = streamecg.process(x, 250, **options, **more).clean[:, 0]
        np.testing.assert_array_equal(np.concatenate([*map(alone, ragged(x))]), expected)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("EvolutionarySpectrum", "es"),
        ("BesselDistribution", "bessel"),
        ("Scalogram", "cwt"),
        ("Spectrogram", "stft"),
        ("WignerVille", "wvd"),
    ],
)
def test_the_spectra_alone_are_those_of_the_pipeline_in_any_blocks(kind, name):
    out, spectrum = (
        streamecg.process(ECG, 250, spectrum=name, **QUICK),
        getattr(streamecg, kind)(250),
    )
    parts = [*map(spectrum.process, ragged(out.clean[:, 0])), spectrum.flush()]
    values, times, freqs = out.spectra[name]
    np.testing.assert_allclose(
        np.concatenate([part.values for part in parts]), values, atol=1e-5 * abs(values).max()
    )
    np.testing.assert_allclose(np.concatenate([part.times for part in parts]), times)
    np.testing.assert_array_equal(parts[0].freqs, freqs)
