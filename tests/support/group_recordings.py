"""Recordings of several people, laid out as a run or LabRecorder writes them."""

import json
import uuid

import numpy as np

from hearts import steady, with_intervals
from streamecg import Settings, SignalInfo
from streamecg.io.files.xdf.writer import XdfWriter
from streamecg.io.stream_header import ALSO_FACTS, MARKER_FACTS, ORIGIN_ID, StreamHeader

FS, SECONDS = 250, 16
RATES = {"anna": 74, "bob": 49, "cem": 93, "dora": 87}
LABELS = ("ECG1", "ECG2", "ECG3", "ECG4")
HEARTS = np.column_stack(
    [with_intervals(steady(rate, 30, rate))[0][: FS * SECONDS] for rate in RATES.values()]
)


class GroupFile(XdfWriter):
    """Writes each stream as a new one, whatever its name."""

    def __init__(self, path):
        path.parent.mkdir(parents=True, exist_ok=True)
        super().__init__(path, overwrite=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def add(self, header, rows, stamps):
        number = self.stream(header, key=uuid.uuid4().hex)
        self.write(number, rows, 100 + np.asarray(stamps, float))

    def signal(self, name, x, labels=("ECG",), source_id=None, facts=None):
        info = SignalInfo(FS, labels, name=name, kind="ECG")
        header = StreamHeader(info, "float32", source_id or name, facts or {})
        self.add(header, x.reshape(len(x), -1), np.arange(len(x)) / FS)

    def texts(self, name, entries, source_id=None, facts=MARKER_FACTS):
        info = SignalInfo(0, ("marker",), name=name, kind="Markers")
        header = StreamHeader(info, "string", source_id or name, facts)
        self.add(header, [[text] for _, text in entries], [time for time, _ in entries])

    def run(self, prefix, source, origin=None, events=(), **settings):
        """The outlets of a run. Its settings have ``auto`` settled."""
        settled = Settings(**{"preset": "ecg", "canceller": "nlms", "baseline": 0.5} | settings)
        facts = {
            "source": source,
            "source_id": origin or source,
            "settings": json.dumps(settled.as_dict()),
        }
        name = f"{prefix}-clean"
        self.signal(name, np.zeros(FS), source_id=f"streamecg:{name}", facts=facts)
        if events:
            self.texts(f"{prefix}-events", events, f"streamecg:{prefix}-events", facts)


def on_one_amplifier(path, names=("anna", "bob"), setting="person"):
    """``setting`` gives each their channel: ``person`` as in one run, or another as in a run each."""
    with GroupFile(path) as file:
        file.signal("amp", HEARTS, LABELS)
        for name in names:
            label = LABELS[[*RATES].index(name)]
            file.run(name, "amp", **{setting: f"{name}={label}" if setting == "person" else label})
        file.texts("task", [(0.1, "rest"), (8, "talk")])
    return path


def on_straps(path):
    """Anna and Bob wear straps with one name and one id. Cem's heart and some texts are only recorded."""
    with GroupFile(path) as file:
        for column, origin in ((1, "uid-b"), (0, "uid-a")):
            file.signal("Polar", HEARTS[:, column], source_id="h10", facts={ORIGIN_ID: origin})
        file.run("anna", "Polar", "uid-a", person="anna")
        file.run("bob", "Polar", "uid-b", person="bob")
        file.signal("beside", HEARTS[:, 2], facts=ALSO_FACTS)
        file.texts("log", [(3, "blink")], facts=ALSO_FACTS)
        file.texts("task", [(0.1, "rest"), (8, "talk")])
    return path
