"""Which series the network learns from, and under which settings."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import holidays
import numpy as np

from fpcb_stream.arrays import FloatArray
from training.corpus import Series
from training.covariates import aligned, informed_series, own_covariates
from training.simulated import simulate, simulate_changeable
from training.variations import error_size, vary, with_dropouts, with_faults, with_gaps

_SIMULATED_SHARE, _INFORMED_SHARE = 0.1, 0.33
_YOUNG_SHARE, _YOUNG_DAYS = 0.55, 45
_OTHER_PREDICTORS = ["mean", "persistence", "seasonal"]


@dataclass(frozen=True, eq=False)
class Run:
    """A series, and how the model is set up as it walks through it."""

    series: Series
    weight: float = 1.0  # how often its days are drawn
    settings: dict[str, Any] = field(default_factory=dict)  # of `ModelConfig`
    special_days: frozenset[int] = frozenset()
    covariates: FloatArray | None = None  # (days, covariates, slots)
    forecasts: FloatArray | None = None  # (days, slots): a user's own
    horizon: int = 1  # the last that is issued
    update_slot: int = 0  # the first slot of an intraday update, or 0 for none
    updates_tomorrow: bool = False  # whether that update renews the next day's band too
    first_band: int = 0  # earlier rows are only fitted, as when a horizon is added to an old series


def plan_runs(corpus: Sequence[Series], varied_days: int, rng: np.random.Generator) -> Iterator[Run]:
    """Each series as it is, and then variations and simulations until they add up to `varied_days`."""
    siblings = Counter(series.source for series in corpus)
    chances = np.array([siblings[series.source] ** -0.5 for series in corpus])
    for series, chance in zip(corpus, chances / chances.mean(), strict=True):
        yield Run(series, chance, {"warmup_days": 7})
        if series.covariates:
            yield Run(series, chance, covariates=aligned(own_covariates(series, corpus), series))
    while varied_days > 0:
        run = _varied_run(corpus[rng.choice(len(corpus), p=chances / chances.sum())], corpus, rng)
        varied_days -= len(run.series.curves)
        yield run


def plan_simulated_runs(days: int, rng: np.random.Generator) -> Iterator[Run]:
    """So many days of simulations whose noise or level keeps changing, and as many of the steady kinds."""
    for kind in (simulate_changeable, simulate):
        left = days
        while left > 0:
            series, length = kind(rng), int(rng.choice([_YOUNG_DAYS, _YOUNG_DAYS, 150, 300]))
            left -= length
            yield Run(replace(series, curves=series.curves[:length]))


def _varied_run(source: Series, corpus: Sequence[Series], rng: np.random.Generator) -> Run:
    draw, covariates = rng.random(), None
    if draw < _INFORMED_SHARE:
        series, covariates = informed_series(corpus, rng)
    else:
        series = simulate(rng) if draw > 1 - _SIMULATED_SHARE else vary(source, corpus, rng)
    days = _YOUNG_DAYS if rng.random() < _YOUNG_SHARE else int(rng.integers(120, 640))
    days = min(days, len(series.curves), 15_000 // series.curves.shape[1] + 60)
    start = int(rng.integers(len(series.curves) - days + 1))
    series = replace(series, curves=series.curves[start : start + days], first_day=series.first_day + start)
    if rng.random() < 0.2:
        series = with_faults(series, rng)
    if rng.random() < 0.09:
        series = with_gaps(series, rng)
    if rng.random() < 0.08:
        series = with_dropouts(series, rng)

    slots = series.curves.shape[1]
    settings: dict[str, Any] = {"warmup_days": int(rng.choice([2, 3, 7, 7, 7, 7, 14]))}
    if rng.random() < 0.03:
        settings["predictor"] = str(rng.choice(_OTHER_PREDICTORS))
    if rng.random() < 0.03 and series.lower_limit == 0:
        settings["transform"] = str(rng.choice(["sqrt", "log1p"]))
    if rng.random() < 0.03:
        settings["window_days"] = int(rng.choice([14, 30, 90]))
    forecasts = None
    if covariates is None and "transform" not in settings and rng.random() < 0.04:
        settings["predictor"], forecasts = "external", _with_foresight(series.curves, rng)
    horizon = int(rng.choice([2, 2, 3, 7])) if rng.random() < 0.04 else 1
    updates = horizon == 1 and slots > 1 and rng.random() < 0.2
    update_slot = int(np.clip(slots * rng.choice([1, 3, 4, 5, 6, 6, 8, 9, 11]) // 12, 1, slots - 1))
    return Run(
        series,
        settings=settings,
        special_days=_holidays(series) if rng.random() < 0.2 else frozenset(),
        covariates=None if covariates is None else covariates[start : start + days],
        forecasts=forecasts,
        horizon=horizon,
        update_slot=update_slot * updates,
        updates_tomorrow=rng.random() < 0.4,
        first_band=max(days - int(rng.integers(20, 120)), 0) if rng.random() < 0.1 else 0,
    )


def _with_foresight(curves: FloatArray, rng: np.random.Generator) -> FloatArray:
    """The forecasts of someone who sees a blurred and noisy version of each day's change from recent days."""
    share, positions = rng.uniform(0.1, 0.95), np.arange(curves.shape[1]) / curves.shape[1]
    plain = (np.roll(curves, 1, axis=0) + np.roll(curves, 7, axis=0)) / 2
    plain[:7] = np.nan
    blur = np.exp(-0.5 * ((positions[:, None] - positions) / 0.08) ** 2)
    changes = np.nan_to_num(curves - plain) @ blur / blur.sum(axis=0)
    noise = rng.standard_normal(curves.shape) @ blur / np.sqrt((blur**2).sum(axis=0))
    return np.asarray(plain + share * changes + np.sqrt(share * (1 - share)) * error_size(curves) * noise)


def _holidays(series: Series) -> frozenset[int]:
    if not series.country:
        return frozenset()
    first = date.fromordinal(series.first_day).year
    days = holidays.country_holidays(series.country, years=range(first, first + 3))
    return frozenset(day.toordinal() for day in days)
