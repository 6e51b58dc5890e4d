"""The whole settings file."""

import hashlib
import json
import re
from collections.abc import Callable
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from fpcb_stream.errors import InputError
from fpcb_stream.settings.alerts import AlertSettings
from fpcb_stream.settings.archive import ArchiveSettings, ArchiveUrl
from fpcb_stream.settings.mqtt import MqttSettings
from fpcb_stream.settings.prometheus import PrometheusSettings
from fpcb_stream.settings.section import Section
from fpcb_stream.settings.series import SeriesSettings
from fpcb_stream.settings.web import WebSettings


class Limits(Section):
    """The `[limits]` table: past one of these, a reading is refused."""

    name_length: int = Field(default=200, ge=1)
    field_length: int = Field(default=1024, ge=64)
    value_magnitude: float = Field(default=1e18, gt=0, le=1e18)  # squares must fit single precision
    readings_per_day: int = Field(default=100_000, ge=1)
    series: int = Field(default=100_000, ge=1)
    age_days: int = Field(default=36_500, ge=1, le=100_000)
    backlog: int = Field(default=5_000_000, ge=1)


class Retention(Section):
    """The `[retention]` table: how much of each output stream is kept, read or not."""

    days: float = Field(default=30, gt=0)
    entries: int = Field(default=100_000, ge=1)


class Settings(Section):
    """docs/settings.md describes each key."""

    redis_url: str | None = Field(default=None, repr=False)
    archive_url: ArchiveUrl | None = Field(default=None, repr=False)
    namespace: str = Field(default="fpcb", pattern=r"^[A-Za-z0-9_.:-]{1,100}$")
    shards: int = Field(default=1, ge=1, le=256)
    wait_replicas: int = Field(default=0, ge=0)
    data_dir: Path | None = None
    private_port: int | None = Field(default=None, ge=1, le=65535)
    public_url: str | None = Field(default=None, pattern=r"^https?://[^\s/?#@]+(/[^\s?#]*)?$")
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    limits: Limits = Limits()
    retention: Retention = Retention()
    archive: ArchiveSettings = ArchiveSettings()
    web: WebSettings = WebSettings()
    mqtt: MqttSettings = MqttSettings()
    prometheus: PrometheusSettings = PrometheusSettings()
    alerts: AlertSettings = AlertSettings()

    defaults: dict[str, Any] = {}
    series: dict[str, dict[str, Any]] = {}

    def for_series(self, name: str) -> SeriesSettings:
        """Defaults, then each matching pattern from the least to the most specific, then the exact name."""
        return self._resolve(name)

    def with_series(self, name: str, **keys: Any) -> "Settings":
        """A copy in which these keys of one series are overridden."""
        return self.replace(series=self.series | {name: self.series.get(name, {}) | keys})

    def replace(self, **keys: Any) -> "Settings":
        """A validated copy with other top-level keys."""
        return validate_settings({key: getattr(self, key) for key in self.model_fields_set} | keys)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two processes that treat every series alike."""
        text = json.dumps([self.defaults, self.series], sort_keys=True, default=str)
        return hashlib.sha256(text.encode()).hexdigest()[:12]

    @cached_property
    def _resolve(self) -> Callable[[str], SeriesSettings]:
        patterns = [
            (key, re.compile(re.escape(key).replace(r"\*", ".*").replace(r"\?", "."), re.DOTALL))
            for key in sorted(self.series, key=lambda key: (len(key.replace("*", "")), key))
            if "*" in key or "?" in key
        ]

        @lru_cache(maxsize=None)  # noqa: UP033
        def merge(tables: tuple[str, ...]) -> SeriesSettings:
            keys = dict(self.defaults)
            for table in tables:
                keys |= self.series[table]
            try:
                return SeriesSettings.model_validate(keys)
            except ValidationError as error:
                raise InputError(describe(error, f"series.{tables[-1]}" if tables else "defaults")) from None

        @lru_cache(maxsize=200_000)
        def resolve(name: str) -> SeriesSettings:
            tables = [key for key, pattern in patterns if key != name and pattern.fullmatch(name)]
            return merge((*tables, name) if name in self.series else tuple(tables))

        return resolve

    @model_validator(mode="after")
    def _valid_series(self) -> Self:
        try:
            SeriesSettings.model_validate(self.defaults)
        except ValidationError as error:
            raise InputError(describe(error, "defaults")) from None
        for name in self.series:
            series = self.for_series(name)
            if series.role == "target" and name in series.covariates:
                raise InputError(f"series.{name}.covariates: a series cannot be its own covariate")
        return self


def validate_settings(keys: dict[str, Any]) -> Settings:
    try:
        return Settings.model_validate(keys)
    except ValidationError as error:
        raise InputError(describe(error)) from None


def describe(error: ValidationError, table: str = "") -> str:
    """The first fault, as one line that names its key."""
    fault = error.errors()[0]
    key = ".".join(part for part in (table, *fault["loc"]) if part and isinstance(part, str))
    reason = (
        "unknown key" if fault["type"] == "extra_forbidden" else fault["msg"].removeprefix("Value error, ")
    )
    return f"{key}: {reason}" if key else reason
