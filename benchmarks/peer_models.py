"""Other forecasters, each giving tomorrow's forecast and its own pointwise 90% interval.

They need `pip install -e ".[peers]"`.
"""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model.history import fill_gaps


class Peer(Protocol):
    """Another forecaster."""

    def forecast(self, curves: FloatArray) -> FloatArray:
        """The lower edge, forecast and upper edge (3, slots) of the day after `curves`, which only grow."""
        ...


def _context(curves: FloatArray) -> FloatArray:
    return curves[-(56 if curves.shape[1] <= 24 else 35) :].ravel()


class Chronos:
    """One of Amazon's pretrained models, given the last `days` days or `points` values."""

    def __init__(self, model: str, days: int | None = None, points: int | None = None) -> None:
        import torch
        from chronos import BaseChronosPipeline

        torch.set_num_threads(1)
        self._pipeline = BaseChronosPipeline.from_pretrained(f"amazon/{model}", device_map="cpu")
        self._days, self._points = days, points
        # The Bolt models were trained on no quantile past the deciles.
        self._quantiles = [0.1, 0.5, 0.9] if "bolt" in model else [0.05, 0.5, 0.95]

    def forecast(self, curves: FloatArray) -> FloatArray:
        import torch

        slots, points = curves.shape[1], self._points or (self._days or 0) * curves.shape[1]
        context = torch.tensor(curves.ravel()[-points:] if points else _context(curves), dtype=torch.float32)
        quantiles, _ = self._pipeline.predict_quantiles([context], slots, quantile_levels=self._quantiles)
        return np.sort(quantiles[0].reshape(slots, 3).numpy().T.astype(float), axis=0)


class Mstl:
    """statsforecast's MSTL, with daily and weekly seasons."""

    def forecast(self, curves: FloatArray) -> FloatArray:
        from statsforecast.models import MSTL

        slots = curves.shape[1]
        result = MSTL(season_length=[slots, 7 * slots]).forecast(
            fill_gaps(_context(curves)), slots, level=[90]
        )
        return np.array([result["lo-90"], result["mean"], result["hi-90"]])


class Snarimax:
    """(2, 0, 0)(1, 1, 0) with a daily season, learned online. It has no interval of its own."""

    def __init__(self) -> None:
        self._model = None
        self._days = 0

    def forecast(self, curves: FloatArray) -> FloatArray:
        from river.time_series import SNARIMAX

        slots = curves.shape[1]
        if self._model is None:
            self._model = SNARIMAX(p=2, d=0, q=0, m=slots, sp=1, sd=1)
            # Its gradient steps suit values near 1.
            self._unit = float(np.nanstd(curves)) or 1.0
        for value in fill_gaps(curves.ravel())[self._days * slots :]:
            self._model.learn_one(value / self._unit)
        self._days = len(curves)
        forecast = np.array(self._model.forecast(slots)) * self._unit
        # An online fit can be unstable for a while.
        return np.tile(np.clip(np.nan_to_num(forecast), np.nanmin(curves), np.nanmax(curves)), (3, 1))


PEERS: dict[str, Callable[[], Peer]] = {
    "chronos-2-long": partial(Chronos, "chronos-2", days=170),
    "chronos-2": partial(Chronos, "chronos-2"),
    "chronos-bolt-tiny": partial(Chronos, "chronos-bolt-tiny", points=2048),
    "mstl": Mstl,
    "snarimax": Snarimax,
}
