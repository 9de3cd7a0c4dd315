"""Marks a rest and then a task, each of SECONDS, for: streamecg run --name NAME --markers experiment"""

import sys
import time

import pylsl

info = pylsl.StreamInfo("experiment", "Markers", 1, 0, "string", "experiment")
markers = pylsl.StreamOutlet(info)
pylsl.resolve_byprop("name", f"{sys.argv[1]}-clean")  # waits until the ECG is being taken
markers.wait_for_consumers(pylsl.FOREVER)
for condition in ("rest", "task"):
    markers.push_sample([condition])
    print(condition, flush=True)
    time.sleep(float(sys.argv[2]))
