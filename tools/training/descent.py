"""The gradient descent that all the networks are trained by, and how their layers are stored."""

import numpy as np
import torch


def use_one_core():
    torch.manual_seed(0)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)


def lstm_arrays(state):
    """The layer that ``lstm_step`` takes, from the numpy state of a model whose LSTM is ``memory``."""
    return {
        "gates": np.hstack([state["memory.weight_ih_l0"], state["memory.weight_hh_l0"]]).T,
        "gates_bias": state["memory.bias_ih_l0"] + state["memory.bias_hh_l0"],
    }


def dense_arrays(state, *names):
    """The layers that ``dense`` takes, from the same state."""
    weights = {name: state[f"{name}.weight"].T for name in names}
    return weights | {f"{name}_bias": state[f"{name}.bias"] for name in names}


class Descent:
    """AdamW on a one-cycle schedule, in which the learning rate peaks after the share ``warm_up``.

    Momentum cycles against it, unless ``is_steady``, which recurrent networks need.
    """

    def __init__(self, model, steps, rate, *, decay, warm_up, longest_gradient, is_steady):
        self._parameters, self._longest = list(model.parameters()), longest_gradient
        betas = (0.9, 0.98 if is_steady else 0.999)
        self._optimiser = torch.optim.AdamW(self._parameters, weight_decay=decay, betas=betas)
        self._schedule = torch.optim.lr_scheduler.OneCycleLR(
            self._optimiser,
            rate,
            total_steps=steps,
            pct_start=warm_up,
            cycle_momentum=not is_steady,
        )
        self._losses = []

    def step(self, loss):
        self._optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self._parameters, self._longest)
        self._optimiser.step()
        self._schedule.step()
        self._losses.append(loss.item())
        if len(self._losses) % 1000 == 0:
            print(f"step {len(self._losses)}: loss {np.mean(self._losses[-1000:]):.4f}", flush=True)
