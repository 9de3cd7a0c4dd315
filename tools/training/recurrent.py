"""The model that streamecg.heart.labels.network runs, and how to fit and store one."""

import torch
from torch import nn

from tools.training.descent import Descent, dense_arrays, lstm_arrays


class Recurrent(nn.Module):
    """``sample`` is (rows, inputs), and sets how the input is standardised."""

    def __init__(self, sample, units, hidden, outputs, dropout=0.0):
        super().__init__()
        self.mean, self.scale = sample.mean(dim=0), sample.std(dim=0) + 1e-3
        self.dense = nn.Linear(sample.shape[1], units)
        self.memory = nn.LSTM(units, hidden, batch_first=True)
        self.out = nn.Linear(units + hidden, outputs)
        self.dropout = dropout
        with torch.no_grad():  # start with memories of many lengths
            span = torch.log(torch.logspace(0, 1.6, hidden))
            self.memory.bias_hh_l0[: 2 * hidden] = torch.cat([-span, span])

    def forward(self, inputs):
        inputs = (inputs - self.mean) / self.scale
        if self.training and self.dropout:
            # An offset that lasts a whole sequence keeps the network from telling patients apart.
            inputs = inputs + self.dropout * torch.randn_like(inputs[:, :1])
        units = self._thinned(torch.relu(self.dense(inputs)))
        return self.out(torch.cat([units, self._thinned(self.memory(units)[0])], -1))

    def _thinned(self, values):
        return values * nn.functional.dropout(
            torch.ones_like(values[:, :1]), self.dropout / 2, self.training
        )

    def save(self, file, trained_on):
        """``file`` is the network's ``ModelFile``."""
        state = {name: value.numpy() for name, value in self.state_dict().items()}
        arrays = {"mean": self.mean.numpy(), "scale": self.scale.numpy()}
        file.save(arrays | dense_arrays(state, "dense", "out") | lstm_arrays(state), trained_on)


def loss_of(outputs, allowed, weight, fibrillation, fibrillation_weight):
    """``allowed`` marks, for each beat, the classes that it may be of."""
    log_probabilities = outputs[..., :-1].log_softmax(-1)
    classes = -(log_probabilities - 30 * (1 - allowed)).logsumexp(-1)
    rhythm = nn.functional.binary_cross_entropy_with_logits(
        outputs[..., -1], fibrillation, fibrillation_weight
    )
    return (classes * weight).mean() + rhythm


def fit(model, batches, steps, rate, decay):
    """``batches`` makes the next inputs and the other arguments of ``loss_of``."""
    descent = Descent(
        model, steps, rate, decay=decay, warm_up=0.05, longest_gradient=0.5, is_steady=True
    )
    model.train()
    for _ in range(steps):
        inputs, *targets = (torch.as_tensor(part, dtype=torch.float32) for part in batches())
        loss = loss_of(model(inputs), *targets)
        descent.step(loss)
    model.eval()
