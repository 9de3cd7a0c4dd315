"""Plays a tone at each pulse of: streamecg run --name NAME --at 50"""

import sys

import pylsl


def play_tone(offset):
    print(f"tone at R {offset:+.0f} ms", flush=True)  # put your sound library's call here


inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"{sys.argv[1]}-pulses")[0])
inlet.open_stream()
print("Ready.", flush=True)
for _ in range(5):
    (offset, late), _ = inlet.pull_sample()
    play_tone(offset)
