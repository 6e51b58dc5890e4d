"""Moving days from one clock to another, for series that follow the sun."""

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray


def move_days(values: FloatArray, shifts: FloatArray, joined: BoolArray | None = None) -> FloatArray:
    """Move each day's values later by its own number of slots, which may be negative or a fraction.

    Parameters
    ----------
    values
        (days, ..., slots).
    shifts
        (days,).
    joined
        (days - 1,): whether each day runs on into the next. If so, the slots that a move uncovers are taken
        from the neighbour. Otherwise they repeat the day's own first or last value.

    >>> move_days(np.array([[1.0, 2, 3], [4, 5, 6]]), np.array([1, 1]), joined=np.array([True]))
    array([[1., 1., 2.],
           [3., 4., 5.]])
    """
    if not shifts.any():
        return values
    slots, moved = values.shape[-1], values.copy()
    for shift in np.unique(shifts[shifts != 0]).tolist():
        rows, step = np.flatnonzero(shifts == shift), -1 if shift > 0 else 1
        own = values[rows]
        beyond = np.repeat(own[..., :1] if shift > 0 else own[..., -1:], slots, axis=-1)
        if joined is not None:
            has_neighbour = np.pad(joined, 1)[rows + (step > 0)]
            beyond[has_neighbour] = values[rows[has_neighbour] + step]
        both = np.concatenate([beyond, own] if shift > 0 else [own, beyond], axis=-1)
        start = float(np.clip((slots if shift > 0 else 0) - shift, 0, slots))
        first, fraction = int(start), start % 1
        part = both[..., first : first + slots]
        if fraction:
            part = (1 - fraction) * part + fraction * both[..., first + 1 : first + 1 + slots]
        moved[rows] = part
    return moved
