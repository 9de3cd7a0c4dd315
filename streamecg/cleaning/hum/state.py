"""Defines what the hum canceller remembers from frame to frame."""

import numpy as np

from streamecg.dsp.jit import inner_kernel

FRAME_SECONDS = 0.04
HARMONICS = 12
# The two families of mains frequency, in Hz, and the share by which the true one may be off.
MAINS, MOST_DRIFT = (50.0, 60.0), 0.035
# A harmonic's weight is clearly there once its power is this many times its variance.
SIGNIFICANT = 12
# Within this many Hz of half the sampling rate, a weight's slope is ambiguous.
NEAR_NYQUIST = 3
# Hum is found by any one of this many first harmonics, and followed by one of them, the pilot.
PILOTS = 3
# There is a probe for each family's fundamental, and a roving one that visits their other harmonics.
ROVING = len(MAINS)
PROBES = ROVING + 1
# No QRS complex lasts this many frames.
RECENT_FRAMES = 4

SHARED = np.dtype(
    [
        ("filled", "i8"),  # samples of the present frame
        ("frames", "i8"),
        ("family", "i8"),  # an index into MAINS, or -1 while there is no hum
        ("harmonics", "i8"),
        ("pilot", "i8"),  # the harmonic that steers the frequency; 0 is the fundamental
        ("visited", "i8"),  # the roving probe's tone: a harmonic times len(MAINS), plus a family
        ("visit_length", "i8"),  # in probes
        ("visit_end", "i8"),
        ("frames_without_hum", "i8"),
        ("frequency", "f8"),
        ("phase", "f8"),
        ("probe_phase", "c16", PROBES),
        ("response", "c16", HARMONICS),  # undoes the high-pass; 0 for a harmonic that is left in
    ],
    align=True,
)
CHANNEL = np.dtype(
    [
        ("running", "?"),
        ("whole", "?"),  # no sample of the present frame is missing
        ("offset", "f8"),
        ("first", "f8"),  # this and the next are the high-pass's state
        ("second", "f8"),
        ("floor", "f8"),  # the power that is left between beats
        ("last_input", "f8"),
        ("last_output", "f8"),
        ("harm", "f8"),  # by how much the output has been rougher than the input
        ("harmed_samples", "i8"),
        ("powers", "f8", RECENT_FRAMES),
        # The search's: the probes' weighted sums and their weight, and what it has made of earlier ones.
        ("probe_sum", "c16", PROBES),
        ("precision", "f8"),
        ("last_phasor", "c16", PROBES),
        ("coherence", "c16", PROBES),
        ("root_amplitude", "f8", PROBES),
    ],
    align=True,
)
# The Kalman filter of one harmonic in one channel.
TRACK = np.dtype(
    [
        ("weight", "c16"),
        ("slope", "c16"),  # the weight's change a second
        ("residual", "c16"),  # a running mean, in deviations of the noise
        ("confidence", "f8"),  # the share of the weight that is subtracted
        ("weight_variance", "f8"),
        ("covariance", "f8"),
        ("slope_variance", "f8"),
    ],
    align=True,
)


@inner_kernel
def power_of(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag
