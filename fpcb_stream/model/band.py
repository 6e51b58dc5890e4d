"""What a forecast returns: the day's curve with its bands, and ranges for its total and its peak."""

from dataclasses import dataclass, field

import numpy as np

from fpcb_stream.arrays import FloatArray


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

    def divided_by(self, divisor: float) -> "Ranges":
        """Return the ranges of this number over a positive `divisor`."""
        lower, upper = (tuple(end / divisor for end in ends) for ends in (self.lower, self.upper))
        return Ranges(self.forecast / divisor, lower, upper, self.calibrated)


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
    informed
        Whether the forecast knew more than the history: covariates, or a forecast of your own.
    is_external
        Whether the forecast is your own.
    quantiles
        A curve for each of the configuration's `quantiles`, which lies above that share of the values:
        (quantiles, slots). They never cross. Unlike a band, they promise nothing of a whole day.
    mean
        The mean of the day's slots. None in an intraday update.
    running_total
        The sum of the slots of every day from horizon 1 to this one. None in an intraday update.
    effects
        How far each covariate moved the forecast from what it would be with that covariate at its recent
        usual values, in the series' units: (covariates, slots). None if the forecast used no covariates.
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
    informed: bool = False
    is_external: bool = False
    quantiles: FloatArray = field(default_factory=lambda: np.empty((0, 0)))
    mean: Ranges | None = None
    running_total: Ranges | None = None
    effects: FloatArray | None = None
