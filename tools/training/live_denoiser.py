"""Trains the live denoiser's network and writes streamecg/models/live-denoiser.npz. Needs PyTorch.

python -m tools.training.live_denoiser
"""

import numpy as np
import torch

from streamecg.cleaning.live import analysis, denoiser
from tools.training import gains

SECONDS = 44


class LiveNetwork(gains.Network):
    floor = 1.5e-4

    def __init__(self):
        super().__init__(denoiser.NETWORK)
        with torch.no_grad():  # start from the prediction alone
            self.out.bias[: analysis.BANDS] = 1

    def shares(self, outputs, features):
        shares = outputs[..., : analysis.OFFSET] * torch.sigmoid(outputs[..., denoiser.GATE, None])
        beatless = torch.from_numpy(denoiser.BEATLESS)
        trust = 1 - torch.from_numpy(denoiser.FADES) * (1 - features[..., analysis.TRUST, None])
        return beatless + trust * (shares - beatless)

    def importance(self, features):
        return 0.3 + 0.7 * features[..., analysis.TRUST]

    def example(self, source):
        clean, noise, _, _, fs, beats = example = source.one(SECONDS)
        analyser = analysis.Analyser(fs, 1)
        parts, features = analyser.process((clean + noise)[:, None], beats)
        parts, features = parts[:, 0], features[:-1, 0]
        hop, count = analyser.hop, len(features)
        samples = np.arange(count) * hop + hop - 1 + source.rng.integers(hop, size=count)
        unwanted = noise[samples] - parts[samples, analysis.OFFSET]
        return gains.as_rows(
            example, samples, features, parts[samples, : analysis.OFFSET], unwanted
        )


if __name__ == "__main__":
    gains.train(LiveNetwork, __doc__)
