"""Feeds a pipeline block by block, with a stage of your own at its end."""

import numpy as np

import streamecg


class Rectify:
    delay = 0.0

    def process(self, samples):
        return np.abs(samples)

    def flush(self):
        return np.empty((0, 1))

    def reset(self):
        pass


ecg = streamecg.synthetic_ecg(duration=10, fs=500)
info = streamecg.SignalInfo(500, labels=("II",), units=("mV",))
pipeline = streamecg.Pipeline(info, stages=[Rectify()], spectrum="bessel")
outputs = [pipeline.process(block) for block in np.split(ecg.signal, 100)]
print(f"{pipeline.vitals.heart_rate:.0f} bpm")
outputs.append(pipeline.flush())
print("".join(beat.label for out in outputs for beat in out.labelled))
print("lowest value", min(out.clean.min(initial=np.inf) for out in outputs) >= 0)
