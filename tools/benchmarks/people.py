"""Eight people in one run, beside eight runs."""

import time
from contextlib import ExitStack

from tools.benchmarks.many_streams import Lab
from tools.benchmarks.processes import STREAMECG, connect, make_source, process
from tools.scoring import print_table

_PEOPLE, _ROUNDS, _SETTLING_SECONDS, _SECONDS = 8, 2, 5, 16


def _cost(lab, commands, names):
    """The CPU in percent, the memory in MB and the median age of the cleaned signal in ms, of these runs."""
    with ExitStack() as stack:
        runs = [
            stack.enter_context(process([*STREAMECG, "run", "--headless", *c])) for c in commands
        ]
        lab.inlets = [connect(f"{name}-clean") for name in names]
        time.sleep(_SETTLING_SECONDS)
        lab.ages = []
        for run in runs:
            run.cpu_percent()  # starts its count
        time.sleep(_SECONDS)
        load, ages, lab.inlets = sum(run.cpu_percent() for run in runs), sorted(lab.ages), []
        return load, sum(run.memory_info().rss for run in runs) / 1e6, ages[len(ages) // 2]


def people():
    """Each person has a source of one lead at 1 kHz, and a receiver of the cleaned signal."""
    with Lab().running() as lab:
        lab.sources = [make_source(1, 1000) for _ in range(_PEOPLE)]
        sources, apart, together = [source[0] for source in lab.sources], [], []
        for turn in range(_ROUNDS):
            names = [f"{source}-{turn}" for source in sources]
            commands = [
                ["--stream", source, "--name", name] for source, name in zip(sources, names)
            ]
            apart.append(_cost(lab, commands, names))
            names = [f"{name}-of-group" for name in names]
            command = [f"--person={name}={source}" for name, source in zip(names, sources)]
            together.append(_cost(lab, [command], names))
    floor, ours = ([min(column) for column in zip(*costs)] for costs in (apart, together))
    print_table(
        ["Eight people of one lead", "CPU, %", "Memory, MB", "Behind, ms"],
        [
            ["eight runs", *(f"{value:.0f}" for value in floor)],
            ["one run", *(f"{value:.0f} ({value / of:.2f}×)" for value, of in zip(ours, floor))],
        ],
    )
