"""The checks that every predictor and band method must pass, for the authors of plug-ins.

`check_model` runs them all. To have one test for each, parametrise on `CHECKS`. Each takes a `ModelConfig`
such as `small_config` gives, forecasts a few simulated days, and raises `AssertionError` with what was wrong.
"""

import copy
import pickle
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model.band import Band
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.context import DayContext
from fpcb_stream.model.forecaster import Forecaster
from fpcb_stream.model.history import History

__all__ = ["CHECKS", "check_model", "small_config"]

_FIRST_DAY = 738_000


def small_config(**keys: Any) -> ModelConfig:
    """A configuration on which the checks are quick. `keys` are those of `ModelConfig`."""
    small: dict[str, Any] = {"levels": (0.5, 0.8), "warmup_days": 3, "window_days": 10, "bootstrap": 30}
    return replace(ModelConfig(slots=24, lower_limit=0), **small | keys)


def check_model(**keys: Any) -> None:
    """Run every check, and raise `AssertionError` at the first that fails, with its name in a note.

    Parameters
    ----------
    keys
        Those of `ModelConfig`: usually `predictor` or `band`, with the name of an installed plug-in.

    >>> check_model(predictor="mean", band="pointwise")
    """
    config = small_config(**keys)
    for check in CHECKS:
        try:
            check(config)
        except Exception as error:
            error.add_note(f"in {check.__name__}, with {config.predictor}+{config.band}")
            raise


def check_restart(config: ModelConfig) -> None:
    """Bands are the same to the bit if the model is saved and loaded at every step, as the service does.

    So all randomness must come from the `rng` that is passed in, and `dump` must give the whole fit.
    """
    curves = _days(config, 13)
    curves[5], curves[8, 3:6] = np.nan, np.nan
    bands = _walk(config, curves)
    _require_same(bands, _walk(config, curves, restart=_through_state), "after dump and load")
    width = (bands[-1].upper - bands[-1].lower)[-1].mean()
    _require(0.01 < width < 100, f"the band is {width:g} wide, around days that vary by about 1")


def check_pickling(config: ModelConfig) -> None:
    """A forecaster can be sent to another process, to work on many series at once."""
    curves = _days(config, 5)
    copied = _walk(config, curves, restart=lambda model: pickle.loads(pickle.dumps(model)))
    _require_same(_walk(config, curves), copied, "after pickling")


def check_flat_series(config: ModelConfig) -> None:
    """A series that never varies is forecast as it is."""
    for value in (0.0, 0.1):
        for band in _walk(config, np.full((6, config.slots), value)):
            # The paper's basis does not quite hold a constant.
            close = np.allclose(band.forecast, value, rtol=0.2 if config.preset == "paper" else 1e-6, atol=0)
            _require(close, f"a series that is always {value} is forecast as {band.forecast}")


def check_later_horizons(config: ModelConfig) -> None:
    """Days further ahead have bands too."""
    for horizon, days in ((2, 7), (7, 4)):
        _walk(replace(config, horizon_days=horizon), _days(config, days))


def check_gaps(config: ModelConfig) -> None:
    """Days with no neighbours are enough, and the last day may be missing."""
    curves = _days(config, 10)
    curves[1::2] = np.nan
    _walk(config, curves)


def check_units(config: ModelConfig) -> None:
    """Very small and very large values are forecast at their own size."""
    for unit in (1e-9, 1e12):
        for band in _walk(config, unit * _days(config, 6)):
            size = band.forecast.mean()
            _require(0.1 * unit < size < 30 * unit, f"days near {3 * unit:g} are forecast near {size:g}")


def check_part_days(config: ModelConfig) -> None:
    """A day may have few slots, and even one."""
    for slots in (1, 5):
        dimension = config.dimension and min(config.dimension, slots)
        part = replace(config, slots=slots, slot_minutes=30, dimension=dimension)
        _walk(part, _days(part, 7))


CHECKS: tuple[Callable[[ModelConfig], None], ...] = (
    check_restart,
    check_pickling,
    check_flat_series,
    check_later_horizons,
    check_gaps,
    check_units,
    check_part_days,
)


def _days(config: ModelConfig, count: int) -> FloatArray:
    rng = np.random.default_rng(0)
    wave = 3 + 2 * np.sin(np.linspace(0, 2 * np.pi, config.slots))
    noise = rng.normal(size=(count, 1)) + rng.normal(scale=0.3, size=(count, config.slots))
    curves: FloatArray = np.maximum(wave + noise, 0)
    return curves


def _walk(
    config: ModelConfig,
    curves: FloatArray,
    restart: Callable[[Forecaster], Forecaster] = lambda model: model,
) -> list[Band]:
    """The band after each day, once the warm-up is over. Each must be sound, and leave the history alone."""
    model, bands = Forecaster(config), []
    for day, curve in enumerate(curves, _FIRST_DAY):
        model.learn(curve, DayContext(day))
        model = restart(model)
        if model.ready:
            before = model.history.curves.copy()
            bands.append(model.forecast(config.horizon_days))
            _require(np.array_equal(model.history.curves, before, equal_nan=True), "the history was changed")
            _require_sound(bands[-1], config)
            model = restart(model)
    _require(bool(bands), f"{len(curves)} days gave no band; warmup_days must be 3")
    return bands


def _through_state(model: Forecaster) -> Forecaster:
    head = model.head
    for fit in head.fits.values():
        fit.predictor = _as_stored(fit.predictor)
    return Forecaster(model.config, History(model.config, model.history.table.copy()), copy.deepcopy(head))


def _as_stored(state: Any) -> Any:
    """A copy as the store would return it."""
    if isinstance(state, dict):
        _require(all(isinstance(key, str) for key in state), "dump() has a key that is not text")
        return {key: _as_stored(value) for key, value in state.items()}
    if isinstance(state, list | tuple):
        return [_as_stored(value) for value in state]
    if isinstance(state, np.ndarray) and state.dtype.kind in "biuf":
        return state.copy()
    state = state.item() if isinstance(state, np.generic) else state
    _require(
        not isinstance(state, int) or -(2**63) <= state < 2**64, "dump() holds an integer of over 64 bits"
    )
    storable = state is None or isinstance(state, bool | int | float | str)
    _require(storable, f"dump() holds a {type(state).__name__}; only numeric arrays and JSON can be stored")
    return state


def _require_sound(band: Band, config: ModelConfig) -> None:
    shape = (len(config.levels), config.slots)
    _require(band.lower.shape == band.upper.shape == shape, f"the edges do not have the shape {shape}")
    edges, (lowest, highest) = np.vstack([band.lower[::-1], band.forecast, band.upper]), config.limits
    _require(np.isfinite(edges).all(), "the forecast or an edge is not finite")
    _require((np.diff(edges, axis=0) >= 0).all(), "the levels are not nested about the forecast")
    _require(lowest <= edges.min() and edges.max() <= highest, "an edge passes a limit")


def _require_same(bands: list[Band], others: list[Band], when: str) -> None:
    for band, other in zip(bands, others, strict=True):
        for part in ("forecast", "lower", "upper"):
            _require(np.array_equal(getattr(band, part), getattr(other, part)), f"{part} differs {when}")


def _require(holds: bool | np.bool_, fault: str) -> None:
    if not holds:  # not `assert`, which `python -O` would skip
        raise AssertionError(fault)
