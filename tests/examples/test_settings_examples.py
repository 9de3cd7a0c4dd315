"""Gives ``process`` each setting that the docs show, and a signal on which it has an effect."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import streamecg
from doc_examples import blocks, runs
from hearts import swinging, with_intervals
from helpers import decibels, invoke, tone
from result_tables import column, saved, table
from streamecg import read, synthetic_ecg
from streamecg.simulation.synthetic.scenes import eeg_scene, fetal_scene

pytestmark = pytest.mark.slow
FS, SECONDS = 250, 20
ECG = synthetic_ecg(SECONDS, FS).signal[:, 0]
NOISES = np.random.default_rng(0).standard_normal((3, len(ECG)))
LATE = slice(len(ECG) // 2, -FS)


class Result:
    """What ``process`` makes of these channels with the example's options."""

    def __init__(self, options, channels=None, fs=FS):
        channels = channels or {"ECG": ECG}
        file = saved(Path(), np.column_stack([*channels.values()]), fs, labels=[*channels])
        words = shlex.split(options.removeprefix("streamecg process"))
        result = invoke("process", file, "--out", "out", "--overwrite", "--format", "npz", *words)
        assert result.exit_code == 0, result.output
        self.summary = json.loads(Path("out/a-summary.json").read_text("utf-8"))
        self.files = {path.name.removeprefix("a-") for path in Path("out").iterdir()}
        self.spectra = {name.removesuffix(".npz") for name in self.files if name.endswith(".npz")}
        self.spectra -= {"clean", "analysis"}
        self.clean = {}
        if "clean.npz" in self.files:
            samples, info = read("out/a-clean.npz")
            self.clean = dict(zip(info.labels, samples.T))

    def rows(self, name):
        return table(Path(f"out/a-{name}.csv"))


def channels_of(scene):
    return dict(zip(scene.info.labels, scene.signal.T))


EEG = channels_of(eeg_scene(SECONDS))


def share_left(noise, clean):
    """How much of the noise is still in the cleaned signal, once the filters have settled."""
    return clean[LATE] @ noise[LATE] / (noise[LATE] @ noise[LATE])


# The least and the most that is left of white noise.
DENOISING = {
    "--mode live": (0.9, 1.1),
    "streamecg process --mode live": (0.9, 1.1),
    "--mode precise": (0, 0.3),
    "--mode live --denoise on": (0, 0.6),
    "--denoise ehos": (0, 0.6),
    "--denoise off": (0.9, 1.1),
}


@runs(*DENOISING)
def test_white_noise_is_removed_or_kept(example):
    least, most = DENOISING[example]
    noise = 0.1 * NOISES[0]
    assert least < share_left(noise, Result(example, {"ECG": ECG + noise}).clean["ECG"]) < most


@runs("--mains 50", "--mains 60", "--mains off")
def test_only_the_named_hum_is_removed(example):
    hums = {str(hz): 0.3 * tone(hz, SECONDS, FS) for hz in (50, 60)}
    clean = Result(f"{example} --mode live", {"ECG": ECG + sum(hums.values())}).clean["ECG"]
    for hz, hum in hums.items():
        assert share_left(hum, clean) == pytest.approx(0 if hz in example else 1, abs=0.1)


@runs(
    "--baseline off", "--baseline 0.05", "--mode live --baseline off", "--mode live --baseline 0.05"
)
def test_a_low_baseline_keeps_slow_waves(example):
    wave = 0.3 * tone(1 / 3, SECONDS, FS)
    result = Result(f"{example} --denoise off", {"ECG": ECG + wave})
    assert share_left(wave, result.clean["ECG"]) == pytest.approx(1, abs=0.1)


REFERENCES = {
    "--reference NOISE": ["NOISE"],
    "--reference AccX,AccY,AccZ": ["AccX", "AccY", "AccZ"],
    "--reference 11": ["ch11"],
    **{f"--canceller {rule}": ["NOISE"] for rule in ("nlms", "lms", "rls")},
}


@runs(*REFERENCES)
def test_a_references_noise_is_cancelled(example):
    references = dict(zip(REFERENCES[example], NOISES))
    noise = 0.2 * sum(references.values())
    leads = {f"ECG{n}": ECG + noise for n in range(11 if "11" in example else 1)}
    named = "" if "--reference" in example else "--reference NOISE"
    result = Result(f"{example} {named} --mode live", leads | references)
    assert abs(share_left(noise, result.clean["ECG0"])) < 0.2
    assert result.summary["references"] == [*references]
    assert result.summary["settings"]["canceller"] == (example.split()[1] if named else "nlms")


