"""One day's forecast and band under `preset = "paper"`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray
from fpcb_stream.model import registry
from fpcb_stream.model.band import Band
from fpcb_stream.model.calibration import nest
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.context import DayContext
from fpcb_stream.model.history import LAG_MARGIN_DAYS, History
from fpcb_stream.model.recent import warning_codes
from fpcb_stream.model.shapes.base import Replicates, Shape
from fpcb_stream.model.transforms import TRANSFORMS, Transform
from fpcb_stream.paper.autoregression import PaperArh
from fpcb_stream.paper.band_methods import about, half_widths
from fpcb_stream.paper.basis import paper_basis
from fpcb_stream.paper.search import (
    FEWEST_DAYS,
    PM10_PARAMETERS,
    Choice,
    GridSearch,
    Parameters,
    candidates,
)

# The history still holds the whole window of this many days ago, so a search can always be repeated.
_SEARCH_EVERY_DAYS = min(14, LAG_MARGIN_DAYS)


def band(config: ModelConfig, history: History, contexts: Sequence[DayContext]) -> Band:
    """What `Forecaster.forecast` gives under this preset, which is the method as its authors ran it."""
    (forward, back), rng = _transform(config), config.rng(contexts[-1].day, len(contexts))
    forecast, edges = paper_band(config, history.with_curves(forward(history.curves)), contexts, rng)
    forecast = np.clip(back(forecast), *config.limits)
    quantiles = np.empty((0, config.slots))
    if config.quantiles:
        quantiles = np.quantile(samples(config, history, contexts), config.quantiles, axis=0)
    return Band(
        forecast,
        *nest(forecast, Shape(*map(back, edges)), config.limits),
        config.levels,
        (False,) * len(config.levels),
        warning_codes(history, covariate_missing=config.covariate_count > 0, uncalibrated=True),
        f"{config.predictor}+{config.band}",
        len(history.window_rows()),
        quantiles=quantiles,
    )


def samples(config: ModelConfig, history: History, contexts: Sequence[DayContext]) -> FloatArray:
    """What `Forecaster.samples` gives under this preset."""
    (forward, back), rng = _transform(config), config.rng(contexts[-1].day, len(contexts))
    view = history.with_curves(forward(history.curves))
    if config.predictor == "arh-rkhs":
        rows = view.window_rows()
        basis = paper_basis(config.slots, *_choice(config, view).forecast)
        model = PaperArh(basis, view.curves[rows], np.diff(rows) == 1)
        steps = len(view) - 1 + len(contexts) - int(rows[-1])
        replicates = model.replicates(view.curves[rows[-1]], config.bootstrap, rng, steps)
    else:
        replicates = _other_replicates(config, view, contexts, rng)
    return np.clip(back(replicates.curves), *config.limits)


def _transform(config: ModelConfig) -> Transform:
    return TRANSFORMS["none" if config.transform == "auto" else config.transform]


def paper_band(
    config: ModelConfig, history: History, contexts: Sequence[DayContext], rng: np.random.Generator
) -> tuple[FloatArray, Shape]:
    """Forecast the last of `contexts`. The result depends on the history alone, so nothing is stored."""
    if config.predictor == "arh-rkhs":
        rows = history.window_rows()
        steps = len(history) - 1 + len(contexts) - int(rows[-1])
        choice, follows = _choice(config, history), np.diff(rows) == 1
        forecast, bands = arh_bands(config, history.curves[rows], choice, [config.band], rng, follows, steps)
        return forecast, bands[config.band]
    replicates = _other_replicates(config, history, contexts, rng)
    basis = paper_basis(config.slots, *_unsearched(config))
    half_width = half_widths(config.band, replicates, basis, config.levels, rng)
    return replicates.forecast, about(replicates.forecast, half_width)


def arh_bands(
    config: ModelConfig,
    curves: FloatArray,
    choice: Choice,
    bands: Sequence[str],
    rng: np.random.Generator,
    follows: BoolArray | None = None,
    steps: int = 1,
) -> tuple[FloatArray, dict[str, Shape]]:
    """The forecast `steps` days after `curves`, and each named method's band from the same replicates."""
    models = {
        parameters: PaperArh(paper_basis(config.slots, *parameters), curves, follows)
        for parameters in {choice.forecast, *choice.bands}
    }
    widths = np.empty((len(bands), len(config.levels), config.slots))
    for parameters in dict.fromkeys(choice.bands):
        model, chosen = models[parameters], np.array([each == parameters for each in choice.bands])
        replicates = model.replicates(curves[-1], config.bootstrap, rng, steps)
        levels = np.array(config.levels)[chosen].tolist()
        for width, name in zip(widths, bands, strict=True):
            width[chosen] = half_widths(name, replicates, model.basis, levels, rng)
    forecast = models[choice.forecast].forecast(curves[-1], steps)
    return forecast, {band: about(forecast, width) for band, width in zip(bands, widths, strict=True)}


def _other_replicates(
    config: ModelConfig, history: History, contexts: Sequence[DayContext], rng: np.random.Generator
) -> Replicates:
    """The predictor's own bootstrap, or else its forecast plus its resampled errors."""
    prediction = registry.predictor_class(config.predictor)(config).predict(history, contexts, rng)
    if prediction.replicates is not None:
        return Replicates(prediction.forecast, prediction.replicates)
    errors = prediction.past.errors - prediction.past.errors.mean(axis=0)
    drawn = errors[rng.integers(len(errors), size=config.bootstrap)]
    return Replicates(prediction.forecast, prediction.forecast + drawn)


def _unsearched(config: ModelConfig) -> Parameters:
    return Parameters(config.sigma or PM10_PARAMETERS.sigma, config.dimension or PM10_PARAMETERS.dimension)


def _choice(config: ModelConfig, history: History) -> Choice:
    """The user's parameters, or the search's on the last day that one was due."""
    stop = max(len(history) - history.last_day % _SEARCH_EVERY_DAYS, 0)
    start = max(stop - config.window_days, 0)
    rows = start + np.flatnonzero(history.usable[start:stop])
    if len(rows) < FEWEST_DAYS or (config.sigma and config.dimension):
        return Choice.fixed(_unsearched(config), config.levels)
    curves = history.curves[rows].astype(np.float64)
    return _search(replace(config, band="mes"), curves.tobytes(), (np.diff(rows) == 1).tobytes())


@lru_cache(maxsize=32)
def _search(config: ModelConfig, curves: bytes, follows: bytes) -> Choice:
    search = GridSearch(
        np.frombuffer(curves).reshape(-1, config.slots),
        candidates(config.sigma, config.dimension),
        np.frombuffer(follows, dtype=bool),
    )
    return search.choose(config.levels, np.random.default_rng(config.seed))
