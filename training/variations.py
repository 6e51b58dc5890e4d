"""New series from old ones. The network is shorter of data than of weights."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fpcb_stream.arrays import FloatArray
from training.corpus import Series


def vary(series: Series, corpus: Sequence[Series], rng: np.random.Generator) -> Series:
    """Another plausible sensor: mixed with a second, on another clock or scale, and at times upside down."""
    if rng.random() < 0.4:
        series = mixed(series, corpus, rng)
    if rng.random() < 0.1:
        series = _reversed(series)
    if rng.random() < 0.6:
        per_hour = 60 // series.slot_minutes
        shifted = np.roll(series.curves, rng.integers(-9 * per_hour, 9 * per_hour + 1))
        series = replace(series, curves=shifted[1:-1], first_day=series.first_day + 1)
    series = distorted(series, rng)
    if rng.random() < 0.15:
        series = replace(series, lower_limit=None, upper_limit=None)
    if rng.random() < 0.15:
        lower, upper = (
            None if limit is None else -limit for limit in (series.upper_limit, series.lower_limit)
        )
        series = replace(series, curves=-series.curves, lower_limit=lower, upper_limit=upper)
    return _on_another_grid(series, rng)


def with_faults(series: Series, rng: np.random.Generator) -> Series:
    """The series with one kind of fault or change, about once in 150 days."""
    curves, kind = series.curves.copy(), rng.integers(6)
    days, slots = curves.shape
    values, size = curves.reshape(-1), error_size(curves) * 10 ** rng.uniform(0.5, 2.3)
    for start in rng.integers(len(values), size=1 + days // 150):
        if kind == 0:
            values[start:] *= (10 ** rng.uniform(0.15, 1.3) if rng.random() < 0.8 else 1e3) ** rng.choice(
                [-1, 1]
            )
        elif kind == 1:
            values[start:] += size * rng.choice([-0.3, 0.3])
        elif kind == 2:
            values[start : start + rng.integers(1, 4 * slots)] = rng.choice([0, values[start]])
        elif kind == 3:
            values[start : start + int(slots * 10 ** rng.uniform(0, 1.7))] = np.nan
        elif kind == 4:
            values[start : start + rng.integers(1, slots + 1)] *= 10 ** rng.uniform(-2, 3)
    if kind == 5:
        spikes = rng.integers(len(values), size=1 + int(days * rng.choice([0.01, 0.03, 0.1])))
        values[spikes] += 3 * size * rng.choice([-1, 1, 1]) * rng.uniform(0.3, 1, len(spikes))
    if series.lower_limit is not None or series.upper_limit is not None:
        curves = curves.clip(series.lower_limit, series.upper_limit)
    return replace(series, curves=curves)


def with_gaps(series: Series, rng: np.random.Generator) -> Series:
    """The series of a sensor that is often off, for days or for a season, and may change meanwhile."""
    curves, longest = series.curves.copy(), rng.choice([2, 10, 100])
    for start in rng.integers(len(curves), size=1 + len(curves) // (4 * longest)):
        stop = start + rng.integers(1, longest + 1)
        curves[start:stop] = np.nan
        if stop - start > 7 and rng.random() < 0.4:  # it comes back to another season, or another tenant
            moved = series.lower_limit is None and rng.random() < 0.6
            curves[stop:] += moved * error_size(series.curves) * rng.normal(0, 8)
            curves[stop:] *= 1 if moved else rng.lognormal(0, 0.5)
    return replace(series, curves=curves, upper_limit=None)


def with_dropouts(series: Series, rng: np.random.Generator) -> Series:
    """The series of a sensor that often misses much of a day, in one stretch or here and there."""
    curves, share, scattered = series.curves.copy(), rng.uniform(0.1, 0.7), rng.random() < 0.3
    days, slots = curves.shape
    for row in np.flatnonzero(rng.random(days) < share):
        order = rng.permutation(slots) if scattered else np.roll(np.arange(slots), rng.integers(slots))
        curves[row, order[: int(slots * rng.uniform(0.1, 0.8))]] = np.nan
    return replace(series, curves=curves)


def error_size(curves: FloatArray) -> float:
    changes = np.abs(np.diff(curves, axis=0))
    return float(np.nanmean(changes)) or 1 if np.isfinite(changes).any() else 1


def _coarser(series: Series, minutes: int) -> Series:
    curves = series.curves.reshape(len(series.curves), -1, minutes // series.slot_minutes).mean(axis=2)
    return replace(series, curves=curves, slot_minutes=minutes)


def mixed(series: Series, corpus: Sequence[Series], rng: np.random.Generator) -> Series:
    """Plus a series from the same source on the same days, or any other at the same time of year."""
    siblings = [other for other in corpus if other.source == series.source and other.name != series.name]
    choices = siblings if siblings and rng.random() < 0.4 else corpus
    other = choices[rng.integers(len(choices))]
    minutes = max(series.slot_minutes, other.slot_minutes)
    if minutes % series.slot_minutes or minutes % other.slot_minutes:
        return series
    series, other = _coarser(series, minutes), _coarser(other, minutes)
    years = round((other.first_day - series.first_day) / 365.25)
    added = other.days(series.first_day + 7 * round(years * 365.25 / 7), len(series.curves))
    shared = np.flatnonzero(np.isfinite(added).any(axis=1))
    if len(shared) < 150:
        return series
    weight = error_size(series.curves) / error_size(added) * 10 ** rng.uniform(-0.6, 0.1)
    curves = (series.curves + weight * added)[shared[0] : shared[-1] + 1]
    floor = series.lower_limit if other.lower_limit == 0 else None
    return replace(series, curves=curves, first_day=series.first_day + int(shared[0]), lower_limit=floor)


def _reversed(series: Series) -> Series:
    """Backwards in time, with the weekend still on Saturday and Sunday."""
    last_weekday = (series.first_day + len(series.curves) - 2) % 7
    return replace(series, curves=series.curves[::-1, ::-1], first_day=1 + (4 - last_weekday) % 7, country="")


def distorted(series: Series, rng: np.random.Generator) -> Series:
    """On a bent scale, against a ceiling or a floor, with noise of its own, or as counts; or as it is."""
    curves, draw = series.curves, rng.random()
    low, high = np.nanquantile(curves, [0.001, 0.99])
    shares = np.maximum(curves - low, 0) / (high - low or 1)
    if draw < 0.15:
        return replace(series, curves=shares ** (2 ** rng.uniform(-1, 1)), lower_limit=0)
    if draw < 0.2:
        ceiling = float(np.nanquantile(curves, rng.uniform(0.7, 0.98)))
        if ceiling > low:
            stated = ceiling if rng.random() < 0.3 else None
            return replace(series, curves=np.minimum(curves, ceiling), upper_limit=stated)
    elif draw < 0.25:
        return replace(
            series,
            curves=np.maximum(curves - np.nanquantile(curves, rng.uniform(0.1, 0.6)), 0),
            lower_limit=0,
        )
    elif draw < 0.3:
        counts = rng.poisson(np.nan_to_num(shares).clip(0, 50) * 10 ** rng.uniform(0.5, 2.7))
        return replace(series, curves=np.where(np.isfinite(curves), counts, np.nan), lower_limit=0)
    elif draw < 0.38:  # a building's inertia
        kernel = np.exp(-np.arange(2 * curves.shape[1]) * series.slot_minutes / 60 / rng.uniform(1, 10))
        known = np.isfinite(curves).ravel()
        sums, weights = (
            np.convolve(each, kernel)[: curves.size] for each in (np.nan_to_num(curves).ravel(), known)
        )
        return replace(series, curves=(sums / np.where(known, weights, np.nan)).reshape(curves.shape))
    return series


def _on_another_grid(series: Series, rng: np.random.Generator) -> Series:
    draw = rng.random()
    if draw < 0.05:
        return _coarser(series, int(rng.choice([120, 180, 240, 360, 720, 1440])))
    if draw < 0.1:
        return _finer(series, int(rng.choice([15, 10, 5], p=[0.75, 0.15, 0.1])), rng)
    if draw < 0.14:  # opening hours
        per_hour = 60 // series.slot_minutes
        start, hours = rng.integers(5, 11), rng.choice([2, 8, 12])
        return replace(series, curves=series.curves[:, start * per_hour : (start + hours) * per_hour])
    if draw < 0.22 and series.slot_minutes == 60:
        return _finer(series, 30, rng)
    return series


def _finer(series: Series, minutes: int, rng: np.random.Generator) -> Series:
    """Interpolated, plus noise that is larger where the series is rough."""
    factor, values = series.slot_minutes // minutes, series.curves.ravel()
    if factor < 2 or series.slot_minutes % minutes:
        return series
    coarse, fine = np.arange(len(values)), (np.arange(len(values) * factor) + 0.5) / factor - 0.5
    roughness = np.convolve(np.abs(np.convolve(values, [1, -2, 1], "same")), [0.25, 0.5, 0.25], "same")
    noise = rng.uniform(0.05, 0.5) * np.interp(fine, coarse, roughness) * rng.standard_t(6, len(fine))
    curves = (np.interp(fine, coarse, values) + noise).reshape(len(series.curves), -1)
    if series.lower_limit is not None or series.upper_limit is not None:
        curves = curves.clip(series.lower_limit, series.upper_limit)
    return replace(series, curves=curves, slot_minutes=minutes)
