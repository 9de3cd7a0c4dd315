"""Receives the cleaned signal with plain pylsl: python receive_pylsl.py NAME"""

import sys

import pylsl

(found,) = pylsl.resolve_byprop("name", f"{sys.argv[1]}-clean")
inlet = pylsl.StreamInlet(found)
print(inlet.info().get_channel_labels())
for _ in range(10):
    samples, stamps = inlet.pull_chunk(timeout=5, min_samples=1, as_numpy=True)
    print(f"{len(samples)} samples up to {stamps[-1]:.3f}")