@runs("--keep mother --channels CHEST --reference ABDOMEN")
def test_the_mothers_ecg_is_kept(example):
    mother = 100 * synthetic_ecg(40, 500, heart_rate=78).signal[:, 0]
    fetus = 100 * synthetic_ecg(40, 500, heart_rate=141, width=0.5, seed=1).signal[:, 0]
    channels = {"ABDOMEN": mother + 0.2 * fetus, "CHEST": 5 * mother + fetus}
    (clean,) = Result(f"--preset fetal --baseline off {example}", channels, 500).clean.values()
    left = (clean - 5 * mother)[10_000:]
    assert decibels(fetus[10_000:] - fetus.mean(), left - left.mean()) > 5


@runs("--preset fetal")
def test_the_fetal_preset_gives_both_heart_rates(example):
    result = Result(example, channels_of(fetal_scene(SECONDS)), 500)
    rates = [np.nanmedian(column(result.rows(name), "hr")) for name in ("beats", "fetal-beats")]
    assert rates == pytest.approx([78, 141], abs=4)


@runs("--preset ecg")
def test_the_ecg_preset_overrides_the_labels(example):
    result = Result(example, {"Cz": ECG})
    assert result.summary["settings"]["preset"] == "ecg" and result.summary["beats"] > 20


SPEEDS = {"human": 1, "dog": 1.5, "rabbit": 3, "rat": 5, "mouse": 7}


@runs(*(f"--species {name}" for name in SPEEDS))
def test_a_species_has_its_heart_rate(example):
    speed = SPEEDS[example.split()[1]]
    summary = Result(example, fs=FS * speed).summary
    assert summary["heart_rate"]["mean"] == pytest.approx(72 * speed, rel=0.03)


@runs("--others drop", "--others keep")
def test_other_channels_are_dropped_or_kept(example):
    clean = Result(example, {"Resp": NOISES[0], "ECG": ECG}).clean
    assert [*clean] == (["Resp", "ECG"] if "keep" in example else ["ECG"])
    np.testing.assert_allclose(clean.get("Resp", NOISES[0]), NOISES[0], atol=1e-6)


@runs("--reference none")
def test_blinks_are_kept(example):
    assert Result(f"{example} --mode live", EEG).clean["Fp1"][LATE].max() > 100


@runs("--rereference average", "--rereference M1,M2")
def test_an_eeg_is_rereferenced(example):
    channels = dict(zip(("Cz", "Pz", "M1", "M2"), eeg_scene(SECONDS).wanted.T))
    clean = Result(f"{example} --mode live", channels).clean
    mean = np.mean([clean[name] for name in (clean if "average" in example else ("M1", "M2"))], 0)
    assert np.abs(mean[LATE]).max() < 0.01 < clean["Cz"][LATE].std()


@runs("--lead AUX1")
def test_beats_are_found_beside_an_eeg(example):
    summary = Result(example, EEG | {"AUX1": 1000 * ECG}).summary
    assert summary["beats_by_lead"] == {"AUX1": pytest.approx(24, abs=1)}


HEART_REFERENCES = {
    "--reference auto,AUX1": ("AUX1", "--lead AUX1"),
    "auto,ECG": ("ECG", "--reference"),
}


@runs(*HEART_REFERENCES)
def test_the_heartbeat_is_removed_from_an_eeg(example):
    label, before = HEART_REFERENCES[example]
    beat = 100 * (ECG - ECG.mean())
    channels = EEG | {"O1": EEG["O1"] + beat, label: 1000 * ECG}
    result = Result(f"--mode live {before} {example}", channels)
    assert {label, "VEOG"} <= set(result.summary["references"])
    assert abs(share_left(beat, result.clean["O1"])) < 0.3


@runs("--band-window 2")
def test_a_longer_window_gives_steadier_band_power(example):
    short, long = (
        np.nanstd(
            column(Result(f"--mode live --bands alpha {more}", EEG).rows("bands"), "O1:alpha")
        )
        for more in ("", example)
    )
    assert long < 0.9 * short


@runs(("delta=1..4", "theta=4..8", "alpha=8..13", "beta=13..30", "gamma=30..45"))
def test_these_are_the_default_bands(example):
    default = Result("--mode live --measure bands", EEG).rows("bands")
    assert (
        default and Result(f"--mode live --bands {','.join(example)}", EEG).rows("bands") == default
    )


@runs("--labels on", "--labels off", "--model default", "--model paper")
def test_beats_are_labelled_by_the_chosen_model(example):
    result = Result(example)
    models = " ".join(result.summary["models"].values())
    assert ("N" in {row["label"] for row in result.rows("beats")}) == ("off" not in example)
    assert ("labels-paper" in models) == ("paper" in example)


@runs("--measure none", "streamecg process --mode live --labels off --measure none")
def test_only_beats_are_given(example):
    result = Result(example)
    assert len(result.rows("beats")) > 20 and "hrv.csv" not in result.files


@runs("auto,trigger")
def test_a_measure_is_added_to_the_default(example):
    result = Result(f"--measure {example}")
    assert len(result.rows("trigger")) > 15 and "hrv.csv" in result.files


