"""The first 32 patient features as plain formulas. Models that users have trained rely on them."""

import math

import numpy as np

from streamecg.heart.labels.segments import BEFORE, LENGTH, RATE

_KEPT = 96


def _zone(start, end):
    return slice(BEFORE + round(start * RATE), BEFORE + round(end * RATE))


_P, _QRS, _T = _zone(-0.26, -0.06), _zone(-0.08, 0.1), _zone(0.1, 0.36)


def _projection(zone, order, smooth):
    """Cuts out a zone, smooths it and takes away its trend."""
    size = zone.stop - zone.start
    trend = np.linalg.qr(np.vander(np.linspace(-1, 1, size), order))[0]
    near = np.maximum(smooth - np.abs(np.arange(LENGTH)[:, None] - np.arange(LENGTH)[zone]), 0)
    return near / near.sum(axis=0) @ (np.eye(size) - trend @ trend.T)


_PROJECTIONS = _projection(_P, 2, 3), _projection(_QRS, 1, 1), _projection(_T, 1, 4)


def _middle(values, share=0.5):
    return float(np.sort(values)[int(share * len(values))])


def _log_ratio(a, b, limit=1.0):
    return min(max(math.log((a + 1e-150) / (b + 1e-150)), -limit), limit)


def _likeness(a, b):
    return float(a @ b) / math.sqrt(float(a @ a) * float(b @ b) + 1e-300)


def _unlike(likeness):
    """Spreads out the correlations near 1, where the differences are."""
    return math.log(1.02 - likeness)


def _widths(qrs):
    """The complex's extent in time, and its size over its steepness."""
    slope = qrs[2:] - qrs[:-2]
    energy = slope * slope
    total = float(energy.sum()) + 1e-300
    size = float(np.abs(slope).sum())
    return math.log(size * size / total + 1), _log_ratio(float(qrs @ qrs), total, 5) / 2


class PlainFeatures:
    def __init__(self):
        self._zones = [np.zeros((_KEPT, part.shape[1])) for part in _PROJECTIONS]
        self._alike = np.zeros((_KEPT, _KEPT))
        # The interval before each beat and after it, how early it was, its width and its norm.
        self._facts = np.zeros((5, _KEPT))
        self._count = 0

    def describe(self, segment, before, after):
        """``before`` and ``after`` are the intervals around the beat in seconds, or NaN."""
        slot, count = self._count % _KEPT, min(self._count + 1, _KEPT)
        self._count += 1
        order = (slot - np.arange(count)) % _KEPT  # newest first
        intervals, afters, earliness, widths, norms = self._facts[:, :count]
        fallback = _middle(intervals[order[1:9]]) if count > 1 else after if after == after else 0.8
        before, after = (fallback if rr != rr else min(rr, 2.5) for rr in (before, after))
        for zone, projection in zip(self._zones, _PROJECTIONS):
            zone[slot] = segment @ projection
        p, qrs, t = (zone[:count] for zone in self._zones)
        width, slow = _widths(qrs[slot])
        intervals[slot], afters[slot], widths[slot] = before, after, width
        norms[slot] = math.sqrt(float(qrs[slot] @ qrs[slot])) + 1e-150
        history = intervals[order]
        usual = float(history[:16].mean())
        earliness[slot] = _log_ratio(before, usual)
        likeness = qrs @ qrs[slot] / (norms * norms[slot])
        self._alike[slot, :count] = self._alike[:count, slot] = likeness > 0.92

        # The patient's own normal beat: common, on time and narrow.
        alike = self._alike[:count, :count]
        votes = alike @ (np.exp(5 * np.minimum(earliness, 0.05)) * np.exp(-2 * widths))
        normal = np.flatnonzero(alike[votes.argmax()]) if votes.any() else order
        timely = normal[earliness[normal] >= _middle(earliness[normal])]
        own_p = p[timely].mean(axis=0)
        own_qrs = qrs[normal].mean(axis=0)
        own_t = t[normal].mean(axis=0)
        misses = [
            np.sum((z - own) ** 2, axis=1) for z, own in ((p, own_p), (qrs, own_qrs), (t, own_t))
        ]
        p_odd, qrs_odd, t_odd = (_log_ratio(m[slot], _middle(m[normal]), 6) for m in misses)
        own_width, own_slow = _widths(own_qrs)
        is_normal = np.zeros(count, bool)
        is_normal[normal] = True
        steady = history[:-1][is_normal[order[:-1]] & is_normal[order[1:]]][1:9]
        expected = _middle(steady) if len(steady) else usual
        changes = np.abs(np.diff(np.log(history[1:26]))) if count > 3 else np.full(1, 0.05)
        last, earlier = history[min(1, count - 1)], history[min(2, count - 1)]
        similarity = np.maximum(likeness - 0.9, 0) + 1e-9
        p_similarity = (
            np.exp(-np.sum((p - p[slot]) ** 2, axis=1) / (_middle(misses[0], 0.3) + 1e-100))
            * similarity
        )
        p_similarity[slot] *= 0.1
        p_power = float(own_p @ own_p) + 1e-300
        return np.array(
            [
                math.log(usual),
                earliness[slot],
                _log_ratio(before, expected),
                _log_ratio(before, _middle(history, 0.85)),
                _log_ratio(before, last),
                _log_ratio(after, expected),
                _log_ratio(after, before),
                _log_ratio(last, expected),
                _log_ratio(earlier, expected),
                math.asinh(_log_ratio(before, expected) / (_middle(changes, 0.3) + 0.01)),
                math.log(_middle(changes) + 0.01),
                math.log(_middle(changes, 0.2) + 0.005),
                _unlike(_likeness(qrs[slot], own_qrs)),
                _log_ratio(
                    misses[1][slot] + 0.01 * float(own_qrs @ own_qrs), float(own_qrs @ own_qrs), 5
                ),
                qrs_odd,
                _unlike(_likeness(t[slot], own_t)),
                t_odd,
                _log_ratio(norms[slot], _middle(norms[normal])),
                width,
                width - own_width,
                slow,
                slow - own_slow,
                _unlike(likeness[order[min(1, count - 1)]]),
                math.sqrt(alike[slot].mean()),
                float(similarity @ earliness / similarity.sum()),
                _log_ratio(float(similarity @ afters), float(similarity @ intervals)),
                _likeness(p[slot], own_p),
                math.asinh(min(max(float(p[slot] @ own_p) / p_power, -3), 3)),
                p_odd,
                _log_ratio(_middle(misses[0][timely]), p_power, 3),
                float(p_similarity @ earliness / (p_similarity.sum() + 1e-300)),
                _log_ratio(float(history[:4].mean()), _middle(history, 0.7)),
            ]
        )
