"""The recurrent network that both denoisers ask, frame by frame, how much to take away."""

from collections.abc import Sequence

import numpy as np

from streamecg.core.stage import Array
from streamecg.dsp.jit import inner_kernel
from streamecg.models.layers import dense, lstm_step, relu
from streamecg.models.model_file import ModelFile, Weights

_LAYERS = ("units", "gates", "head", "out")
UNITS, HEAD, OUTPUTS = 32, 32, 32


class GainNetwork:
    """A dense layer, an LSTM of ``hidden`` units that sees the features too, and two dense layers."""

    def __init__(self, name: str, features: Sequence[str], hidden: int) -> None:
        self.file = ModelFile(name, features, _LAYERS, packed=_LAYERS)
        self.features, self.hidden = len(features), hidden

    def new_states(self, channels: int) -> Array:
        """Makes the state that ``step`` works in, for each channel."""
        fields = [
            # The features, then the first layer's units, then the hidden state.
            ("inputs", "f4", self.features + UNITS + self.hidden),
            ("gates", "f4", 4 * self.hidden),
            ("cell", "f4", self.hidden),
            ("head", "f4", HEAD),
            ("outputs", "f4", OUTPUTS),
        ]
        return np.zeros(channels, np.dtype(fields, align=True))


@inner_kernel
def step(features: Array, weights: Weights, states: Array, channel: int) -> None:
    """Takes one frame's features, and leaves the result in the channel's ``outputs``."""
    first, memory, head, last = weights
    state, count = states[channel], len(features)
    inputs = state.inputs
    units, hidden = inputs[count : count + UNITS], inputs[count + UNITS :]
    for j in range(count):
        inputs[j] = features[j]
    dense(features, first, units)
    relu(units)
    lstm_step(inputs, memory, state.gates, state.cell, hidden)
    dense(inputs[count:], head, state.head)
    relu(state.head)
    dense(state.head, last, state.outputs)
