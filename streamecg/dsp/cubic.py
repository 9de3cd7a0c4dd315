"""Interpolates between samples, where a straight line would blunt a QRS complex."""

from streamecg.dsp.jit import kernel


@kernel
def cubic_weights(part: float) -> tuple[float, float, float, float]:
    """Returns Catmull-Rom's weights of four samples, for a point between the second and the third.

    The point lies the share ``part`` of the way between those two.
    """
    first = -0.5 * part * (1 - part) ** 2
    fourth = -0.5 * part * part * (1 - part)
    return first, 1 - part - 2 * first + fourth, part - 2 * fourth + first, fourth
