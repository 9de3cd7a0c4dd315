"""The exponential moving average that kernels keep their levels with."""

from streamecg.dsp.jit import inner_kernel

# Keeps a mean that decays to zero out of the subnormal numbers, which are very slow.
_FLOOR = 1e-30


@inner_kernel
def smooth(mean: float, value: float, weight: float) -> float:
    """Returns the mean, moved the share ``weight`` of the way to ``value``. For values free of any unit."""
    return mean + (weight * (value - mean) + _FLOOR)
