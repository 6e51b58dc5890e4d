"""A band for the rest of a day, given its first slots."""

import numpy as np

from fpcb_stream.arrays import FloatArray, State
from fpcb_stream.model.bands.base import Shape
from fpcb_stream.model.calibration import Calibrator, Issued, nest
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.forecaster import Band

MEMORY_DAYS = 365
FEWEST_DAYS = 10


class IntradayUpdater:
    def __init__(self, config: ModelConfig) -> None:
        self.config = config
        self._errors: FloatArray = np.empty((0, config.slots), dtype=np.float32)
        self._calibrators: dict[int, Calibrator] = {}
        self._pending: dict[tuple[int, int], Issued] = {}

    def update(self, day: int, first_slot: int, seen: FloatArray, band: Band) -> Band:
        rest = slice(first_slot, None)
        forecast, shape = band.forecast[rest], Shape(band.lower[:, rest], band.upper[:, rest])
        if len(self._errors) >= FEWEST_DAYS and np.isfinite(seen[:first_slot]).any():
            x, y = self._errors[:, :first_slot].astype(float), self._errors[:, rest].astype(float)
            gram = x.T @ x
            ridge = np.trace(gram) / len(x) + 1e-300
            solve = np.linalg.solve(gram + ridge * np.eye(first_slot), x.T)
            left = (y - x @ solve @ y) / (1 - np.einsum("ij,ji->i", x, solve))[:, None]
            forecast = forecast + _filled((seen - band.forecast)[:first_slot]) @ solve @ y
            half = np.tile(2.5 * left.std(axis=0), (len(band.levels), 1))
            shape = Shape(forecast - half, forecast + half)
        calibrator = self._calibrators.setdefault(first_slot, Calibrator(self.config.levels))
        issued = self._pending[day, first_slot] = calibrator.issue(forecast, shape, self.config.limits)
        whole = np.concatenate([band.forecast[:first_slot], issued.forecast])
        edges = Shape(
            np.hstack([band.lower[:, :first_slot], issued.lower]),
            np.hstack([band.upper[:, :first_slot], issued.upper]),
        )
        return Band(
            whole,
            *nest(whole, edges, self.config.limits),
            band.levels,
            calibrator.calibrated,
            band.warnings,
            f"{band.method}+update",
            band.history_days,
        )

    def settle(self, day: int, curve: FloatArray, band: Band) -> None:
        for key in sorted(key for key in self._pending if key[0] <= day):
            issued = self._pending.pop(key)
            if key[0] == day:
                self._calibrators[key[1]].learn(issued, curve[key[1] :])
        errors = np.vstack([self._errors, _filled(curve - band.forecast)], dtype=np.float32)
        self._errors = errors[-MEMORY_DAYS:]

    def dump(self) -> State:
        return {
            "errors": self._errors,
            "calibrators": {str(slot): calibrator.dump() for slot, calibrator in self._calibrators.items()},
            "pending": {f"{day}/{slot}": issued.dump() for (day, slot), issued in self._pending.items()},
        }

    def load(self, state: State) -> None:
        self._errors = state["errors"]
        self._calibrators = {int(slot): Calibrator(self.config.levels) for slot in state["calibrators"]}
        for slot, calibrator in self._calibrators.items():
            calibrator.load(state["calibrators"][str(slot)])
        self._pending = {}
        for key, saved in state["pending"].items():
            day, first_slot = map(int, key.split("/"))
            self._pending[day, first_slot] = Issued.load(saved)


def _filled(values: FloatArray) -> FloatArray:
    slots, known = np.arange(len(values)), np.isfinite(values)
    filled: FloatArray = np.interp(slots, slots[known], values[known])
    return filled
