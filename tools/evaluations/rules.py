"""Turns off each hand rule of the detector and the labeller in turn, and scores the validation part.

python -m tools.evaluations.rules [--detector FILE] [RULE...]

A rule earns its place if some figure is worse without it. Each runs in a process of its own, with its own
copy of the kernel cache, since a kernel keeps the constants that it was compiled with.
"""

import argparse
import importlib
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from streamecg.dsp.kernel_cache import cache_folder
from tools.scoring import print_table

_SCAN, _CHOICE = "detection.lead_scan", "detection.lead_choice"
# For each rule, the constants in streamecg.heart that turn it off, by module.
RULES = {
    "first beat is a P or T wave": {_SCAN: {"_UNSCALED": -1000}},
    "fast pulse wave": {"detection.pulses": {"_ENOUGH_BEATS": 0}},
    "sine": {"detection.pulses": {"_MIRRORED": 0.0}},
    "bare pulses": {"detection.pulses": {"_LEVEL": -1.0}},
    "P waves in a standstill": {"detection.standstill": {"_SMALL": 0.0}},
    "wild samples": {"detection.signal_faults": {"_WILD": math.inf}},
    "end of unbroken noise": {"detection.network": {"_QUIET_FRAMES": -1}},
    "no beats in fibrillation": {_CHOICE: {"_FIBRILLATING": 2.0}},
    "sure beats in noise": {_CHOICE: {"_SURE_FROM": -10.0}},
    "rail to rail": {_CHOICE: {"_RAIL_TO_RAIL": 2.0}},
    "miscounted beats": {"search": {"_FEWEST": 1000}},
    "S must be abrupt": {"labels.labeller": {"_ABRUPT": 0.0, "_ABRUPT_RUN": 0.0}},
    "lone S must be sure": {"labels.labeller": {"_SURELY_PREMATURE": 0.0}},
    "no S among missed beats": {"labels.labeller": {"_MISSES_BEATS": 0.0}},
    "odd first beats": {"labels.checks": {"_NARROW": math.inf}},
    "no N in poor signal": {"labels.checks": {"_POOR_QUALITY": 0.0}},
    "no N in a wide tachycardia": {"labels.checks": {"_TACHYCARDIA": 0.0, "_FIBRILLATION_QUALITY": 0.0}},
    "clipped complexes": {"labels.checks": {"_FLAT_SAMPLES": 10**6}},
    "mirrored lead": {"labels.checks": {"_MIRRORED": -2.0}},
}  # fmt: skip
_ALL_ON = "all rules on"


def turn_off(rule):
    for name, constants in RULES.get(rule, {}).items():
        module = importlib.import_module(f"streamecg.heart.{name}")
        for constant, value in constants.items():
            getattr(
                module, constant
            )  # a rule that was renamed must not pass for one that adds nothing
            setattr(module, constant, value)


def scores_without(rule, detector, cases):
    """The scores of another process, in which the rule is off."""
    with tempfile.TemporaryDirectory() as cache:
        in_kernels = any(name.startswith("detection") for name in RULES.get(rule, ()))
        stale = ("lead_scan-*", "lead_choice-*", "signal_faults-*") if in_kernels else ()
        if cache_folder().is_dir():
            copy = Path(cache, cache_folder().name)
            shutil.copytree(cache_folder(), copy, ignore=shutil.ignore_patterns(*stale))
        command = [sys.executable, "-m", __spec__.name, rule, f"--cases={cases}"]
        command += [f"--detector={detector}"] if detector else []
        done = subprocess.run(
            command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, stdout=subprocess.PIPE, check=True
        )
    return json.loads(done.stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rules", nargs="*", default=RULES)
    parser.add_argument("--detector", type=Path, help="another model file for the beat network")
    parser.add_argument("--cases", type=Path, help="where the cases are, or are to be kept")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if "NUMBA_CACHE_DIR" in os.environ and args.cases:
        turn_off(args.rules[0])
        from streamecg.heart.detection import network
        from tools.evaluations.rule_cases import scores

        network.MODEL.path = args.detector or network.MODEL.path
        print(
            json.dumps(
                scores(args.cases, args.rules[0] in RULES and next(iter(RULES[args.rules[0]])))
            )
        )
        return
    from tools.evaluations.rule_cases import save_cases

    with tempfile.TemporaryDirectory() as folder:
        cases = args.cases or Path(folder, "cases.pickle")
        if not cases.exists():
            save_cases(cases)
        usual = scores_without(_ALL_ON, args.detector, cases)
        print_table(["With all rules on", "Figure"], usual.items())
        rows = []
        for rule in (rule for rule in args.rules if rule != _ALL_ON):
            found = scores_without(rule, args.detector, cases)
            changes = [
                f"{name}: {usual[name]} → {found[name]}"
                for name in found
                if found[name] != usual[name]
            ]
            rows.append([rule, "; ".join(changes) or "nothing"])
            print(*rows[-1], sep=": ", file=sys.stderr, flush=True)
    print_table(["Without the rule", "This changes"], rows)


if __name__ == "__main__":
    main()
