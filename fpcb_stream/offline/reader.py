"""Turns a table, and the arguments that came with it, into each series' settings and readings."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import ValidationError

from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.backtest import source_keys
from fpcb_stream.engine.offline import OfflineSeries
from fpcb_stream.engine.state import NO_READINGS
from fpcb_stream.errors import InputError
from fpcb_stream.offline.columns import ColumnNames, UserFrame
from fpcb_stream.offline.inputs import SeriesInput, with_weather
from fpcb_stream.offline.notices import warn
from fpcb_stream.offline.readings import SeriesRows
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.settings.finding import find
from fpcb_stream.settings.found import Statement, with_finding
from fpcb_stream.settings.limits import Limits
from fpcb_stream.settings.lookup import Keys, SeriesLookup
from fpcb_stream.settings.resolved import ResolvedSettings
from fpcb_stream.settings.section import describe

_LONGEST_NAME = Limits().name_length
_SERVICE_KEYS = {"sum_of": "add the rows up yourself", "role": "name a covariate's column with covariates="}
_FORMS = {  # of the settings whose form is easy to guess wrong
    "levels": "shares, such as [0.8, 0.95]",
    "thresholds": "named values, such as {'contract': 450}",
}
# What other forecasting libraries call these.
_OTHER_NAMES = {"tz": "timezone", "freq": "slot_minutes", "h": "horizon_days", "n_jobs": "jobs"}


@dataclass(frozen=True)
class FrameReader:
    """How a model's tables are read. It is kept, and saved, so that `update` reads them as `fit` did."""

    keys: Keys = field(default_factory=dict)  # the settings that were given as arguments
    defaults: Keys = field(default_factory=dict)  # these two come from a settings file
    tables: dict[str, Keys] = field(default_factory=dict)
    columns: ColumnNames = field(default_factory=ColumnNames)
    library: str = "pandas"
    config: str | None = None  # that file's path, for its `[weather]`, whose key a saved model must not hold

    @classmethod
    def of(cls, keys: Keys, forecast: str | None, config: str | os.PathLike[str] | None) -> "FrameReader":
        """Make a reader from the arguments of `fit` or `backtest`."""
        keys = {key: _plain(value) for key, value in keys.items() if value is not None}
        for key in keys:
            _check_key(key)
        if isinstance(keys.get("covariates"), str):
            keys["covariates"] = [keys["covariates"]]
        if forecast is not None:
            if not isinstance(forecast, str):
                raise InputError(f"forecast: name one column, which serves every horizon, not {forecast!r}")
            if keys.setdefault("predictor", "external") != "external":
                raise InputError("forecast= takes the place of a predictor; give one or the other")
            keys["forecast_from"] = forecast
        elif keys.get("predictor") == "external" and "forecast_from" not in keys:
            raise InputError(
                'predictor: to put bands around your own forecast, name its column: forecast="yhat"'
            )
        if config is None:
            return cls(keys)
        from fpcb_stream.settings import load_settings

        file = load_settings(os.fspath(config))
        path = os.path.abspath(config) if "weather" in file.model_fields_set else None
        return cls(keys, file.defaults, file.series, config=path)

    def read(
        self, data: Any, given: ColumnNames, name: str | None, known: Mapping[str, ResolvedSettings]
    ) -> tuple["FrameReader", list[SeriesInput]]:
        """Each series of the table, and the reader for the next table.

        Parameters
        ----------
        given
            The columns that the user has named.
        name
            The series' name, if the table has no column of names.
        known
            The series that earlier tables gave. Their settings stay as they are.
        """
        layers = (self.keys, self.defaults, *self.tables.values())
        named = [keys.get(key) or [] for keys in layers for key in ("covariates", "forecast_from")]
        others = {str(one) for names in named for one in (names if isinstance(names, list) else [names])}
        others.update(source.removeprefix(f"{key}/") for key in known for source in known[key].sources)
        table = UserFrame(data, given, self.columns, others, needs_values=not known)
        if not len(table):
            return self, []
        if name is not None and table.names.series is not None:
            raise InputError(
                f"name: the column {table.names.series!r} names the series already; drop one of them"
            )
        if name is None and table.names.series is None and len(known) > 1:
            raise InputError("the model has several series; name their column with series=, or give name=")
        defaults = self.defaults if known or not table.zone else {"timezone": table.zone} | self.defaults
        reader = replace(self, defaults=defaults, library=table.library)
        reader = reader if known else replace(reader, columns=table.names)

        inputs, notes, questions = [], [], []
        only_name = next(iter(known), table.value_name or "value") if name is None else str(name)
        for series, rows in table.rows_by_series(only_name):
            is_update = series in known
            own = (
                known[series].series
                if is_update
                else reader._given(series, bool(table.names.series or known))
            )
            placed = SeriesRows(series, own, table, rows)
            readings = NO_READINGS if table.value_name is None else placed.target(table.value_name, is_update)
            resolved = known.get(series) or _resolved(with_finding(own, placed.finding))
            if placed.finding.question:
                questions.append(f"{series}: {placed.finding.question}")
            else:
                sources = _sources(table, placed, own, is_update)
                inputs.append(SeriesInput(series, resolved, readings, sources, {series: placed.finding}))
            if not (known or "timezone" in resolved.series.model_fields_set or table.times.local[rows].any()):
                placed.notes.append("no zone has its times' offsets, so days are cut in UTC; give timezone=")
            notes += [(series, text) for text in placed.notes]
        if questions and not inputs:
            raise InputError(questions[0])
        if not known and not any(len(one.readings) for one in inputs):
            reasons = "".join(f"; {text}" for _, text in notes[:1])
            raise InputError(f"the column {table.value_name!r} has no values at known times{reasons}")
        if any(one.resolved.series.location for one in inputs):
            from fpcb_stream.settings import load_settings

            inputs, lacking = with_weather(inputs, load_settings(self.config).weather)
            notes += lacking
        warn(notes)
        return reader, inputs

    def _given(self, name: str, one_of_many: bool) -> SeriesSettings:
        """Return a series' settings. A covariate is named COLUMN, or SERIES/COLUMN among several series."""
        if not 0 < len(name) <= _LONGEST_NAME:
            raise InputError(f"series: a name must have 1 to {_LONGEST_NAME} characters, not {name[:40]!r}")
        from_file = self._lookup.lenient(name).model_dump(exclude_unset=True, exclude={"role"})
        if from_file.get("sum_of"):
            raise InputError(
                f"series.{name}.sum_of: only the service takes this setting; {_SERVICE_KEYS['sum_of']}"
            )
        settings = _validate(from_file | self.keys)
        if one_of_many and settings.sources:
            forecast = settings.forecast_from and f"{name}/{settings.forecast_from}"
            covariates = [f"{name}/{column}" for column in settings.covariates]
            given = settings.model_dump(exclude_unset=True)
            settings = _validate(given | {"covariates": covariates, "forecast_from": forecast})
        if name in settings.sources:
            raise InputError(f"name: {name!r} is also a column that helps to forecast it; give another name")
        return settings

    @cached_property
    def _lookup(self) -> SeriesLookup:
        return SeriesLookup(self.defaults, self.tables, {})

    def __getstate__(self) -> dict[str, Any]:
        """Without the lookup, whose caches cannot be pickled."""
        return {key: value for key, value in vars(self).items() if key != "_lookup"}


