"""Shows whether two versions give the same results, on a spread of records and settings.

python -m tools.releases.compare save FOLDER [CASE…]     with each version in turn
python -m tools.releases.compare diff FOLDER FOLDER

It uses the public API alone, so it runs with any release.
"""

import sys
from pathlib import Path

import numpy as np

import streamecg
from tools import datasets

LIVE = {"mode": "live"}
# Each case's record, its seconds, and the options.
CASES = {
    "sinus": ("mitdb/100", 300, {"spectrum": "es,bessel"}),
    "ectopic": ("mitdb/208", 600, LIVE | {"measure": "auto,trigger"}),
    "atrial": ("mitdb/232", 600, LIVE | {"hrv_window": 120}),
    "fibrillation": ("mitdb/202", 1800, LIVE),
    "paper": ("mitdb/214", 120, LIVE | {"model": "paper"}),
    "unlabelled": ("svdb/868", 600, LIVE | {"labels": "off"}),
    "bare": ("mitdb/203", 600, LIVE | {"labels": "off", "measure": "none"}),
    "noise": ("nstdb/118e06", 600, {}),
    "live-denoiser": ("nstdb/119e06", 480, LIVE | {"denoise": "on"}),
    "ehos": ("mitdb/103", 60, {"denoise": "ehos", "spectrum": "ehos,cwt,csd,coherence,wvd"}),
    "vf": ("cudb/cu01", 400, LIVE),
    "twelve-leads": ("ludb/10", 10, {"band_pass": "1,40", "moving_average": 0.01}),
    "running": ("troika/data_07", 300, LIVE),
    "breathing": ("capnobase/0103", 480, LIVE),
    "fetal": ("fetal/set-a/a01", 60, {}),
    "chest": ("fetal/FOETAL_ECG.dat", 10, {"preset": "fetal", "reference": "5,6,7"}),
    "eeg": ("eeg", 60, {"spectrum": "es"}),
    "dog": ("physiozoo/*[dD]og*", 120, {"species": "dog", "measure": "auto,trigger"}),
    "mouse": ("physiozoo/*[mM]ouse*", 60, LIVE | {"species": "mouse", "spectrum": "es"}),
}
# A relative difference under this is rounding.
ROUNDING = 1e-4


def results_of(record, seconds, options):
    """Every number that the pipeline gives, by name."""
    if record == "eeg":
        path = next(datasets.path("eeg").glob("*.edf"))
    elif "*" in record:
        path = min(datasets.path("").glob(f"{record}.hea"))
    else:
        path = datasets.path(record)
    samples, info = streamecg.read(path)
    out = streamecg.process(samples[: round(seconds * info.fs)], info, **options)
    arrays = {"clean": out.clean, "events": np.array([f"{e.time:.3f} {e}" for e in out.events])}
    for name in ("beats", "labelled", "fetal_beats", "intervals"):
        items = getattr(out, name)
        for field in items[0]._fields if items else ():
            arrays[f"{name}.{field}"] = np.array([getattr(item, field) for item in items])
    for name, rows in out.tracks.items():
        arrays |= {f"{name}.times": rows.times} | {f"{name}.{f}": rows[f] for f in rows.fields}
    for name, columns in out.spectra.items():
        arrays |= {f"{name}.{field}": getattr(columns, field) for field in columns._fields}
    return arrays


def difference(old, new):
    """How they differ, or nothing."""
    if old is None or new is None or old.shape != new.shape:
        return f"shape {np.shape(old)} is now {np.shape(new)}"
    if old.dtype.kind in "fc" and np.isfinite(old).any():
        size = np.nanmedian(np.abs(old)) + 1e-12
        differs = ~np.isclose(new, old, rtol=ROUNDING, atol=ROUNDING * size, equal_nan=True)
    else:
        differs = (old != new) & ((old == old) | (new == new))
    if not differs.any():
        return ""
    first = tuple(np.argwhere(differs)[0].tolist())
    return f"{differs.sum()} of {differs.size} differ; at {first}, {old[first]} is now {new[first]}"


def save(folder, *cases):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for case in cases or CASES:
        np.savez(Path(folder, case), **results_of(*CASES[case]))


def diff(old_folder, new_folder):
    for path in sorted(Path(new_folder).glob("*.npz")):
        old, new = np.load(Path(old_folder, path.name)), np.load(path)
        found = [f"\n  {n}: {d}" for n in old if (d := difference(old[n], new.get(n)))]
        print(f"{path.stem}: {''.join(found) or 'the same'}")


if __name__ == "__main__":
    {"save": save, "diff": diff}[sys.argv[1]](*sys.argv[2:])
