"""The validation cases on which the hand rules are scored. No test record is among them.

A case is one lead with its rate, and its true beats in seconds with their classes.
"""

import pickle
from collections import Counter, defaultdict

import numpy as np

import streamecg
from streamecg.heart.matching import match
from tools import datasets
from tools.scoring import f1

_HOLTER_SECONDS, _STRIP_SECONDS, _FS = 900, 10, 360
_NO_BEATS = np.empty(0), np.empty(0, str)


def _holter():
    for name in datasets.records("mitdb", "validation") + datasets.records("svdb", "validation"):
        (x, fs), (marks, symbols, _) = (
            datasets.signal(name, _HOLTER_SECONDS),
            datasets.annotations(name),
        )
        classes = np.array([datasets.CLASS_OF.get(symbol, "Q") for symbol in symbols])
        yield x[:, 0], fs, marks[marks < len(x)] / fs, classes[marks < len(x)]


def _cut(case, start, seconds):
    x, fs, times, classes = case
    kept = (times >= start) & (times < start + seconds)
    return (
        x[round(start * fs) : round((start + seconds) * fs)].copy(),
        fs,
        times[kept] - start,
        classes[kept],
    )


def _spoilt(holter, rng):
    """The same hearts in noise, with faults of the signal, and with a standstill."""
    from tools.evaluations.episodes import with_standstill
    from tools.evaluations.movement import with_noise

    for index, case in enumerate(holter):
        x, fs, *truth = _cut(case, 60, 120)
        for noise in (("em", False, 0), ("em", True, -9), ("ma", False, 0)):
            yield "in noise", (with_noise(x, fs, noise, 600 + 13 * index), fs, *truth)
        swing, late = np.ptp(x), np.arange(len(x)) / fs % 20
        loud = (late < 8) * 30 * swing * rng.standard_normal(len(x))
        yield "after loud noise", (x + loud, fs, *(part[truth[0] % 20 > 8] for part in truth))
        wild = (rng.random(len(x)) < 0.3 / fs) * swing * rng.choice([5, 50, 1000], len(x))
        yield "with wild samples", (x + wild, fs, *truth)
        yield "clipped", (np.clip(x, *np.quantile(x, (0.015, 0.985))), fs, *truth)
        yield (
            "turned over",
            ((x - np.median(x)) * np.where(np.arange(len(x)) / fs % 60 < 30, 1, -1), fs, *truth),
        )
        blocked, left = with_standstill(x, fs, np.round(truth[0] * fs).astype(int), 60, 10, rng)
        yield "standstills", (blocked, fs, left / fs, None)
        weak = (x - np.median(x)) * np.where(np.arange(len(x)) / fs < 60, 1, 0.06)
        yield (
            "weakened",
            (weak + 0.005 * np.random.default_rng(index).standard_normal(len(x)), fs, *truth),
        )
        for start in rng.uniform(0, 800, 12):
            yield "cold starts", _cut(case, start, 5)


def _hard_strips(holter, noises):
    from tools import hard_leads
    from tools.training import hard_examples

    for name in (n for folder in hard_leads.SETS for n in datasets.records(folder, "validation")):
        if strip := hard_leads.strip(name):
            for lead, beats in zip(strip.leads[:3], strip.beats):
                yield "hardest leads", (strip.signal[:, lead], strip.fs, beats / strip.fs, None)
    for case in (case for case in holter if case[1] == _FS):
        for start in noises.rng.uniform(0, 800, 16):
            x, fs, times, _ = _cut(case, start, _STRIP_SECONDS)
            x = hard_examples.with_small_complexes(x, times * fs, noises)
            yield "small complexes", (x, fs, times, None)


def _without_a_heart(noises):
    from tools.evaluations.beats import pulse_trains

    count = 30 * _FS
    for _ in range(40):
        yield "pulse waves", noises._pulse(count) + 0.003 * noises.rng.standard_normal(count), _FS
        yield (
            "fast pulse waves",
            noises.fast_pulse(count) + 0.003 * noises.rng.standard_normal(count),
            _FS,
        )
        yield "twitches", np.r_[noises._twitches(count) * 0.02, noises._twitches(count)], _FS
    for rate in (140, 150, 160, 170, 180):  # with a larger second wave than any in training
        cycle = np.arange(count) / _FS * rate / 60 % 1
        wave = 180 * cycle**2 * np.exp(-10 * cycle) + 0.7 * np.exp(-80 * (cycle - 0.55) ** 2)
        yield "fast pulse waves", wave + 0.01 * noises.rng.standard_normal(count), _FS
    for hertz in np.arange(1, 3.1, 0.25):
        yield "sines", np.sin(2 * np.pi * hertz * np.arange(count) / _FS), _FS
    for x, fs in (*pulse_trains(np.ones), *pulse_trains(lambda width: np.hanning(width + 2))):
        yield "pulses and knocks", x, fs
    motion = datasets.signal("nstdb/em")[0][:, 1]
    yield "electrode motion", motion, _FS
    for share in (0.05, 0.2):
        yield "rail to rail", np.clip(motion, *np.quantile(motion, (share, 1 - share))), _FS


