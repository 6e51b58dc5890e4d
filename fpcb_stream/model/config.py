"""What a forecaster is built from."""

import math
import zlib
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fpcb_stream.model.registry import BANDS, PREDICTORS
from fpcb_stream.model.transforms import TRANSFORMS


@dataclass(frozen=True, kw_only=True)
class ModelConfig:
    """The series settings that shape the model, under the same names."""

    slots: int = 48
    slot_minutes: float | None = None  # needed only where the slots cover less than the whole day
    name: str = ""  # seeds the bootstrap, with `seed` and the day
    levels: tuple[float, ...] = (0.8, 0.9, 0.95)  # ascending
    window_days: int = 365
    warmup_days: int = 14
    horizon_days: int = 1
    bootstrap: int = 1000
    seed: int = 0
    sigma: float | None = None
    dimension: int | None = None
    ridge: float | None = None
    calibrate: bool = True
    predictor: str = "arh-rkhs"
    band: str = "mes"
    preset: Literal["default", "paper"] = "default"
    transform: Literal["none", "sqrt", "log1p", "auto"] = "none"
    lower_limit: float | None = None
    upper_limit: float | None = None
    covariate_count: int = 0
    thresholds: tuple[float, ...] = ()  # values whose passing matters

    def __post_init__(self) -> None:
        levels = list(self.levels)
        if not levels or levels != sorted(set(levels)) or not 0 < levels[0] <= levels[-1] < 1:
            raise ValueError(f"levels must ascend, between 0 and 1, and {self.levels} do not")
        for key in ("slots", "window_days", "warmup_days", "horizon_days", "bootstrap"):
            if getattr(self, key) < 1:
                raise ValueError(f"{key} must be at least 1")
        for key, known in (("predictor", PREDICTORS), ("band", BANDS), ("transform", [*TRANSFORMS, "auto"])):
            if getattr(self, key) not in known:
                raise ValueError(f"{key} must be one of {', '.join(known)}")

    def rng(self, day: int, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(self.name.encode()), day, *purpose])

    @property
    def slot_hours(self) -> float:
        """The length of one slot."""
        return self.slot_minutes / 60 if self.slot_minutes else 24 / self.slots

    @property
    def whole_day(self) -> bool:
        """Whether the slots cover all 24 hours, so that one day's last is followed by the next's first."""
        return math.isclose(self.slots * self.slot_hours, 24)

    @property
    def limits(self) -> tuple[float, float]:
        return (
            -math.inf if self.lower_limit is None else self.lower_limit,
            math.inf if self.upper_limit is None else self.upper_limit,
        )
