"""Shows a stimulus in systole or in diastole, with: streamecg run --name NAME --at 250,-50"""

import sys
import time

import pylsl


def show_stimulus(condition):
    print(condition, flush=True)  # in PsychoPy: stimulus.draw(); window.flip()


inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{sys.argv[1]}-pulses")[0])
inlet.open_stream()
markers = pylsl.StreamOutlet(pylsl.StreamInfo("task", "Markers", 1, 0, "string", "task"))
print("Ready.", flush=True)
for condition in ["systole", "diastole"] * 2:
    time.sleep(0.3)  # the fixation cross
    inlet.flush()  # pulses that came meanwhile are too old
    while (inlet.pull_sample()[0][0] > 0) != (condition == "systole"):
        pass
    show_stimulus(condition)
    markers.push_sample([condition])
