"""One series in memory, and the parts in which it is stored."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields

from fpcb_stream.arrays import State
from fpcb_stream.engine.progress import SeriesProgress
from fpcb_stream.errors import InputError
from fpcb_stream.model import Band, Forecaster
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.history import History
from fpcb_stream.model.intraday import IntradayUpdater
from fpcb_stream.settings import SeriesSettings

SCHEDULER_PARTS = ("history", "fit")
WORKER_PARTS = ("calibration", "intraday")

# Stored curves were cut and aggregated by these, and cannot be cut again.
_GRID_KEYS = ("timezone", "day_start", "slot_minutes", "stamp", "aggregate")
_CONTEXT_KEYS = ("holidays", "special_days", "exclude", "covariates")
_MODEL_KEYS = tuple(field.name for field in fields(ModelConfig) if field.name in SeriesSettings.model_fields)


class Series:
    def __init__(self, name: str, cursor: SeriesProgress, history_state: State | None = None) -> None:
        self.name = name
        self.cursor = cursor
        history = History(self.config)
        if history_state is not None:
            history.load(history_state)
        self.reset_model(history)

    @property
    def settings(self) -> SeriesSettings:
        return self.cursor.settings

    @property
    def config(self) -> ModelConfig:
        return self.settings.model_config_for(self.name)

    @property
    def history(self) -> History:
        return self.forecaster.history

    def reset_model(self, history: History) -> None:
        """Forget all but the curves."""
        config = self.config
        self.forecaster = Forecaster(config, history)
        self.updater = IntradayUpdater(config, history)
        self.day_ahead: Band | None = None  # the open day's, on the grid, which its updates start from

    def dump(self, part: str) -> State:
        if part == "history":
            return self.history.dump()
        if part == "fit":
            return self.forecaster.dump_fit()
        if part == "calibration":
            return self.forecaster.dump_calibration()
        return {"updater": self.updater.dump(), "day_ahead": self.day_ahead and asdict(self.day_ahead)}

    def load(self, parts: Mapping[str, State]) -> None:
        """Take up parts other than the history, as `dump` gave them."""
        if "fit" in parts:
            self.forecaster.load_fit(parts["fit"])
        if "calibration" in parts:
            self.forecaster.load_calibration(parts["calibration"])
        if "intraday" in parts:
            self.updater.load(parts["intraday"]["updater"])
            if band := parts["intraday"]["day_ahead"]:
                tuples = {key: tuple(value) for key, value in band.items() if isinstance(value, list)}
                self.day_ahead = Band(**band | tuples)


def parts_in_use(cursor: SeriesProgress, parts: Sequence[str]) -> Sequence[str]:
    """A series that makes no updates has nothing to keep for them."""
    return parts if cursor.settings.update_times else [part for part in parts if part != "intraday"]


def changes_model(old: SeriesSettings, new: SeriesSettings) -> bool:
    return bool(_changed(old, new, (*_MODEL_KEYS, *_CONTEXT_KEYS, "update_times")))


def changes_grid(old: SeriesSettings, new: SeriesSettings) -> bool:
    return bool(_changed(old, new, _GRID_KEYS))


def check_can_follow(name: str, cursor: SeriesProgress, settings: SeriesSettings) -> None:
    """Refuse settings that the stored curves cannot follow. A series with no usable day starts afresh."""
    changed = _changed(cursor.settings, settings, _GRID_KEYS)
    if changed and (cursor.usable_days or cursor.first_published):
        key = changed[0]
        raise InputError(
            f"series {name!r} is stored with {key} = {getattr(cursor.settings, key)}, and its curves cannot "
            f"follow {key} = {getattr(settings, key)}; put the setting back, or `forget` the series and "
            "send its history again"
        )


def _changed(old: SeriesSettings, new: SeriesSettings, keys: tuple[str, ...]) -> list[str]:
    return [key for key in keys if getattr(old, key) != getattr(new, key)]
