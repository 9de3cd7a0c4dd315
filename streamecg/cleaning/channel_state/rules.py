"""The rules that judge each channel once a second, from its own figures and those of its neighbours."""

import math

import numpy as np

from streamecg.core.channels import CLIPPED, FLAT, GOOD, NOISY
from streamecg.core.stage import Array
from streamecg.dsp.jit import Record, inner_kernel, shared_kernel

# The kinds of channel. Each is compared with the others of its kind, and an eye channel with the EEG.
HEART, BRAIN, EYE, ABDOMEN = range(4)
MISSING = -1
CHANNEL = np.dtype(
    [
        (name, "f8")
        for name in (
            "kind", "scale", "steep",
            # From sample to sample: the last raw value, its steps, and the filter's state.
            "is_running", "last", "last_step", "entry", "least_step", "offset", "old", "older", "first",
            "second", "slow_sum",
            # Of this second: the samples, their extremes with the samples pinned there, and two sums.
            "count", "top", "bottom", "at_top", "at_bottom", "bends", "squares",
            # Of the second that is judged: the power, that of its white noise, and its kurtosis.
            "power", "white", "kurtosis",
            # From second to second.
            "last_power", "usual_power", "usual_white", "good_seconds", "top_rail", "bottom_rail",
            "rail_age", "last_top", "last_bottom", "clipped_left", "verdict", "streak", "state",
        )
    ]
)  # fmt: skip

# A channel with this share of its neighbours' power, which is 1% of their size, is flat.
_FLAT_SHARE = 1e-4
# A rail holds this share of a second's samples, and is met again within these seconds. With the larger
# share, once is enough. A channel stays clipped for these seconds, since a slow heart touches it seldom.
_PINNED_SHARE, _SATURATED_SHARE, _RAIL_SECONDS, _CLIPPED_SECONDS = 0.004, 0.25, 30, 5
# White noise twice as strong as a signal has 0.8 of the power. A channel is noisy from this share on.
_WHITE_SHARE = 0.4
# EEG must then also have this many times the white noise of its neighbours, or of its own past.
_WHITER_THAN_OTHERS, _WHITER_THAN_USUAL = 2.5, 4.0
# Any other noise is stronger than usual by this factor in power; or than the neighbours by the second,
# if those are correlated with each other, and by the third if they are not.
_LOUDER_THAN_USUAL, _LOUDER_THAN_LINKED, _LOUDER_THAN_ANY = 2.5, 1.5, 12.0
# No neighbour explains this share of such noise, while most channels have one that explains the second.
_EXPLAINED, _LINKED = 0.45, 0.65
# The channels of a sparse cap explain less of each other. There, a channel stands out if neighbours explain
# this much more of a usual channel than of that one.
_LINK_MARGIN = 0.3
# Noise has a kurtosis of 3. Complexes, blinks and spikes raise it above these.
_NOISE_KURTOSIS, _PEAKED_KURTOSIS = 4.5, 6.0
# A rhythm, such as alpha, has an autocorrelation under this at half its period.
_RHYTHMIC = -0.6
# Noise varies in strength. So the limits are eased by the first factor for a channel that is noisy, and
# by the second after one noisy second.
_EASED, _EASED_ONCE = 0.6, 0.9
# Noise has lulls, so it is over only after this many good verdicts.
_CALM_VERDICTS = 3
# The usual power is known after the first of these seconds, taken to be sound after the second, and
# follows over the third.
_KNOWN_SECONDS, _TRUSTED_SECONDS, _USUAL_SECONDS = 3, 10, 20
# So many channels are asked how well they are linked.
_SAMPLED = 5