def _ventricular():
    """Each episode with the minute before it, and each tachycardia from a cold start too."""
    from tools.evaluations.tachycardia import records

    names = datasets.records("cudb", "validation") + records("training", "validation")
    for name in names:
        x, fs = datasets.signal(name)
        for first, last, rhythm in datasets.rhythms(name):
            end, start = min(last, len(x), first + round(90 * fs)), max(first - round(60 * fs), 0)
            is_fibrillation = rhythm in datasets.FIBRILLATION
            if end - first > 12 * fs and (is_fibrillation or (rhythm == "VT" and "vfdb" in name)):
                for origin in (start,) if is_fibrillation else (start, first):
                    yield rhythm == "VT", np.nan_to_num(x[origin:end]), fs, (first - origin) / fs


def save_cases(path):
    from tools.evaluations.tachycardia import reference_rate
    from tools.training.noises import Noises

    noises, holter, cases = Noises(np.random.default_rng(1)), [*_holter()], defaultdict(list)
    cases["whole records"] = holter
    for kind, case in (*_spoilt(holter, noises.rng), *_hard_strips(holter, noises)):
        cases[kind].append(case)
    for kind, x, fs in _without_a_heart(noises):
        cases[kind].append((x, fs, *_NO_BEATS))
    for name in datasets.records("motion", "training", "validation"):
        x, fs = datasets.signal(name)
        cases["moving"].append((x[:, 0], fs, None, None))
    rhythms = []
    for is_tachycardia, x, fs, onset in _ventricular():
        ends = np.arange(onset + 8, len(x) / fs)
        rates = [reference_rate(x[round((t - 4) * fs) : round(t * fs)], fs) for t in ends]
        rhythms.append((is_tachycardia, x[:, 0], fs, ends, np.array(rates)))
    path.write_bytes(pickle.dumps((dict(cases), rhythms)))


def _beats(x, fs, has_labels):
    labels = "on" if has_labels else "off"
    return streamecg.process(x, fs, mode="live", labels=labels, measure="none").labelled


def _tally(case, has_labels):
    x, fs, truth, classes = case
    beats, tally = _beats(x, fs, has_labels), Counter()
    times = np.array([beat.time for beat in beats])
    if truth is None:
        return Counter(ectopic=sum(beat.label in ("S", "V", "F") for beat in beats))
    pairs = match(truth, times, 0.075)
    false = np.delete(times, pairs[:, 1])
    # Strips with no classes have no marks near their ends.
    false = false if classes is not None else false[(false > 0.6) & (false < len(x) / fs - 0.6)]
    tally.update(hits=len(pairs), false=len(false), missed=len(truth) - len(pairs))
    if classes is not None and len(truth) > 9:
        for beat in (beat for beat in beats if beat.hr > 0):
            recent = truth[: np.searchsorted(truth, beat.time + 0.1)][-9:]
            tally["rate"] += len(recent) == 9 and abs(beat.hr * np.ptp(recent) / 480 - 1) > 0.2
    if has_labels:
        unmatched = np.delete(np.arange(len(beats)), pairs[:, 1])
        tally["false beats as N"] = sum(beats[index].label == "N" for index in unmatched)
    for own, found in pairs.tolist() if has_labels and classes is not None else ():
        true, label = classes[own], beats[found].label
        tally["false ectopic"] += label in ("S", "V", "F") and true == "N"
        tally["ectopic as N"] += label == "N" and true in ("S", "V")
        tally["Q"] += label == "Q"
    return tally


def scores(path, module=""):
    """The figures by name. For a rule of a known ``module``, those that it cannot change are left out."""
    cases, rhythms = pickle.loads(path.read_bytes())
    of_labels = not module or module.startswith("labels")
    found = {}
    for kind, some in cases.items():
        has_classes = some[0][3] is not None and len(some[0][3]) > 0
        if module and (not has_classes and kind != "moving" if of_labels else kind == "moving"):
            continue
        total = sum(
            (_tally(case, of_labels and (has_classes or kind == "moving")) for case in some),
            Counter(),
        )
        if kind == "moving":
            found["S, V or F while moving"] = total["ectopic"]
        elif not total["hits"] + total["missed"]:
            found[f"beats in {kind}"] = total["false"]
        else:
            found[f"F1, {kind}"] = round(f1([total[n] for n in ("hits", "false", "missed")]), 2)
        if kind == "in noise":
            found["rates 20% out, in noise"] = int(total["rate"])
        if of_labels and has_classes:
            found |= {
                f"{n}, {kind}": int(total[n])
                for n in ("false ectopic", "ectopic as N", "false beats as N", "Q")
            }
    return found | _in_ventricular_rhythms(rhythms, of_labels)


def _in_ventricular_rhythms(rhythms, has_labels):
    right, total = defaultdict(list), Counter()
    for is_tachycardia, x, fs, ends, rates in rhythms:
        beats = _beats(x, fs, has_labels)
        during = [beat for beat in beats if beat.time > ends[0]]
        total["N in ventricular rhythms"] += sum(beat.label == "N" for beat in during)
        total["beats in fibrillation"] += len(during) * (not is_tachycardia)
        for end, rate in zip(ends, rates) if is_tachycardia else ():
            shown = [beat.hr for beat in beats if end - 2 < beat.time <= end][-1:]
            start = "cold" if ends[0] < 9 else "warm"
            right[start].append(bool(shown) and abs(shown[0] / rate - 1) <= 0.1)
    if not has_labels:
        del total["N in ventricular rhythms"]
    return {**total} | {
        f"right rate in tachycardia, {start} start, %": round(100 * np.mean(some))
        for start, some in right.items()
    }
