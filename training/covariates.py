"""Series with covariates: real ones, and simulated effects of real weather, which the corpus has few of."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model.history import OBSERVED_SHARE, fill_gaps
from training.corpus import Series
from training.variations import distorted, error_size, mixed, vary

_WEATHER = ("temperature", "irradiance", "rain", "humidity", "wind_speed")


def is_weather(series: Series) -> bool:
    return series.kind.removesuffix("_forecast") in _WEATHER


def own_covariates(series: Series, corpus: Sequence[Series]) -> list[Series]:
    """Those that the corpus names for the series, or else the weather at its site."""
    if series.covariates or is_weather(series) or not series.group:
        return [other for other in corpus if other.name in series.covariates]
    return [other for other in corpus if other.group == series.group and is_weather(other)][:3]


def aligned(covariates: Sequence[Series], series: Series) -> FloatArray:
    """Return the covariates on the series' days and grid: (days, covariates, slots)."""
    days, slots = series.curves.shape
    return np.stack([_on_grid(each.days(series.first_day, days), slots) for each in covariates], axis=1)


def informed_series(corpus: Sequence[Series], rng: np.random.Generator) -> tuple[Series, FloatArray]:
    """Return a series and its covariates, which may tell much, little or nothing of it."""
    draw = rng.random()
    if draw < 0.45:
        series, covariates = _real(corpus, rng)
    else:
        series = vary(corpus[rng.integers(len(corpus))], corpus, rng)
        covariates = np.stack(
            [_driver(series, corpus, rng) for _ in range(rng.choice([1, 1, 2, 2, 3]))], axis=1
        )
        if draw < 0.8:
            series = _driven(series, covariates, rng)
            covariates = _as_forecast(covariates, rng.choice([0, 0.15, 0.35, 0.7]), rng)
        elif draw < 0.85:  # somebody else's forecast of the series itself
            covariates = _as_forecast(series.curves[:, None], rng.uniform(0.2, 1.5), rng)
    if rng.random() < 0.15:
        covariates = np.concatenate([covariates, _driver(series, corpus, rng)[:, None]], axis=1)
    if rng.random() < 0.06:
        covariates[rng.random(len(covariates)) < rng.uniform(0.02, 0.3)] = np.nan
    return series, covariates


def _real(corpus: Sequence[Series], rng: np.random.Generator) -> tuple[Series, FloatArray]:
    sites = {each.group for each in corpus if each.group and is_weather(each)}
    targets = [each for each in corpus if each.covariates or (each.group in sites and not is_weather(each))]
    siblings = Counter(series.source for series in targets)
    chances = np.array([siblings[each.source] ** -0.5 * (3 if each.covariates else 1) for each in targets])
    series = targets[rng.choice(len(targets), p=chances / chances.sum())]
    first, *others = own_covariates(series, corpus)
    if rng.random() < 0.2:
        series = mixed(series, corpus, rng)
    series = distorted(series, rng)
    if rng.random() < 0.3:
        series = replace(series, lower_limit=None, upper_limit=None)
    covariates = aligned([first, *(other for other in others if rng.random() < 0.75)], series)
    return series, _as_forecast(covariates, rng.choice([0, 0, 0.2, 0.5]), rng)


def _on_grid(curves: FloatArray, slots: int) -> FloatArray:
    """Averaged or interpolated to this many slots, with short gaps filled. Any other day is NaN."""
    sound = np.isfinite(curves).mean(axis=1) >= OBSERVED_SHARE
    curves = np.where(sound[:, None], curves, 0)
    curves, own = fill_gaps(curves), curves.shape[1]
    if own % slots == 0:
        curves = curves.reshape(len(curves), slots, -1).mean(axis=2)
    else:
        places = (np.arange(len(curves) * slots) + 0.5) * own / slots - 0.5
        curves = np.interp(places, np.arange(curves.size), curves.ravel()).reshape(-1, slots)
    return np.where(sound[:, None], curves, np.nan)


def _driver(series: Series, corpus: Sequence[Series], rng: np.random.Generator) -> FloatArray:
    """Something unrelated on the series' grid: usually weather, and at times a timetable of events."""
    days, slots = series.curves.shape
    if rng.random() < 0.08:
        hours = (
            np.arange(slots) * 24 / slots - rng.uniform(0, 16) - rng.uniform(0, rng.choice([0, 6]), (days, 1))
        )
        return (
            (rng.random((days, 1)) < rng.uniform(0.1, 0.6))
            * ((hours > 0) & (hours < rng.uniform(2, 12)))
            * 1.0
        )
    choices = [other for other in corpus if is_weather(other)] if rng.random() < 0.75 else []
    other = (choices or corpus)[rng.integers(len(choices or corpus))]
    curves = _on_grid(other.curves, slots)
    curves = curves[np.isfinite(curves[:, 0])]
    if len(curves) < 30:
        return _driver(series, corpus, rng)
    return curves[(np.arange(days) + rng.integers(len(curves))) % len(curves)]