def found_again(series: OfflineSeries, more: SeriesInput) -> OfflineSeries:
    """Return the series, begun afresh if it is still warming up and these rows show more of what it is."""
    if series.state.progress.ready or series.state.progress.readings_pruned:
        return series
    both = Readings.joined([series.readings, more.readings])
    finding = find(series.name, Readings.from_rows(both.instants, both.values), series.settings, Statement())
    if finding.question:
        raise InputError(f"{series.name}: {finding.question}")
    if not finding.keys:
        return series
    resolved = ResolvedSettings(
        series=with_finding(series.settings, finding), sources=series.resolved.sources
    )
    return replace(OfflineSeries.new(series.name, resolved), readings=series.readings, sources=series.sources)


def _resolved(settings: SeriesSettings) -> ResolvedSettings:
    sources = {
        key: _validate(source_keys(settings, key == settings.forecast_from)) for key in settings.sources
    }
    return ResolvedSettings(series=settings, sources=sources)


def _sources(
    table: UserFrame, placed: SeriesRows, own: SeriesSettings, is_update: bool
) -> dict[str, Readings]:
    sources = {}
    for source in own.sources:
        column = source.removeprefix(f"{placed.name}/")
        if source in own.weather:
            continue
        if is_update and column not in table:
            continue  # an earlier table may have given these days' values ahead
        option = "forecast" if source == own.forecast_from else "covariates"
        sources[source] = placed.source(column, option)
    return sources


def _validate(keys: Keys) -> SeriesSettings:
    try:
        return SeriesSettings.model_validate(keys)
    except ValidationError as error:
        reason = describe(error)
        form = _FORMS.get(str(next(iter(error.errors()[0]["loc"]), "")))
        raise InputError(f"{reason}; give {form}" if form else reason) from None


def _check_key(key: str) -> None:
    if key in _SERVICE_KEYS:
        raise InputError(f"{key}: only the service takes this setting; {_SERVICE_KEYS[key]}")
    if key not in SeriesSettings.model_fields:
        close = _OTHER_NAMES.get(key) or next(iter(get_close_matches(key, SeriesSettings.model_fields)), None)
        cure = f"did you mean {close}?" if close else "docs/settings.md lists them"
        raise InputError(f"{key}: there is no such setting; {cure}")


def _plain(value: Any) -> Any:
    """A setting as a file would give it, where a notebook has numpy's numbers, a tuple or a zone."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple) or hasattr(value, "tolist"):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, tzinfo) else value
