"""Receives the cleaned signal with MNE-LSL: python receive_mne.py NAME"""

import sys
import time

from mne_lsl.stream import StreamLSL

stream = StreamLSL(bufsize=2, name=f"{sys.argv[1]}-clean").connect(timeout=10)
while stream.n_new_samples < stream.info["sfreq"]:
    time.sleep(0.1)
data, stamps = stream.get_data(winsize=1)
print(f"{stream.ch_names}: {data.shape[1]} samples up to {stamps[-1]:.3f}")
stream.disconnect()