@shared_kernel
def _median(values: Array, count: int) -> float:
    """The median of the first values, or the lower of the middle two; NaN if there are none."""
    for i in range(1, count):
        j, value = i, values[i]
        while j and values[j - 1] > value:
            values[j], j = values[j - 1], j - 1
        values[j] = value
    return values[(count - 1) // 2] if count else np.nan


@shared_kernel
def _product(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(np.uint64(len(a))):
        total += a[i] * b[i]
    return total


@inner_kernel
def _family(channel: Record) -> float:
    return BRAIN if channel.kind == EYE else channel.kind


@inner_kernel
def _is_alive(channel: Record) -> bool:
    return channel.count > 0 and channel.top > channel.bottom


@shared_kernel
def _explained(c: int, channels: Array, slow: Array) -> float:
    """The largest share of a channel's last seconds that any one neighbour explains."""
    most, own = 0.0, _product(slow[c], slow[c])
    for other in range(len(channels)):
        if other != c and _family(channels[other]) == _family(channels[c]):
            shared = _product(slow[c], slow[other]) ** 2
            most = max(most, shared / (own * _product(slow[other], slow[other]) + 1e-300))
    return most


@inner_kernel
def _beats_along(c: int, channels: Array, slow: Array) -> bool:
    """Whether a lead has most of its power at the moments at which another has, whatever their shapes."""
    own, length = slow[c], slow.shape[1]
    for other in range(len(channels)):
        if other != c and channels[other].kind == HEART:
            shared = 0.0
            for i in range(length):
                shared += (own[i] * slow[other, i]) ** 2
            shared *= length / (_product(own, own) * _product(slow[other], slow[other]) + 1e-300)
            spread = (channels[c].kurtosis - 1) * (channels[other].kurtosis - 1)
            if shared > 1 and (shared - 1) ** 2 > _EXPLAINED * spread:
                return True
    return False


@inner_kernel
def _is_rhythmic(signal: Array) -> bool:
    power = _product(signal, signal) / len(signal)
    for lag in range(1, len(signal) // 4):
        if _product(signal[:-lag], signal[lag:]) < _RHYTHMIC * power * (len(signal) - lag):
            return True
    return False


@inner_kernel
def _usual_link(kind: float, channels: Array, slow: Array, scratch: Array) -> float:
    """How much of a usual channel of this kind a neighbour explains."""
    count, members = 0, 0
    for channel in channels:
        members += channel.kind == kind
    stride = max(members // _SAMPLED, 1)
    for c in range(len(channels)):
        if channels[c].kind == kind:
            members -= 1
            if members % stride == 0:
                scratch[count], count = _explained(c, channels, slow), count + 1
    return _median(scratch, count)


@inner_kernel
def _follow_rail(
    top: float, pinned: float, last_top: float, rail: float, least: float, has_equal_peaks: bool
) -> tuple[bool, float, float]:
    """Follows one rail through a second whose highest value is ``top``, with ``pinned`` samples there.

    Returns whether the known rail was met again, the samples that may lie on a rail, and the rail from now on.
    One sample on the known rail meets it, unless the signal ``has_equal_peaks``, as an ECG does.
    """
    # A value that the signal passes is no rail, but a level baseline or a blunt peak.
    on_rail = pinned if top >= last_top else 0.0
    is_met = top == rail and top >= last_top and (pinned >= least or not has_equal_peaks)
    if pinned >= least:
        rail = top
    elif top > rail:
        rail = np.nan
    return is_met, on_rail, rail


@inner_kernel
def _is_clipped(channel: Record, samples: int) -> bool:
    """Whether the raw signal keeps running into one value, and stopping there."""
    least = max(_PINNED_SHARE * samples, 1.0)
    has_equal_peaks = _family(channel) != BRAIN
    meets_top, at_top, channel.top_rail = _follow_rail(
        channel.top, channel.at_top, channel.last_top, channel.top_rail, least, has_equal_peaks
    )
    # The bottom rail is kept as the top one of the inverted signal.
    meets_bottom, at_bottom, channel.bottom_rail = _follow_rail(
        -channel.bottom,
        channel.at_bottom,
        -channel.last_bottom,
        channel.bottom_rail,
        least,
        has_equal_peaks,
    )
    is_met = channel.rail_age < _RAIL_SECONDS and (meets_top or meets_bottom)
    channel.rail_age = (
        0.0 if max(channel.at_top, channel.at_bottom) >= least else channel.rail_age + 1
    )
    if is_met or at_top + at_bottom > _SATURATED_SHARE * samples:
        channel.clipped_left = _CLIPPED_SECONDS + 1
    channel.clipped_left = max(channel.clipped_left - 1, 0.0)
    return channel.clipped_left > 0


@inner_kernel
def _is_noisy(
    c: int, channels: Array, slow: Array, scratch: Array, others: tuple[float, float, float, float]
) -> bool:
    """``others`` has the median power, white noise and rise of power, and the highest kurtosis, of its kind."""
    channel, (power, white, rise, peakedness) = channels[c], others
    ease = 1.0
    if channel.state == NOISY:
        ease = _EASED
    elif channel.verdict == NOISY:
        ease = _EASED_ONCE
    is_known = channel.good_seconds >= _KNOWN_SECONDS
    # A second of a slow heart may have no complex.
    whole = max(channel.power, channel.last_power) if channel.kind == HEART else channel.power
    if channel.white > ease * _WHITE_SHARE * whole:
        is_new = is_known and channel.white > ease * _WHITER_THAN_USUAL * channel.usual_white
        if channel.kind == HEART or is_new or channel.white > ease * _WHITER_THAN_OTHERS * white:
            return not _is_rhythmic(slow[c])
    if channel.kind > BRAIN:
        return False
    is_louder = is_known and (
        channel.power > ease * _LOUDER_THAN_USUAL * channel.usual_power * max(rise, 1.0)
    )
    is_as_ever = channel.good_seconds >= _TRUSTED_SECONDS and not is_louder
    is_loud = channel.power > ease * _LOUDER_THAN_LINKED * power and not is_as_ever
    is_even = channel.kurtosis * ease < _NOISE_KURTOSIS
    if channel.kind == HEART:
        is_odd = is_even and peakedness > _PEAKED_KURTOSIS
    else:
        is_odd = is_even and channel.power > ease * _LOUDER_THAN_ANY * power
    if not (is_louder or is_loud or is_odd):
        return False
    explained = ease**0.5 * _explained(c, channels, slow)
    if explained > _EXPLAINED:
        return False
    if _is_rhythmic(slow[c]) or (
        channel.kind == HEART and not is_even and _beats_along(c, channels, slow)
    ):
        return False
    if channel.kind == BRAIN and (is_odd or (is_louder and is_even)):
        return True
    # With few leads, or none that are alike, a lead may well look like no other.
    linked = min(_LINKED, explained + _LINK_MARGIN) if channel.kind == BRAIN else _LINKED
    if _usual_link(channel.kind, channels, slow, scratch) > ease * linked:
        return True
    return is_even and is_louder and is_odd


@inner_kernel
def _neighbours(kind: float, channels: Array, scratch: Array) -> tuple[float, float, float, float]:
    """The median power, white noise and rise of power, and the highest kurtosis, of the channels of a kind."""
    count, peakedness = 0, 0.0
    for channel in channels:
        if channel.kind == kind and _is_alive(channel):
            is_known = channel.good_seconds >= _KNOWN_SECONDS
            scratch[0, count], scratch[1, count] = channel.power, channel.white
            scratch[2, count] = channel.power / (channel.usual_power + 1e-300) if is_known else 1.0
            count, peakedness = count + 1, max(peakedness, channel.kurtosis)
    rise = _median(scratch[2], count) if count > 1 else 1.0
    return _median(scratch[0], count), _median(scratch[1], count), rise, peakedness


@inner_kernel
def _summarise(channel: Record, slow: Array) -> None:
    count = max(channel.count, 1.0)
    channel.power = channel.squares / count * channel.scale**2
    # From the mean size of the second differences, which a QRS complex hardly raises.
    channel.white = (channel.bends / count * channel.scale) ** 2 * math.pi / 12
    fourth = 0.0
    for value in slow:
        fourth += value**4
    channel.kurtosis = fourth * len(slow) / (_product(slow, slow) ** 2 + 1e-300)


@inner_kernel
def _settle(channel: Record, verdict: int, is_clipped: bool) -> None:
    """A state changes after two like verdicts. What is usual is learnt from good seconds alone."""
    channel.streak, channel.verdict = channel.streak * (verdict == channel.verdict) + 1, verdict
    if is_clipped and verdict != FLAT and (verdict != NOISY or channel.state != NOISY):
        channel.state = CLIPPED
    elif channel.streak >= (_CALM_VERDICTS if verdict == GOOD and channel.state == NOISY else 2):
        channel.state = verdict
    elif channel.state == CLIPPED:
        channel.state = GOOD
    if verdict == channel.state == GOOD:
        channel.good_seconds += 1
        weight = 1 / min(channel.good_seconds, _USUAL_SECONDS)
        channel.usual_power = channel.usual_power ** (1 - weight) * channel.power**weight + 1e-200
        channel.usual_white = channel.usual_white ** (1 - weight) * channel.white**weight + 1e-200


@inner_kernel
def judge(channels: Array, slow: Array, samples: int, scratch: Array, states: Array) -> None:
    """Fills ``states`` for the second of ``samples`` that has just ended.

    ``slow`` is (channels, samples): the last two seconds without their baseline, at a low rate.
    """
    for c in range(len(channels)):
        _summarise(channels[c], slow[c])
    for kind in (HEART, BRAIN, ABDOMEN):
        others = _neighbours(kind, channels, scratch)
        for c in range(len(channels)):
            channel, states[c] = channels[c], states[c] if kind else MISSING
            if _family(channel) != kind or 2 * channel.count < samples:
                continue
            verdict = GOOD
            if (
                not _is_alive(channel)
                or max(channel.power, channel.last_power) < _FLAT_SHARE * others[0]
            ):
                verdict = FLAT
            elif _is_noisy(c, channels, slow, scratch[0], others):
                verdict = NOISY
            _settle(channel, verdict, _is_alive(channel) and _is_clipped(channel, samples))
            states[c] = channel.state
    for channel in channels:
        channel.last_top, channel.last_bottom = channel.top, channel.bottom
        channel.last_power, channel.top, channel.bottom = channel.power, -np.inf, np.inf
        channel.count = channel.at_top = channel.at_bottom = channel.bends = channel.squares = 0.0
