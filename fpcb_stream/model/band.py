"""What a forecast returns: the day's curve with its bands, and ranges for its total and its peak."""

from dataclasses import dataclass

import numpy as np

from fpcb_stream.arrays import FloatArray, State


@dataclass(frozen=True)
class Ranges:
    """A forecast of one number, such as the day's total, with a range for each level.

    Attributes
    ----------
    forecast
        The median.
    lower, upper
        The ends of each level's range.
    calibrated
        Whether each level has had days enough to be calibrated on.
    """

    forecast: float
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    calibrated: tuple[bool, ...]

    def dump(self) -> State:
        return dict(vars(self))

    @classmethod
    def load(cls, state: State) -> "Ranges":
        return cls(state["forecast"], *(tuple(state[name]) for name in ("lower", "upper", "calibrated")))


@dataclass(frozen=True, eq=False)
class Band:
    """A day's forecast, and a band around it for each level.

    Attributes
    ----------
    forecast
        The point forecast: (slots,).
    lower, upper
        The bands' edges: (levels, slots).
    levels
        The share of days on which each band should hold the whole curve.
    calibrated
        Whether each level has had days enough to be calibrated on.
    warnings
        Codes for whatever makes this band less trustworthy than usual.
    method
        The predictor and the band method, such as `arh-rkhs+mes`.
    history_days
        How many usable days it was made from.
    total, peak
        The sum of the day's slots, and the greatest of them. None in an intraday update.
    peak_slot
        The slot in which the peak is expected.
    exceedance
        The chance that the peak passes each of the configuration's `thresholds`.
    """

    forecast: FloatArray
    lower: FloatArray
    upper: FloatArray
    levels: tuple[float, ...]
    calibrated: tuple[bool, ...]
    warnings: tuple[str, ...]
    method: str
    history_days: int
    total: Ranges | None = None
    peak: Ranges | None = None
    peak_slot: int | None = None
    exceedance: tuple[float, ...] = ()

    def dump(self) -> State:
        """The band as arrays and JSON values, which `load` turns back into an equal band."""
        state = {name: getattr(self, name) for name in (*_TUPLES, "method", "history_days", "peak_slot")}
        state["curves"] = np.vstack([self.forecast, self.lower, self.upper])
        return state | {"total": self.total and self.total.dump(), "peak": self.peak and self.peak.dump()}

    @classmethod
    def load(cls, state: State) -> "Band":
        """The band that `dump` saved."""
        lower, upper = np.split(state["curves"][1:], 2)
        return cls(
            state["curves"][0],
            lower,
            upper,
            method=state["method"],
            history_days=state["history_days"],
            total=state["total"] and Ranges.load(state["total"]),
            peak=state["peak"] and Ranges.load(state["peak"]),
            peak_slot=state["peak_slot"],
            **{name: tuple(state[name]) for name in _TUPLES},
        )


_TUPLES = ("levels", "calibrated", "warnings", "exceedance")
