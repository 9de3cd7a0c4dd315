"""Scores the rhythm track, and beats in ventricular tachycardia, on records that no model has seen.

python -m tools.evaluations.rhythm [--validation]
"""

import argparse
import warnings

import numpy as np

import streamecg
from tools import datasets
from tools.scoring import f1, print_table

# The seconds after a change of rhythm that are left out of the ventricular figures.
_SETTLING = 8
# Its 11 minutes of annotated tachycardia have no countable complexes.
_LOOKS_LIKE_FIBRILLATION = "vfdb/614"
_VENTRICULAR = datasets.FIBRILLATION + datasets.FLUTTER


def by_the_second(name):
    """The chances of af and vf, the vital signs at the end of each second, and all beats."""
    x, fs = datasets.signal(name)
    pipeline, outputs, vitals = streamecg.Pipeline(streamecg.SignalInfo(fs)), [], []
    for first in range(0, len(x), int(fs)):
        outputs.append(pipeline.process(x[first : first + int(fs), 0]))
        vitals.append(pipeline.vitals)
    chances = np.concatenate([out.tracks["rhythm"].values for out in (*outputs, pipeline.flush())])
    return chances, vitals, np.array([beat.time for out in outputs for beat in out.beats])


def sensitivity_and_specificity(truth, chances):
    said = chances > 0.5
    return (
        f"{100 * said[truth].mean():.1f}",
        f"{100 * (~said[~truth]).mean():.1f}",
        truth.sum(),
        (~truth).sum(),
    )


def malignant(part):
    columns = {}
    for name in datasets.records("cudb", part) + datasets.records("vfdb", part):
        chances, vitals, _ = by_the_second(name)
        samples, episodes = 250 * np.arange(len(chances)), datasets.rhythms(name)
        truth = datasets.within(samples, episodes, _VENTRICULAR)
        since_change = np.convolve(np.diff(truth, prepend=truth[0]), np.ones(_SETTLING))[
            : len(truth)
        ]
        tachycardia = datasets.within(samples, episodes, ["VT"]) & name.startswith("vfdb")
        rated, noisy = zip(*((v.heart_rate == v.heart_rate, v.reason == "noisy") for v in vitals))
        columns[name] = truth, chances[:, 1], since_change == 0, tachycardia, rated, noisy
        if tachycardia.any():
            print(
                f"{name}: a rate in {np.sum(tachycardia & rated)} of {tachycardia.sum()} s of tachycardia"
            )
    yield ventricular("vf: cudb, vfdb", columns.values())
    if columns.pop(_LOOKS_LIKE_FIBRILLATION, None):
        yield ventricular(f"vf: without {_LOOKS_LIKE_FIBRILLATION}", columns.values())


def ventricular(title, columns):
    truth, chances, settled, tachycardia, rated, noisy = map(np.concatenate, zip(*columns))
    print(
        f"{title}. A rate is shown in {100 * rated[tachycardia].mean():.0f}% of vfdb's tachycardia. Of "
        f"flutter and fibrillation, {100 * rated[truth & settled].mean():.1f}% shows a rate and "
        f"{100 * noisy[truth].mean():.1f}% is called noisy.\n"
    )
    return [title, *sensitivity_and_specificity(truth[settled], chances[settled])]


def atrial(title, names):
    truths, chances = [], []
    for name in names:
        x, fs = datasets.signal(name)
        rows = streamecg.process(x[:, 0], fs, mode="live").tracks["rhythm"]
        truths.append(datasets.within(rows.times * fs, datasets.rhythms(name), ["AFIB"]))
        chances.append(rows["af"])
    return [f"af: {title}", *sensitivity_and_specificity(*map(np.concatenate, (truths, chances)))]


def handheld(part):
    total = np.zeros(3)
    for name in datasets.records("cinc2017", part):
        x, fs = datasets.signal(name)
        chances = streamecg.process(x, fs, mode="live").tracks["rhythm"]["af"]
        said = np.nanmean(chances[len(chances) // 2 :]) > 0.5
        is_af = datasets.handheld_classes()[name] == "A"
        total += [said and is_af, said and not is_af, is_af and not said]
    classes = np.array(
        [datasets.handheld_classes()[name] for name in datasets.records("cinc2017", part)]
    )
    weight = 0.09 / 0.91 * np.sum(classes != "A") / np.sum(classes == "A")
    print(
        f"af on {len(classes)} cinc2017 strips, weighted to 9% AF: F1 {f1(total * [weight, 1, weight]):.1f}\n"
    )


def has_run(name):
    """Whether four V come in a row, within 1.9 s, in the last 16 s."""
    x, fs = datasets.signal(name)
    beats = [b for b in streamecg.process(x, fs, mode="live").labelled if b.time > len(x) / fs - 16]
    fours = (beats[i : i + 4] for i in range(len(beats) - 3))
    return any(
        all(b.label == "V" for b in run) and run[3].time - run[0].time <= 1.9 for run in fours
    )


def alarms(part):
    for is_true in (True, False):
        names = [
            n
            for n in datasets.records("cinc2015", part)
            if datasets.alarm(n) == ("Ventricular_Tachycardia", is_true)
        ]
        print(
            f"Four V in a row in {sum(map(has_run, names))} of {len(names)} "
            f"{str(is_true).lower()} cinc2015 alarms"
        )


def standard_waveforms():
    rows = []
    for name, span in (
        ("aami3a", (15, 55)),
        ("aami3d", (15, 45)),
        ("aami4b_d", (15, 30)),
        ("aami4b_d", (40, 90)),
    ):
        x, fs = datasets.signal(f"aami-ec13/{name}")
        beats = streamecg.process(x, fs, mode="live").beats
        rates = [beat.hr for beat in beats if span[0] < beat.time < span[1]] or [np.nan]
        rows.append(
            [
                name,
                "{} to {}".format(*span),
                *(f"{r:.0f}" for r in np.percentile(rates, [50, 0, 100])),
            ]
        )
    print_table(["AAMI EC13", "Seconds", "Median rate", "Lowest", "Highest"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--validation", action="store_true")
    part = datasets.VALIDATION if parser.parse_args().validation else datasets.TEST
    warnings.simplefilter("ignore")
    rows = [*malignant(part), atrial("mitdb", datasets.records("mitdb", part))]
    if part == datasets.TEST:
        rows.append(atrial("cpsc2021", datasets.records("cpsc2021")))
        standard_waveforms()
    print_table(["Over 0.5", "Sensitivity", "Specificity", "Seconds with", "Seconds without"], rows)
    handheld(part)
    alarms(part)


if __name__ == "__main__":
    main()
