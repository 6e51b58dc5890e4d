"""The day's total, its peak, and the chance that the peak passes each threshold, from the replicates."""

from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import FloatArray, State
from fpcb_stream.model.band import Ranges
from fpcb_stream.model.calibration.numbers import NumberCalibrator, exceedance, quantiles_of
from fpcb_stream.model.config import ModelConfig

_OBSERVED_SHARE = 0.9  # of a day's slots; with fewer, its total and its peak are not known
_ROUNDING = 1e-4  # units of error
_FAR = 1e30  # units of error, from which a limit cannot matter


class Summary(NamedTuple):
    """One day's total and peak as they went out, and what calibration needs to learn from them."""

    total: Ranges
    peak: Ranges
    exceedance: tuple[float, ...]
    quantiles: FloatArray  # the replicates' own distributions of the total and of the peak
    weights: FloatArray  # (slots,): how many times each counts towards the total

    def dump(self) -> State:
        return self._asdict() | {"total": self.total.dump(), "peak": self.peak.dump()}

    @classmethod
    def load(cls, state: State) -> "Summary":
        total, peak = Ranges.load(state["total"]), Ranges.load(state["peak"])
        return cls(total, peak, tuple(state["exceedance"]), state["quantiles"], state["weights"])


class Summariser:
    """Gives one horizon's summaries, and calibrates the total and the peak each on its own outcomes."""

    def __init__(self, config: ModelConfig) -> None:
        self._config = config
        self._total, self._peak = NumberCalibrator(config.levels), NumberCalibrator(config.levels)

    def issue(
        self, centre: FloatArray, unit: float, errors: FloatArray, slot_weights: FloatArray | None
    ) -> Summary:
        """The replicates are `centre + unit * errors`: (replicates, slots), in the series' units.

        They are never formed, since errors in single precision take half the time.
        """
        weights = np.ones(len(centre)) if slot_weights is None else np.asarray(slot_weights, float)
        real = weights > 0 if weights.any() else weights == 0
        (lowest, highest), count = self._config.limits, float(weights.sum()) or 1
        errors, top = errors.T.copy(), centre[real].max()
        for limit, bound in ((lowest, np.maximum), (highest, np.minimum)):
            if abs(limit - top) < _FAR * unit:
                bound(errors, ((limit - centre) / unit).astype(errors.dtype)[:, None], out=errors)
        totals = centre @ weights + unit * (weights.astype(errors.dtype) @ errors).astype(float)
        errors += ((centre - top) / unit).astype(errors.dtype)[:, None]
        peaks = top + unit * (errors if real.all() else errors[real]).max(axis=0).astype(float)
        totals = _snapped(quantiles_of(totals), count * lowest, count * highest, count * unit)
        peaks = _snapped(quantiles_of(peaks), lowest, highest, unit)
        peak, thresholds = self._peak.calibrate(peaks), self._config.thresholds
        return Summary(
            self._total.ranges(self._total.calibrate(totals), (count * lowest, count * highest)),
            self._peak.ranges(peak, (lowest, highest)),
            exceedance(peak, thresholds, highest) if thresholds else (),
            np.array([totals, peaks]),
            weights,
        )

    def learn(self, issued: Summary, curve: FloatArray, observed: FloatArray, day: int) -> None:
        """`observed` is NaN where the day was not measured, and `curve` has those gaps filled."""
        real = issued.weights > 0
        if real.any() and np.isfinite(observed[real]).mean() >= _OBSERVED_SHARE:
            self._total.learn(issued.quantiles[0], issued.total, float(curve @ issued.weights), day)
            self._peak.learn(issued.quantiles[1], issued.peak, float(curve[real].max()), day)

    def dump(self) -> State:
        return {"total": self._total.dump(), "peak": self._peak.dump()}

    def load(self, state: State) -> None:
        self._total.load(state["total"])
        self._peak.load(state["peak"])


def _snapped(quantiles: FloatArray, lowest: float, highest: float, unit: float) -> FloatArray:
    """Put back on a limit what rounding has moved off it, or a day that stays there would count as a miss."""
    for limit in (lowest, highest):
        quantiles[np.abs(quantiles - limit) < _ROUNDING * unit] = limit
    return quantiles
