"""Kinds of sensor that the corpus has few of: idle machines, timetabled buildings, and plain noise."""

import numpy as np
from scipy.signal import lfilter

from fpcb_stream.arrays import FloatArray
from training.corpus import Series

_DAYS = 500


def simulate(rng: np.random.Generator) -> Series:
    """A series of one of the kinds, with its parameters drawn at random."""
    minutes = int(rng.choice([60, 30, 15], p=[0.55, 0.35, 0.1]))
    kind = (_occasional_load, _timetable, _panels, _process)[rng.integers(4)]
    curves = kind(np.arange(0, 24, minutes / 60), rng)
    floor = 0.0 if curves.min() >= 0 and rng.random() < 0.7 else None
    return Series(kind.__name__, curves, 1, minutes, floor, source="simulated")


def simulate_changeable(rng: np.random.Generator) -> Series:
    """A daily pattern whose noise has calm and stormy spells, or whose level jumps now and then, or both."""
    minutes = int(rng.choice([60, 30], p=[0.7, 0.3]))
    hours = np.arange(0, 24, minutes / 60)
    noise = _noise(len(hours), 10 ** rng.uniform(-0.5, 1.7), rng)
    noise += rng.choice([0, 0, 0.3]) * rng.standard_normal(noise.shape)
    spells = _noise(int(rng.choice([1, len(hours)])), 24 * rng.uniform(2, 25), rng)
    noise *= np.exp(rng.choice([0, 0.3, 0.5, 0.8]) * spells.clip(-3, 3))
    if rng.random() < 0.3:
        jumps = (rng.random(noise.size) < 1 / 70 / len(hours)) * rng.normal(
            0, rng.choice([5, 30]), noise.size
        )
        noise += jumps.cumsum().reshape(noise.shape)
    curves = _profile(hours, rng) + 10 ** rng.uniform(-1.6, -0.3) * noise
    return Series("changeable", curves, 1, minutes, source="simulated")


def _noise(slots: int, hours: float, rng: np.random.Generator) -> FloatArray:
    """(days, slots) of unit variance, which is remembered for about this many hours."""
    carried = np.exp(-24 / slots / hours)
    shocks = (
        rng.standard_normal(_DAYS * slots) if rng.random() < 0.6 else rng.standard_t(5, _DAYS * slots) / 1.3
    )
    noise: FloatArray = lfilter([np.sqrt(1 - carried**2)], [1, -carried], shocks).reshape(_DAYS, slots)
    return noise


def _profile(hours: FloatArray, rng: np.random.Generator) -> FloatArray:
    """A positive daily pattern with a few humps."""
    humps = [
        rng.random() * np.exp(-0.5 * ((hours - rng.uniform(4, 22)) / rng.uniform(0.7, 4)) ** 2)
        for _ in range(rng.integers(1, 4))
    ]
    profile: FloatArray = rng.uniform(0.05, 1) + np.sum(humps, axis=0)
    return profile


def _occasional_load(hours: FloatArray, rng: np.random.Generator) -> FloatArray:
    """A charger or a pump, alone or on top of a small steady load."""
    runs = rng.random((_DAYS, 1)) < rng.choice([0.05, 0.1, 0.15, 0.25, 0.4, 0.7])
    starts = rng.uniform(0, 20) + rng.uniform(0, rng.choice([1, 4, 12]), (_DAYS, 1))
    lengths = rng.uniform(0.5, 1.5, (_DAYS, 1)) * rng.choice([0.7, 2, 4])
    shares = np.clip(np.minimum(hours + hours[1], starts + lengths) - np.maximum(hours, starts), 0, None)
    power = np.exp(rng.choice([0, 0.05, 0.4]) * rng.standard_normal((_DAYS, 1)))
    base = (
        rng.choice([0, 0.003, 0.03, 0.15]) * _profile(hours, rng) * np.exp(0.15 * _noise(len(hours), 1, rng))
    )
    load: FloatArray = runs * power * shares / hours[1] + base
    return load


def _timetable(hours: FloatArray, rng: np.random.Generator) -> FloatArray:
    """A building that opens on working days, but for the odd holiday."""
    opening, closing = rng.uniform(5, 10), rng.uniform(14, 22)
    jitter = rng.choice([0, 0.1, 0.5]) * rng.standard_normal((2, _DAYS, 1))
    is_open = (np.arange(_DAYS) % 7 < rng.choice([5, 5, 6, 7])) & (rng.random(_DAYS) > rng.choice([0, 0.03]))
    occupied = (1 + np.tanh(hours - opening + jitter[0])) * (1 + np.tanh(closing - hours + jitter[1])) / 4
    busy = 1 + rng.choice([0, 0.03, 0.15]) * _noise(len(hours), rng.uniform(3, 100), rng)
    noise = rng.uniform(0.01, 0.1) * _noise(len(hours), rng.choice([0.01, 1]), rng)
    load: FloatArray = rng.uniform(0.1, 1) + is_open[:, None] * occupied * busy + noise
    return load


def _panels(hours: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Solar panels under a sky that is anything from hazy to changeable."""
    season = rng.uniform(0, 0.5) * np.sin(2 * np.pi * (np.arange(_DAYS)[:, None] / 365 + rng.random()))
    sun = np.maximum(np.cos((hours - rng.uniform(11, 13)) * np.pi / 12) + season, 0)
    weather = _noise(len(hours), rng.uniform(5, 40), rng) + rng.random() * _noise(len(hours), 0.7, rng)
    clouds = rng.uniform(0.1, 0.95) / (1 + np.exp(-2 * weather + rng.uniform(-1, 3)))
    power: FloatArray = sun * (1 - clouds) * (1 + 0.02 * _noise(len(hours), 0.01, rng))
    return power


def _process(hours: FloatArray, rng: np.random.Generator) -> FloatArray:
    """A daily pattern with noise, added or multiplied, and perhaps with a trend or as counts."""
    slots, profile = len(hours), _profile(hours, rng)
    noise = _noise(slots, 10 ** rng.uniform(-1.5, 2), rng) + rng.choice([0, 0.3]) * _noise(slots, 0.01, rng)
    noise += rng.choice([0, 0, 1]) * rng.standard_normal((_DAYS, 1))
    if rng.random() < 0.2:
        noise = np.expm1(rng.uniform(0.3, 0.9) * noise.clip(-5, 5))
    if rng.random() < 0.15:  # it grows, or dies down
        noise *= np.exp(rng.normal(0, 0.004) * (np.arange(_DAYS)[:, None] - _DAYS / 2))
    noise *= 10 ** rng.uniform(-1.7, -0.4)
    curves: FloatArray = profile * np.exp(noise) if rng.random() < 0.5 else profile + noise
    if rng.random() < 0.15:
        return rng.poisson(curves.clip(0, 100) * 10 ** rng.uniform(0, 2)).astype(float)
    weekend = rng.choice([0, 0.2]) * (np.arange(_DAYS) % 7 >= 5)
    return curves + (rng.choice([0, 0, 0, 0.02]) * np.arange(_DAYS) - weekend)[:, None]
