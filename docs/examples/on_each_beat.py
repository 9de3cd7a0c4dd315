"""Acts on each beat as it comes: python on_each_beat.py NAME"""

import sys

import pylsl

(found,) = pylsl.resolve_byprop("name", f"{sys.argv[1]}-beats")
inlet = pylsl.StreamInlet(found, processing_flags=pylsl.proc_clocksync)
for _ in range(5):
    (rr, hr, quality, rmssd), r_peak = inlet.pull_sample()
    if quality > 0.5:
        # To lock a stimulus to the heart, schedule it from r_peak and not from now.
        print(f"beat {1000 * (pylsl.local_clock() - r_peak):.0f} ms ago, {hr:.0f} bpm")
