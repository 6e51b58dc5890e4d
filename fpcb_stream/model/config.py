"""What a forecaster is built from."""

import math
import zlib
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np

from fpcb_stream.model import registry
from fpcb_stream.model.context import SATURDAY, SUNDAY
from fpcb_stream.model.transforms import TRANSFORMS


def _within(default: Any, **bounds: float) -> Any:
    return field(default=default, metadata=bounds)


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """The keys that a series' settings and `ModelConfig` share. docs/settings.md describes each.

    The settings take each key's type, default and bounds from here.
    """

    levels: tuple[float, ...] = _within((0.8, 0.9, 0.95), min_length=1, max_length=10)
    quantiles: tuple[float, ...] = _within((), max_length=25)
    horizon_days: int = _within(1, ge=1, le=7)
    window_days: int = _within(365, ge=3, le=3660)
    warmup_days: int = _within(7, ge=3)
    bootstrap: int = _within(1000, ge=10, le=100_000)
    seed: int = _within(0, ge=0)
    sigma: float | None = _within(None, gt=0)
    dimension: int | None = _within(None, ge=1)
    ridge: float | None = _within(None, ge=0)
    calibrate: bool = True
    predictor: str = "arh-rkhs"
    band: str = "mes"
    preset: Literal["default", "paper"] = "default"
    transform: Literal["none", "sqrt", "log1p", "auto"] = "none"


@dataclass(frozen=True, kw_only=True)
class ModelConfig(ModelOptions):
    """What a `Forecaster` is built from: the keys of `ModelOptions`, and the facts of one series.

    Parameters
    ----------
    slots
        The number of values in a day's curve.
    slot_minutes
        The length of a slot. It is needed only where the slots cover less than the whole day.
    name
        Seeds the bootstrap, with `seed` and the day.
    lower_limit, upper_limit
        Values that the series cannot pass.
    covariate_count
        The number of rows in each `DayContext.covariates`.
    thresholds
        Values whose passing matters.
    weekend
        The weekdays on which the series rests, from 0 on Monday. None finds them from its curves.
    usual_weekend
        The rest days until the curves show others.
    predictor_options
        Whatever the predictor takes beside these, such as the `model` of `chronos`.

    >>> ModelConfig(slots=24, slot_minutes=30, weekend=(4, 5)).whole_day
    False
    """

    slots: int = 48
    slot_minutes: float | None = None
    name: str = ""
    lower_limit: float | None = None
    upper_limit: float | None = None
    covariate_count: int = 0
    thresholds: tuple[float, ...] = ()
    weekend: tuple[int, ...] | None = None
    usual_weekend: tuple[int, ...] = (SATURDAY, SUNDAY)
    predictor_options: dict[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        for key in ("levels", "quantiles"):
            shares = tuple(map(float, getattr(self, key)))
            if not all(one < other for one, other in pairwise((0, *shares, 1))):
                raise ValueError(f"{key} must ascend, between 0 and 1, and {shares} do not")
            object.__setattr__(self, key, shares)
        if not self.levels:
            raise ValueError("levels must ascend, between 0 and 1, and there must be at least one")
        for key in ("slots", "window_days", "warmup_days", "horizon_days", "bootstrap"):
            if getattr(self, key) < 1:
                raise ValueError(f"{key} must be at least 1")
        if self.slot_minutes is not None and not 0 < self.slots * self.slot_minutes <= 1440:
            raise ValueError(f"{self.slots} slots of {self.slot_minutes} minutes do not fit in a day")
        registry.check_name("predictor", self.predictor)
        registry.check_name("band", self.band)
        if self.transform not in (*TRANSFORMS, "auto"):
            raise ValueError(f"transform must be one of {', '.join(TRANSFORMS)}, auto")
        if self.preset == "paper" and self.predictor not in registry.PREDICTORS:
            raise ValueError(f"preset 'paper' takes only the predictors {', '.join(registry.PREDICTORS)}")
        for key in ("weekend", "usual_weekend"):
            if (days := getattr(self, key)) is not None:
                if not set(days) < set(range(7)):
                    raise ValueError(f"{key} must hold at most six weekdays, from 0 (Monday) to 6")
                object.__setattr__(self, key, tuple(sorted(set(days))))

    def named(self, name: str) -> Self:
        """Return a copy for the series of this name. Unlike `dataclasses.replace`, it checks nothing."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), name=name)
        return copy

    def rng(self, day: int, *purpose: int) -> np.random.Generator:
        """The random numbers of one day of this series, which are the same in every process."""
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
        """The lower and the upper limit, each infinite if there is none."""
        return (
            -math.inf if self.lower_limit is None else self.lower_limit,
            math.inf if self.upper_limit is None else self.upper_limit,
        )
