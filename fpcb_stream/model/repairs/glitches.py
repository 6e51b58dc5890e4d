"""Finds values that a sensor cannot have measured, and leaves real rare peaks alone.

A real peak lasts a while, or has lesser peaks between it and the ordinary days, or rises from a series that
is otherwise idle. A glitch is a logger's code for an error, or lies beyond a wide gap in the days' extremes.
"""

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray, IntArray

# Runs of nines, a 1-Wire thermometer's error, and the ends of integer registers with up to three decimals.
_REGISTERS = np.outer([2**15 - 1, 2**15, 2**16 - 1, 2**31, 2**32], [1, 0.1, 0.01, 0.001]).ravel()
_EITHER_SIGN = np.array([999.9, 9999, 9999.9, 99999, 999999, *_REGISTERS[_REGISTERS > 300]])
_CODES = np.unique([*_EITHER_SIGN, *-_EITHER_SIGN, -999, -127, -99.9])
_CODE_BORDERS = (_CODES[1:] + _CODES[:-1]) / 2
_CODE_DISTANCE = 2.0  # in ordinary ranges: any nearer, and such a value may be a measurement
# How many times as far out as the next day's extreme a glitch lies. Price spikes and storms in the training
# corpus seldom leave such gaps.
_BRIEF_GAP, _DROPOUT_GAP, _LASTING_GAP, _IDLE_GAP = 20.0, 8.0, 1e3, 1e6
_BRIEF_SHARE = 1 / 12  # of a day's slots
_LONGEST_RUN = 2  # days; what goes on for longer is a new level
_FEWEST_DAYS = 3
_ACTIVE_CORRELATION = 0.3  # between neighbouring slots; an idle series has only noise


def find_glitches(curves: FloatArray, ranked: FloatArray, unusual: BoolArray) -> tuple[IntArray, IntArray]:
    """The rows and slots of the glitches. `ranked` is `curves`, with each day's values sorted.

    On the days that are known to be `unusual`, only an error code is a glitch.
    """
    nothing = np.empty(0, dtype=int)
    if len(curves) < _FEWEST_DAYS:
        return nothing, nothing
    extremes, found = ranked[:, [0, -1]], None
    if _is_code(extremes).any():
        found = _codes(curves)
        if found.any():
            curves = np.where(found, np.median(curves[~found]), curves)
            extremes = np.column_stack([curves.min(axis=1), curves.max(axis=1)])
    ordered = np.sort(extremes, axis=0)
    bottom, top = ordered[len(curves) // 2].tolist()
    for sign, distances, near, far in (
        (1, ordered[:, 1] - bottom, bottom, top),
        (-1, top - ordered[::-1, 0], -top, -bottom),
    ):
        # A series that stays far from zero can drop out towards it, by less than its own size.
        dropout = far < 0
        ordinary = far - near if dropout else max(far - near, abs(far))
        distances = np.maximum(distances[len(curves) // 2 :], ordinary)
        gap = _DROPOUT_GAP if dropout else _BRIEF_GAP
        for reach in distances[:-1][distances[1:] > gap * distances[:-1]].tolist():
            if reach > 0:
                beyond = _beyond((sign * curves - near) / reach, gap, dropout) & ~unusual[:, None]
                found = beyond if found is None else found | beyond
    if found is None:
        return nothing, nothing
    rows, slots = np.nonzero(found)
    return rows, slots


def _is_code(values: FloatArray) -> BoolArray:
    nearest = _CODES[np.searchsorted(_CODE_BORDERS, values)]
    return np.asarray(np.abs(values / nearest - 1) < 1e-6)


def _codes(curves: FloatArray) -> BoolArray:
    """The error codes that lie well outside the other values' range."""
    coded = _is_code(curves)
    others = curves[~coded]
    if not others.size:
        return np.zeros_like(coded)
    low, high = np.quantile(others, [0.005, 0.995])
    margin = _CODE_DISTANCE * (high - low)
    return np.asarray(coded & ((curves < low - margin) | (curves > high + margin)))


def _beyond(distances: FloatArray, gap: float, dropout: bool) -> BoolArray:
    """The glitches past one gap. `distances` are scaled so that the days short of it reach 1 at most."""
    peaks, outside = distances.max(axis=1), distances > np.sqrt(gap)
    ordinary = np.flatnonzero(peaks < np.sqrt(gap))
    active = _is_active(distances[ordinary[np.argsort(peaks[ordinary])[-8:]]])
    slots = distances.shape[1]
    brief = outside.sum(axis=1) <= round(_BRIEF_SHARE * slots) if active or dropout else False
    vast = peaks > (_LASTING_GAP if active else _IDLE_GAP)
    edges = np.flatnonzero(np.diff(vast, prepend=False, append=False)).reshape(-1, 2)
    for start, stop in edges[edges[:, 1] - edges[:, 0] > _LONGEST_RUN]:
        vast[start:stop] &= outside[start:stop].mean(axis=1) <= 0.25
    glitches: BoolArray = outside & (brief | vast)[:, None]
    return glitches


def _is_active(curves: FloatArray) -> bool:
    """Whether these days have a pattern, as opposed to noise about a level."""
    centred = curves - curves.mean(axis=1, keepdims=True)
    return bool((centred[:, 1:] * centred[:, :-1]).sum() > _ACTIVE_CORRELATION * (centred**2).sum())
