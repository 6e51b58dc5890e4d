"""The files that a command is given, as series for the driver: a history, covariates and a forecast."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError

from fpcb_stream.days.zones import zone_setting
from fpcb_stream.engine.backtest import Source, source_keys
from fpcb_stream.errors import InputError
from fpcb_stream.files.options import FileOptions
from fpcb_stream.files.reader import LoadedSeries
from fpcb_stream.offline.inputs import SeriesInput
from fpcb_stream.settings import SeriesSettings, Settings
from fpcb_stream.settings.found import with_finding
from fpcb_stream.settings.resolved import ResolvedSettings
from fpcb_stream.settings.section import describe

# Takes a path, the series wanted, the settings, the file's layout, and whether it may give several series.
ReadSeries: TypeAlias = Callable[[str, str | None, Settings, FileOptions, bool], dict[str, LoadedSeries]]


@dataclass(frozen=True)
class HistoryFiles:
    """A file of readings, and the files that help to forecast it, as a command's options name them."""

    file: str
    name: str | None  # None takes every series in the file
    covariate_files: tuple[str, ...]  # each is NAME=FILE
    forecast_file: str | None
    forecast_column: str | None
    layout: FileOptions
    settings: Settings

    def load(self, read: ReadSeries, several: bool) -> list[SeriesInput]:
        """Return the file's series, in its order and on the data clock. They share the covariates.

        A series whose settings name no zone has the days of `--timezone`, or else of the file's own zone.
        """
        settings, zone = self.settings, self.layout.timezone
        if zone is not None and (zone := zone_setting(zone)):
            settings = settings.replace(defaults={"timezone": zone} | settings.defaults)
        shared: dict[str, LoadedSeries] = {}
        for option in self.covariate_files:
            covariate, _, path = option.partition("=")
            if not covariate or not path:
                raise InputError(f"--covariate takes NAME=FILE, not {option!r}")
            settings = settings.with_series(covariate, role="covariate", clock="data")
            (shared[covariate],) = read(path, covariate, settings, FileOptions(), False).values()
        found = read(self.file, self.name, settings, self.layout, several)
        forecasts = self._forecasts(read, found, settings)
        return [_series_input(name, settings, found[name], shared, forecasts.get(name)) for name in found]

    def notes(self, inputs: Sequence[SeriesInput]) -> Iterator[str]:
        """Yield a sentence for each thing that the loaded series lack: a zone, a covariate or a forecast."""
        series = [one.resolved.series for one in inputs]
        if self.layout.timezone and not all("timezone" in own.model_fields_set for own in series):
            yield f"no zone is named {self.layout.timezone}, so days are cut in UTC; set the series' timezone"
        absent = {
            source: own
            for one, own in zip(inputs, series, strict=True)
            for source in own.sources
            if source not in one.sources
        }
        for source, own in absent.items():
            if source in own.covariates:
                cure = f"give --covariate {source}=FILE"
                yield f"no values for the covariate {source!r}, so bands are plain; {cure}"
            elif own.predictor == "external":
                yield f"no values for {source!r}, so the default predictor stands in; give --forecast FILE"

    def check_writable(self, *targets: str | None) -> None:
        """Refuse, before any long work, an output that cannot be written or that is one of these files."""
        covariates = (option.partition("=")[2] for option in self.covariate_files)
        sources = [Path(path) for path in (self.file, self.forecast_file, *covariates) if path]
        for target in (Path(target) for target in targets if target is not None and target != "-"):
            if target.exists() and any(source.exists() and target.samefile(source) for source in sources):
                raise InputError(f"cannot write {target}: it is the file being read")
            if target.is_dir() or not os.access(target if target.exists() else target.parent, os.W_OK):
                raise InputError(
                    f"cannot write {target}: it is a folder, or its folder is missing or read-only"
                )

    def _forecasts(
        self, read: ReadSeries, targets: Mapping[str, LoadedSeries], settings: Settings
    ) -> dict[str, Source]:
        if self.forecast_file is None and self.forecast_column is None:
            return {}
        # A forecast's times are most likely written as the history's are.
        layout = FileOptions(
            column=self.forecast_column, timezone=self.layout.timezone, stamp=self.layout.stamp
        )
        names = list(targets)
        keys = {
            name: source_keys(with_finding(settings.for_series(name), target.finding), is_forecast=True)
            for name, target in targets.items()
        }
        as_sources = settings.with_tables(settings.defaults, settings.series, keys)
        path = self.forecast_file or self.file
        found = read(path, names[0] if len(names) == 1 else None, as_sources, layout, True)
        if missing := [name for name in names if name not in found]:
            raise InputError(f"{path}: has no forecast of {missing[0]!r}; choose one series with --series")
        return {name: (SeriesSettings.model_validate(keys[name]), found[name].readings) for name in names}


def _series_input(
    name: str,
    settings: Settings,
    loaded: LoadedSeries,
    shared: Mapping[str, LoadedSeries],
    forecast: Source | None,
) -> SeriesInput:
    if name in shared:
        raise InputError(f"--covariate {name}: a series cannot be its own covariate")
    found = {**shared, name: loaded}
    sources = {
        key: (with_finding(settings.for_series(key), one.finding), one.readings) for key, one in found.items()
    }
    own, _ = sources.pop(name)
    covariates = [*own.covariates, *(key for key in shared if key != own.forecast_from)]
    keys: dict[str, Any] = {"role": "target", "clock": "data", "covariates": list(dict.fromkeys(covariates))}
    if forecast is not None:
        keys |= {"predictor": "external", "forecast_from": f"{name}/forecast"}
        sources[keys["forecast_from"]] = forecast
    try:
        own = SeriesSettings.model_validate(own.model_dump(exclude_unset=True) | keys)
    except ValidationError as error:
        raise InputError(describe(error, f"series.{name}")) from None
    resolved = ResolvedSettings(series=own, sources={key: source[0] for key, source in sources.items()})
    readings, findings = (
        {key: one[1] for key, one in sources.items()},
        {key: one.finding for key, one in found.items()},
    )
    return SeriesInput(name, resolved, loaded.readings, readings, findings)
