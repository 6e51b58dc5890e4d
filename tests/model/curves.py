"""Simulated days, and a forecaster's walk through them."""

import numpy as np

from fpcb_stream.model import DayContext, Forecaster, ModelConfig
from fpcb_stream.model.head import Head
from fpcb_stream.model.history import History
from fpcb_stream.store.format import codec, table_codec

SLOTS = 24
MONDAY = 739_257
WAVE = 20 + 5 * np.sin(np.linspace(0, 2 * np.pi, SLOTS))


def ordinary_days(days, seed=0):
    """A wave, lower at weekends, with noise that carries over from slot to slot and from day to day."""
    noise = np.random.default_rng(seed).normal(scale=0.3, size=days * SLOTS)
    carried = np.convolve(noise, 0.9 ** np.arange(60))[: len(noise)].reshape(days, SLOTS)
    return WAVE + carried - 2 * (np.arange(days) % 7 >= 5)[:, None]


def plain_context(row):
    return DayContext(MONDAY + row)


def walk(curves, context=plain_context, **keys):
    """The forecaster at the end, and its band for each row after the warm-up."""
    forecaster = Forecaster(ModelConfig(**{"slots": curves.shape[1], "bootstrap": 200} | keys))
    return walk_on(forecaster, {}, curves, 0, context)


def walk_on(forecaster, bands, curves, first_row, context=plain_context):
    """Go on with a walk that has learned the rows before `first_row`."""
    for row, curve in enumerate(curves[first_row:], first_row):
        if forecaster.ready:
            bands[row] = forecaster.forecast(1, [context(row)])
        forecaster.learn(curve, context(row))
    return forecaster, bands


def width(bands, rows, level=1):
    return np.mean([bands[row].upper[level] - bands[row].lower[level] for row in rows])


def coverage(bands, curves, rows):
    inside = [(bands[row].lower <= curves[row]) & (curves[row] <= bands[row].upper) for row in rows]
    return np.all(inside, axis=2).mean(axis=0)


def rmse(bands, curves, rows):
    return np.sqrt(np.mean([(bands[row].forecast - curves[row]) ** 2 for row in rows]))


def through_storage(table):
    blocks, days = table_codec.pack_table(table), (table.first_day, table.last_day)
    return table_codec.unpack_table(table_codec.pack_columns(table), days, blocks).table


def restarted(forecaster):
    """The forecaster as a worker would load it."""
    head = codec.decode(codec.encode(forecaster.head), Head)
    history = History(forecaster.config, through_storage(forecaster.history.table))
    return Forecaster(forecaster.config, history, head)


def state_of(forecaster):
    return codec.encode(forecaster.head), table_codec.pack_table(forecaster.history.table)


def score(bands, curves, rows):
    """The mean band score: the width, plus a charge for the largest excursion."""
    scores = []
    for band, curve in ((bands[row], curves[row]) for row in rows):
        excess = np.maximum(np.maximum(band.lower - curve, curve - band.upper), 0).max(axis=1)
        scores.append((band.upper - band.lower).mean(axis=1) + 2 / (1 - np.array(band.levels)) * excess)
    return np.mean(scores)
