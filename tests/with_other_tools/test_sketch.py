"""The example sketch, built with the Arduino core and run on a simulated Uno."""

import re
import subprocess
from pathlib import Path

import numpy as np

from other_tools import program
from streamecg.io.devices.board_samples import learn_layout
from streamecg.io.devices.lines import LineReader

SKETCH = Path(__file__).parents[2] / "docs" / "examples" / "ad8232" / "ad8232.ino"
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
CORE = ARDUINO / "cores" / "arduino"
PARTS = "main.cpp HardwareSerial.cpp HardwareSerial0.cpp Print.cpp hooks.c wiring.c wiring_analog.c wiring_digital.c"  # noqa: E501
FLAGS = ["-mmcu=atmega328p", "-DF_CPU=16000000L", "-Os", "-ffunction-sections", "-Wl,--gc-sections"]


def test_the_sketch_prints_250_rows_a_second_that_are_understood(tmp_path):
    compiler, simulator, firmware = program("avr-gcc"), program("simavr"), tmp_path / "sketch.elf"
    (source := tmp_path / "sketch.cpp").write_text(
        f"#include <Arduino.h>\n{SKETCH.read_text('utf-8')}"
    )
    includes = [f"-I{CORE}", f"-I{ARDUINO / 'variants' / 'standard'}"]
    parts = [CORE / name for name in PARTS.split()]
    subprocess.run([compiler, *FLAGS, *includes, source, *parts, "-o", firmware], check=True)
    command = [simulator, "-m", "atmega328p", "-f", "16000000", firmware]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as board:
        printed = b"".join(board.stdout.readline() for _ in range(400))
        board.kill()
    # The simulator colours each line, and shows its two last bytes as dots.
    lines = LineReader().feed(re.sub(rb"\x1b\[\d+m|\.\.", b"", printed))
    ticks = np.array([line.values[0] if line.values else 0 for line in lines])
    assert set(np.diff(ticks[-350:])) == {4000}
    layout = learn_layout(lines, ticks / 1e6, None)
    assert (layout.fs, layout.labels, layout.time_column) == (250, ("ECG",), 0)
