"""Trains the precise denoiser's network and writes streamecg/models/denoiser.npz. Needs PyTorch.

python -m tools.training.denoiser
"""

import numpy as np
import torch

from streamecg.cleaning.precise import denoiser
from streamecg.cleaning.precise.analysis import Analyser
from streamecg.cleaning.precise.bands import BANDS
from streamecg.cleaning.precise.features import TREND
from streamecg.cleaning.trend import Trend
from tools.training import gains

SECONDS = 70


class PreciseNetwork(gains.Network):
    floor = 5e-5

    def __init__(self):
        super().__init__(denoiser.NETWORK)
        with torch.no_grad():  # start from keeping the prediction
            self.out.bias[BANDS:] = -2

    def shares(self, outputs, features):
        return torch.sigmoid(outputs[..., : 2 * BANDS])

    def example(self, source):
        clean, noise, _, _, fs, beats = example = source.one(SECONDS)
        noisy, analyser = (clean + noise)[:, None], Analyser(fs, 1)
        planes, *of_frames = zip(
            *(
                analyser.process(noisy[first : first + 10 * fs], () if first else beats)
                for first in range(0, len(noisy), 10 * fs)
            )
        )
        features, least, most = (np.concatenate(part)[:, 0] for part in of_frames)
        hop, count = analyser.hop, len(features)
        samples = np.arange(count) * hop + source.rng.integers(hop, size=count)
        planes = np.concatenate(planes, axis=2)[:, 0, samples].T
        bands = planes[:, : 2 * BANDS]
        # The baseline stage takes the trend. The clean signal's own is no error of the denoiser's.
        trend = planes[:, TREND] - Trend(fs, 1).process(clean)[samples, 0]
        unwanted = noise[samples] - trend - (least * bands).sum(axis=1)
        return gains.as_rows(example, samples, features, (most - least) * bands, unwanted)


if __name__ == "__main__":
    gains.train(PreciseNetwork, __doc__)