def _faded(values: FloatArray, hours: float) -> FloatArray:
    """A fading mean of (days, slots), which runs on through midnight."""
    kept = np.exp(-24 / values.shape[1] / hours)
    return np.asarray(lfilter([1 - kept], [1, -kept], values.ravel()).reshape(values.shape))


def _wander(shape: tuple[int, ...], hours: float, rng: np.random.Generator) -> FloatArray:
    """Smooth noise of unit variance that is remembered for about this long."""
    noise = _faded(_faded(rng.standard_normal(shape), hours), hours / 6)
    return np.asarray(noise / noise.std())


def _as_forecast(covariates: FloatArray, size: float, rng: np.random.Generator) -> FloatArray:
    """With errors of about this share of their change from day to day, within the values that they took."""
    forecasts = covariates.copy()
    for own in forecasts.swapaxes(0, 1) if size and np.isfinite(covariates).any() else ():
        low, high = np.nanmin(own), np.nanmax(own)
        spread = np.nan_to_num(np.diff(own, axis=0)).std(axis=0)
        own += (
            size
            * spread
            * _wander(own.shape, rng.uniform(2, 24), rng)
            * rng.lognormal(-0.1, 0.4, (len(own), 1))
        )
        own.clip(low, high, out=own)
    return forecasts


def _effect(driver: FloatArray, rng: np.random.Generator) -> FloatArray:
    """A response to one driver, whose change from day to day is about 1."""
    values = ((driver - driver.mean()) / (driver.std() or 1)).clip(-5, 8)
    if rng.random() < 0.45:
        values = rng.choice([0, 0.3]) * values + _faded(values, 10 ** rng.uniform(0, 1.6))
    past = values - np.quantile(values, rng.uniform(0.15, 0.85))
    shapes = past, past, past.clip(0), past.clip(None, 0), np.hypot(past, 0.3), np.tanh(2 * past)
    effect = shapes[rng.integers(len(shapes))]
    slots = effect.shape[1]
    effect = effect * (
        1 + rng.choice([0, 0.4, 1]) * np.sin(2 * np.pi * (np.arange(slots) / slots + rng.random()))
    )
    effect *= np.exp(rng.choice([0, 0.15, 0.4]) * _wander(effect.shape, 1000, rng))
    return np.asarray((effect - effect.mean()) / error_size(effect) * rng.choice([-1, 1]))


def _driven(series: Series, drivers: FloatArray, rng: np.random.Generator) -> Series:
    """The series with the drivers' effects added, multiplied, or put through a bent curve."""
    effects = [_effect(driver, rng) * rng.uniform(0.3, 1) for driver in drivers.swapaxes(0, 1)]
    effect = sum(effects) + (rng.choice([0, 0, 0.2]) * effects[0] * effects[-1]).clip(-3, 3)
    effect, curves, draw = effect / error_size(effect), series.curves, rng.random()
    low = float(np.nanquantile(curves, 0.001))
    if draw < 0.3:  # as clouds dim a roof, and rain empties a street
        factors = 1 / (
            1 + np.exp(-rng.uniform(0.4, 2.5) * effect / (effect.std() or 1) - rng.uniform(-0.5, 2))
        )
        return replace(series, curves=np.maximum(curves - low, 0) * factors, lower_limit=0, upper_limit=None)
    curves = curves + error_size(curves) * 10 ** rng.uniform(-0.4, 0.8) * effect
    scores = ((curves - np.nanmean(curves)) / (np.nanstd(curves) or 1)).clip(-5, 5)
    if draw < 0.45:  # as a turbine's power
        curves = (1.1 / (1 + np.exp(-rng.uniform(1, 3) * (scores - rng.uniform(0, 0.8)))) - 0.05).clip(0, 1)
        return replace(series, curves=curves, lower_limit=0, upper_limit=None)
    if draw < 0.6:  # as a price, when supply runs short or is in surplus
        curves = np.sinh(rng.uniform(0.4, 1.1) * (scores + rng.uniform(0, 1)))
    elif draw < 0.7:  # as a river, or a pollutant
        return replace(series, curves=np.exp(rng.uniform(0.3, 1.1) * scores), lower_limit=0, upper_limit=None)
    return replace(series, curves=curves, lower_limit=None, upper_limit=None)
