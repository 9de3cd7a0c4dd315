"""How many runs' outlets can be found with liblsl's default range of ports. LSL stays on loopback.

It needs a process of its own, as LSL reads its configuration once.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from streamecg.io.lsl.library import LOCAL_CONFIG, pylsl
from tools.benchmarks.processes import STREAMECG, make_source, process
from tools.scoring import print_table

# The source's, and the run's with its defaults.
_OUTLETS = 11


def ports():
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "lsl_api.cfg")
        config.write_text(re.sub(r"PortRange.*\n", "", LOCAL_CONFIG.read_text()))
        subprocess.run(
            [sys.executable, "-m", __name__],
            env=os.environ | {"LSLAPICFG": str(config)},
            check=True,
        )


def main():
    rows, outlets = [], []
    with ExitStack() as stack:
        for count in (1, 2, 3):
            name, outlet, _ = make_source(1, 250)
            outlets.append(outlet)
            stack.enter_context(process([*STREAMECG, "run", "--stream", name, "--headless"]))
            outlet.wait_for_consumers(12)
            time.sleep(1)
            rows.append((count, count * _OUTLETS, len(pylsl().resolve_streams(2))))
    print_table(
        [
            "Runs, found through `KnownPeers`",
            "Outlets, with the sources'",
            "Visible with the default ports",
        ],
        rows,
    )


if __name__ == "__main__":
    main()
