"""The errors of past forecasts, which the network reads and the bootstrap draws from.

A day's error is kept in the table as 16-bit multiples of a step of its own. That is ample for a band, and
takes a quarter of the bytes.
"""

from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import FloatArray, IntArray
from fpcb_stream.model import kernel
from fpcb_stream.model.history import History
from fpcb_stream.model.repairs import Repairs

_RESOLUTION = 1e-9  # of the forecast; a smaller error is rounding


class Errors(NamedTuple):
    """Observed minus forecast, on usable days of the window, oldest first."""

    rows: IntArray  # (days,), into the history
    values: FloatArray  # (days, slots)


def keep_error(history: History, column: str, error: FloatArray, bits: int = 16) -> None:
    """Put the error of the history's last day in this column. With 8 `bits`, it takes half the room."""
    table, day, multiples = history.table, history.last_day, np.empty(len(error), np.int16)
    step = kernel.pack_errors(errors=np.ascontiguousarray(error, float), bits=bits, multiples=multiples)
    table.put(day, column, multiples)
    table.put(day, f"{column}_step", np.float64(step))


def settle_errors(history: History, column: str) -> None:
    """Shrink the errors that a lasting jump of level caused to the size of those since, once it has lasted.

    They will not come again, and the network would correct its forecasts for them for a month.
    """
    multiples, steps = history.column(column), history.column(f"{column}_step")
    settled = np.empty(len(steps), bool)
    if step := kernel.find_settled(
        curves=history.curves, usable=history.usable, multiples=multiples, steps=steps, settled=settled
    ):
        for row in np.flatnonzero(settled).tolist():
            history.table.put(history.first_day + row, f"{column}_step", np.float64(step))


def past_errors(
    history: History, column: str, repairs: Repairs, first_slot: int = 0, has_unit: bool = True
) -> Errors:
    """Return a column's errors on the days that are still usable, moved to the history's clock.

    Parameters
    ----------
    first_slot
        The slot at which this column's errors begin.
    has_unit
        Whether they are in the series' unit, so that a change of unit makes the earlier ones useless.
    """
    if column not in history.table:
        return Errors(np.empty(0, dtype=int), np.empty((0, history.curves.shape[1] - first_slot)))
    wanted, multiples = history.window_rows(), history.column(column)
    for change in repairs.changes:
        days = history.first_day + wanted
        wanted = wanted[~change.spoils(days) & ((days > change.day) | (not has_unit))]
    rows, values = np.empty_like(wanted), np.empty((len(wanted), multiples.shape[1]))
    count = kernel.unpack_errors(
        multiples=multiples, steps=history.column(f"{column}_step"), wanted=wanted, rows=rows, errors=values
    )
    rows, values = rows[:count], values[:count]
    if history.utc_offset is not None and count:
        whole = np.pad(values, ((0, 0), (first_slot, 0)), mode="edge") if first_slot else values
        values = np.ascontiguousarray(history.realign(whole, rows)[:, first_slot:])
    return Errors(rows, values)


def is_inexact(forecast: FloatArray, curve: FloatArray) -> bool:
    """Whether a day differs from its forecast by more than rounding."""
    return bool(kernel.largest_size(values=curve - forecast) > resolution(forecast))


def resolution(forecast: FloatArray) -> float:
    """Return the least error that is more than rounding."""
    largest: float = kernel.largest_size(values=np.asarray(forecast, float).ravel())
    return max(_RESOLUTION * largest, 1e-100)
