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
from training.simulated import simulate
from training.variations import vary, with_dropouts, with_faults, with_gaps

_SIMULATED_SHARE = 0.1
_YOUNG_SHARE, _YOUNG_DAYS = 0.55, 45
_WEATHER = ("temperature", "irradiance", "rain", "humidity", "wind_speed")
_OTHER_PREDICTORS = ["mean", "persistence", "seasonal"]


@dataclass(frozen=True, eq=False)
class Run:
    """A series, and how the model is set up as it walks through it."""

    series: Series
    weight: float = 1.0  # how often its days are drawn
    settings: dict[str, Any] = field(default_factory=dict)  # of `ModelConfig`
    special_days: frozenset[int] = frozenset()
    covariate: FloatArray | None = None  # as the series' curves
    horizon: int = 1
    update_slot: int = 0  # the first slot of an intraday update, or 0 for none
    foresight: float = 0.0  # the share of each error that is taken out, to simulate a user's better forecast
    forgets_every: int = 0  # days after which the errors are lost, as on an upgrade; or 0 for never


def plan_runs(corpus: Sequence[Series], varied_days: int, rng: np.random.Generator) -> Iterator[Run]:
    """Each series as it is, and then variations and simulations until they add up to `varied_days`."""
    siblings = Counter(series.source for series in corpus)
    chances = np.array([siblings[series.source] ** -0.5 for series in corpus])
    for series, chance in zip(corpus, chances / chances.mean(), strict=True):
        yield Run(series, chance, {"warmup_days": 7})
    while varied_days > 0:
        run = _varied_run(corpus[rng.choice(len(corpus), p=chances / chances.sum())], corpus, rng)
        varied_days -= len(run.series.curves)
        yield run


def _varied_run(source: Series, corpus: Sequence[Series], rng: np.random.Generator) -> Run:
    weather = [
        other
        for other in corpus
        if other.group == source.group != "" and other.kind == "temperature" and source.kind not in _WEATHER
    ]
    uses_weather = bool(weather) and rng.random() < 0.15
    if rng.random() < _SIMULATED_SHARE:
        series, uses_weather = simulate(rng), False
    else:
        series = source if uses_weather else vary(source, corpus, rng)
    days = _YOUNG_DAYS if rng.random() < _YOUNG_SHARE else int(rng.integers(120, 640))
    days = min(days, len(series.curves), 15_000 // series.curves.shape[1] + 60)
    start = int(rng.integers(len(series.curves) - days + 1))
    series = replace(series, curves=series.curves[start : start + days], first_day=series.first_day + start)
    if rng.random() < 0.2:
        series = with_faults(series, rng)
    if rng.random() < 0.07:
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
    horizon = int(rng.choice([2, 2, 3, 7])) if rng.random() < 0.06 else 1
    updates = horizon == 1 and slots > 1 and rng.random() < 0.25
    return Run(
        series,
        settings=settings,
        special_days=_holidays(series) if rng.random() < (0.5 if uses_weather else 0.2) else frozenset(),
        covariate=weather[0].days(series.first_day, days) if uses_weather else None,
        horizon=horizon,
        update_slot=int(np.clip(slots * rng.choice([1, 3, 4, 6, 6, 6, 8, 9, 11]) // 12, 1, slots - 1))
        * updates,
        foresight=rng.uniform(0.1, 0.9) if rng.random() < 0.04 else 0.0,
        forgets_every=int(rng.integers(40, 200)) if rng.random() < 0.1 else 0,
    )


def _holidays(series: Series) -> frozenset[int]:
    if not series.country:
        return frozenset()
    first = date.fromordinal(series.first_day).year
    days = holidays.country_holidays(series.country, years=range(first, first + 3))
    return frozenset(day.toordinal() for day in days)