@runs("--fill on", "--fill off", "--detrend 256 --segment 256 --dfa 4,12 --fill on")
def test_filling_lowers_rmssd(example):
    intervals = swinging(300, (0.25, 0.04))
    intervals[20::20] *= 0.6  # Each early beat costs intervals.
    channels, quick = {"ECG": with_intervals(intervals)[0].ravel()}, "--mode live --measure hrv"
    usual, chosen = (
        Result(f"{quick} {more}", channels).summary["variability"] for more in ("", example)
    )
    assert (chosen["rmssd"] < usual["rmssd"]) == ("--fill on" in example)
    assert chosen["excluded"] == usual["excluded"] > 0 and chosen["hf"] > 100


@runs(
    "--spectrum none",
    "--spectrum csd",
    "--spectrum es,ehos",
    "--spectrum bessel,wvd",
    "--spectrum cwt,coherence",
    "--spectrum es,bessel,wvd,ehos,cwt,csd,coherence,stft",
)
def test_the_named_spectra_are_written(example):
    channels = {"ECG": ECG + 0.1 * NOISES[0], "REF": NOISES[0]}
    result = Result(f"{example} --mode live --reference REF", channels)
    assert result.spectra == set(example.split()[1].split(",")) - {"none"}
    for name in result.spectra:
        assert np.nanmax(abs(spectrum(name)["values"])) > 0


def spectrum(name):
    with np.load(f"out/a-{name}.npz") as stored:
        return dict(stored)


@runs("--spectrum-channels all")
def test_every_channel_gets_a_spectrum(example):
    result = Result(f"{example} --spectrum es --mode live", {n: EEG[n] for n in ("O1", "O2")})
    assert {"es-O1", "es-O2"} <= result.spectra


@runs(("--es-taper off", "--es-taper on"))
def test_a_taper_removes_the_lines_beside_each_beat(example):
    """The lines are where a beat is at the edge of the window, a quarter of a second away."""
    beside = []
    for option in example:
        result, es = Result(f"{option} --spectrum es"), spectrum("es")
        columns = np.searchsorted(es["times"], column(result.rows("beats"), "time")[1:-1] - 0.22)
        beside.append(es["values"][columns][:, es["freqs"] > 15].mean())
    assert beside[1] < 0.3 * beside[0]


@runs("--wavelet morl", "--wavelet sym4")
def test_a_wavelet_finds_a_tone(example):
    result = Result(f"{example} --spectrum cwt --mode live", {"ECG": tone(12, SECONDS, FS)})
    cwt = spectrum("cwt")
    assert cwt["freqs"][abs(cwt["values"]).mean(axis=0).argmax()] == pytest.approx(12, rel=0.1)
    assert result.summary["settings"]["wavelet"] == example.split()[1]


FORMATS = {
    "--format edf": "clean.edf",
    "--format wfdb": "clean.hea",
    "--format csv": "clean.csv",
    "--format npz": "clean.npz",
    "--format bids-physio": "recording-clean_physio.tsv.gz",
    "--format bids": "desc-clean_physio.tsv.gz",
}


@runs(*FORMATS)
def test_the_cleaned_signal_is_written_in_each_format(example):
    Result(example)
    samples, info = read(*Path("out").glob(f"a?{FORMATS[example]}"))
    assert info.fs == FS and np.corrcoef(samples[:, 0], ECG)[0, 1] > 0.95


def test_the_settings_file_is_applied():
    Path("F.toml").write_text(*blocks("commands.md", "toml"))
    result = Result("--config F.toml", {"I": ECG, "II": ECG})
    assert result.spectra == {"es", "cwt"} and [*result.summary["beats_by_lead"]] == ["II"]


KEYWORDS = {
    'denoise="ehos"': lambda out: share_left(0.1 * NOISES[0], out.clean[:, 0]) < 0.6,
    'spectrum="ehos"': lambda out: np.iscomplexobj(out.spectra["ehos"].values),
    'model="paper"': lambda out: set() < {*out.to_frame("beats").label} <= {*"NLRVAQ"},
    'others="keep"': lambda out: np.allclose(out.clean[:, 1], NOISES[1]),
}


@runs(*KEYWORDS)
def test_a_setting_is_a_keyword_in_python(example):
    samples = np.column_stack((ECG + 0.1 * NOISES[0], NOISES[1]))
    info = streamecg.SignalInfo(FS, ("ECG", "Resp"))
    out = streamecg.process(samples, info, **eval(f"dict({example})"))
    assert len(out.beats) > 20 and KEYWORDS[example](out)


@runs("Canceller(fs, high_pass=0)", "high_pass=0")
def test_a_canceller_with_no_high_pass_subtracts_an_offset_too(example):
    call = example if "(" in example else f"Canceller(fs, {example})"
    canceller, reference = eval(call, {"Canceller": streamecg.Canceller, "fs": FS}), 5 + NOISES[0]
    assert abs(canceller.process(0.5 * reference, reference)[LATE].mean()) < 0.01
