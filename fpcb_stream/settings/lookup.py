"""Finding one series' settings among the tables that may give them."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from operator import is_not
from typing import Any, TypeAlias

from pydantic import ValidationError

from fpcb_stream.errors import InputError
from fpcb_stream.settings.found import Finding, with_finding
from fpcb_stream.settings.membership import Membership, is_pattern, name_pattern
from fpcb_stream.settings.resolved import ResolvedSettings
from fpcb_stream.settings.section import describe
from fpcb_stream.settings.series import SeriesSettings
from fpcb_stream.settings.weather import WeatherNeeds, is_weather, weather_keys

Keys: TypeAlias = dict[str, Any]  # as a table gives them, before they are validated

_MOST_NAMES = 200_000
_NOTHING_FOUND = Finding()
# What `[defaults]` say of these is meant for sensors. A total goes by its members.
_NOT_FOR_TOTALS = ("aggregate", "unit", "lower_limit", "upper_limit", "valid_range")


class SeriesLookup:
    """Lays a series' tables over each other, and remembers the results.

    The order is what was found, `[defaults]`, each matching pattern from the least to the most specific, the
    exact name, and the keys from `set`. Those add to the file's `exclude`, and replace any other key.
    """

    def __init__(
        self,
        defaults: Keys,
        tables: Mapping[str, Keys],
        overrides: Mapping[str, Keys],
        findings: Mapping[str, Finding] | None = None,
    ) -> None:
        self._findings = findings or {}
        self._defaults, self._tables, self._overrides = self._given_tables = defaults, tables, overrides
        self._patterns = [
            (key, name_pattern(key))
            for key in sorted(tables, key=lambda key: (len(key.replace("*", "")), key))
            if is_pattern(key)
        ]
        self._merged: dict[tuple[str, ...], SeriesSettings] = {}
        self._resolved: dict[tuple[int, ...], tuple[ResolvedSettings, list[SeriesSettings]]] = {}
        self.given = lru_cache(_MOST_NAMES)(self._given)
        self.lenient = lru_cache(_MOST_NAMES)(self._lenient)
        self.resolve = lru_cache(_MOST_NAMES)(self._resolve)

    @cached_property
    def membership(self) -> Membership:
        """The totals, and their members."""
        givers = [
            name for tables in (self._tables, self._overrides) for name in tables if "sum_of" in tables[name]
        ]
        return Membership(
            {name: own for name in givers if (own := self.given(name).sum_of)}, self.lenient, self.given
        )

    @cached_property
    def weather_needs(self) -> WeatherNeeds:
        """The weather that these tables call for, whether or not their series exist yet."""
        return WeatherNeeds.of(self._every_table)

    def may_differ_from(self, other: "SeriesLookup") -> list[str] | None:
        """The series that may resolve otherwise here than there. None stands for all."""
        if any(map(is_not, self._given_tables, other._given_tables)):
            return None
        own, others = self._findings, other._findings
        changed = {name for name in own if own[name] is not others.get(name)} | (others.keys() - own.keys())
        # A series' finding bears on the series that read it, and on the totals that it is in.
        read = [keys["forecast_from"] for keys in self._every_table if "forecast_from" in keys]
        for covariates in (keys.get("covariates") for keys in self._every_table):
            read += covariates if isinstance(covariates, list | tuple) else ()
        is_read = any(name in read or is_weather(name) for name in changed)
        if is_read or self.weather_needs != other.weather_needs:
            return None
        return sorted({*changed, *self.membership.named})

    @cached_property
    def _every_table(self) -> list[Keys]:
        stated = filter(None, (finding.stated.keys for finding in self._findings.values()))
        return [self._defaults, *self._tables.values(), *self._overrides.values(), *stated]

    def finding(self, name: str) -> Finding:
        """What the series has found for itself."""
        if self.given(name).sum_of and not self.membership.cycle_through(name):
            return self.membership.finding_of(name, self._known_names)
        return self._findings.get(name, _NOTHING_FOUND)

    @cached_property
    def with_local_times(self) -> dict[str, bool]:
        """The series whose readings were set aside for want of a zone, and whether each has one now."""
        names = (name for name, finding in self._findings.items() if finding.stated.local_times)
        return {name: "timezone" in self.lenient(name).model_fields_set for name in names}

    @cached_property
    def _known_names(self) -> list[str]:
        return [name for name in (*self._tables, *self._overrides, *self._findings) if not is_pattern(name)]

    def origins(self, name: str) -> dict[str, str]:
        """Where each key that is not at its default comes from."""
        used, found = self.lenient(name).model_fields_set, self.finding(name).settings()
        origins = {key: f"found: {reason}" for key, (_, reason) in found.items() if key in used}
        origins |= dict.fromkeys(self._file_keys((), bool(self.given(name).sum_of)), "[defaults]")
        for table in self._tables_of(name):
            origins |= dict.fromkeys(self._tables[table], f'[series."{table}"]')
        for key in self._overrides.get(name, {}):
            origins[key] = f"set and {origins[key]}" if key == "exclude" and key in origins else "set"
        return origins

    def _lenient(self, name: str) -> SeriesSettings:
        return with_finding(self.given(name), self.finding(name))

    def _given(self, name: str) -> SeriesSettings:
        try:
            return self._strict(name)
        except InputError:  # the scheduler parks the series; meanwhile its readings are still stored
            return self._from_file(name)

    def _resolve(self, name: str) -> ResolvedSettings:
        self._strict(name)
        series = self.lenient(name)
        if series.role == "target" and name in series.sources:
            key, role = (
                ("covariates", "covariate") if name in series.covariates else ("forecast_from", "forecast")
            )
            raise InputError(f"series.{name}.{key}: a series cannot be its own {role}")
        if series.sum_of:
            self.membership.check(name, self._known_names)
        # Series that share their settings share this object too, and so its JSON is made once.
        parts = [series, *map(self.lenient, series.sources)]
        if (identity := tuple(map(id, parts))) not in self._resolved:
            sources = dict(zip(series.sources, parts[1:], strict=True))
            self._resolved[identity] = ResolvedSettings(series=series, sources=sources), parts
        return self._resolved[identity][0]

    def _strict(self, name: str) -> SeriesSettings:
        if is_weather(name):
            keys = weather_keys(name, self.weather_needs.window_days) | self._tables.get(name, {})
            return _validate(keys | self._overrides.get(name, {}), f"series.{name}")
        if not (overrides := self._overrides.get(name)):
            return self._from_file(name)
        keys = self._file_keys(self._tables_of(name), bool(overrides.get("sum_of")))
        if isinstance(overrides.get("exclude"), list):
            overrides = overrides | {"exclude": [*keys.get("exclude", ()), *overrides["exclude"]]}
        return _validate(keys | overrides, f"series.{name}")

    def _from_file(self, name: str) -> SeriesSettings:
        tables = self._tables_of(name)
        if tables not in self._merged:
            self._merged[tables] = _validate(
                self._file_keys(tables), f"series.{tables[-1]}" if tables else "defaults"
            )
        return self._merged[tables]

    def _tables_of(self, name: str) -> tuple[str, ...]:
        tables = [key for key, pattern in self._patterns if key != name and pattern.fullmatch(name)]
        return (*tables, name) if name in self._tables else tuple(tables)

    def _file_keys(self, tables: tuple[str, ...], is_total: bool = False) -> Keys:
        is_total = is_total or any(self._tables[table].get("sum_of") for table in tables)
        keys = {key: one for key, one in self._defaults.items() if not (is_total and key in _NOT_FOR_TOTALS)}
        for table in tables:
            keys |= self._tables[table]
        return keys


def _validate(keys: Keys, table: str) -> SeriesSettings:
    try:
        return SeriesSettings.model_validate(keys)
    except ValidationError as error:
        raise InputError(describe(error, table)) from None
