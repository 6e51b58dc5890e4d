"""The whole settings file, and its small tables."""

import hashlib
import json
import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    PrivateAttr,
    SecretStr,
    ValidationError,
    field_validator,
    model_validator,
)

from fpcb_stream.errors import InputError
from fpcb_stream.settings.alerts import AlertSettings
from fpcb_stream.settings.found import FINDING, FOUND_KEY, Finding
from fpcb_stream.settings.limits import Limits
from fpcb_stream.settings.lookup import Keys, SeriesLookup
from fpcb_stream.settings.membership import Membership, is_pattern
from fpcb_stream.settings.mqtt import MqttSettings
from fpcb_stream.settings.prometheus import PrometheusSettings
from fpcb_stream.settings.resolved import ResolvedSettings
from fpcb_stream.settings.section import Section, TlsSettings, describe
from fpcb_stream.settings.series import SeriesSettings
from fpcb_stream.settings.weather import WeatherNeeds, WeatherSettings

_ARCHIVE_SCHEMES = ("postgresql://", "postgres://", "postgresql+psycopg://", "sqlite:///")


class WebSettings(Section):
    """The `[web]` table. docs/http.md describes each key."""

    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=8000, ge=0, le=65535)
    token: SecretStr | None = None
    allowed_hosts: tuple[str, ...] = ()
    body_bytes: int = Field(default=10_000_000, ge=1024)
    batch_readings: int = Field(default=50_000, ge=1)
    metrics_series: int = Field(default=100, ge=0)

    @field_validator("token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        if token is not None and not re.fullmatch(r"[!-~]+", token.get_secret_value()):
            raise ValueError("must be printable ASCII with no spaces, and not empty")
        return token

    @field_validator("allowed_hosts", mode="before")
    @classmethod
    def _from_environment(cls, hosts: Any) -> Any:
        return hosts.replace(",", " ").split() if isinstance(hosts, str) else hosts


class HomeAssistantSettings(TlsSettings):
    """The `[home_assistant]` table. docs/mqtt.md describes each key."""

    url: SecretStr | None = None
    token: SecretStr | None = None
    entities: tuple[str, ...] = ()
    weather: bool = False
    timeout_seconds: float = Field(default=60, gt=0, le=600)

    @field_validator("entities", mode="before")
    @classmethod
    def _from_environment(cls, entities: Any) -> Any:
        return entities.replace(",", " ").split() if isinstance(entities, str) else entities

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if self.entities and not self.url:
            raise ValueError("entities need a url, such as 'http://homeassistant.local:8123'")
        return self


def _checked_archive_url(url: str) -> str:
    # The URL may hold a password, so no message repeats it.
    if not url.startswith(_ARCHIVE_SCHEMES):
        raise ValueError("must begin with postgresql:// or sqlite:///")
    if not url.startswith("sqlite") and url.count("@") > 1:
        raise ValueError("write an @ in the user's name or the password as %40")
    return url


ArchiveUrl = Annotated[str, AfterValidator(_checked_archive_url)]


class ArchiveSettings(Section):
    """The `[archive]` table. docs/archive.md describes each key."""

    keep_days: int | None = Field(default=None, ge=1, le=100_000)
    # A month of bands for 10,000 series, which takes about 2.5 GB of Redis' memory.
    backlog_entries: int = Field(default=300_000, ge=1)


class Retention(Section):
    """The `[retention]` table: how much of each output stream is kept, read or not."""

    days: float = Field(default=30, gt=0)
    entries: int = Field(default=100_000, ge=1)


class Settings(Section):
    """A whole settings file; docs/settings.md describes each key."""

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
    home_assistant: HomeAssistantSettings = HomeAssistantSettings()
    weather: WeatherSettings = WeatherSettings()
    alerts: AlertSettings = AlertSettings()

    defaults: dict[str, Any] = {}
    series: dict[str, dict[str, Any]] = {}

    _overrides: Mapping[str, Keys] = PrivateAttr(default={})  # what `set` has given each series
    _findings: Mapping[str, Finding] = PrivateAttr(default={})

    def for_series(self, name: str) -> SeriesSettings:
        """The series' settings. Keys from `set` that no longer suit the file are passed over."""
        return self._lookup.lenient(name)

    def resolve(self, name: str) -> ResolvedSettings:
        """All that the series runs with. Raise InputError if its keys from `set` do not suit the file."""
        return self._lookup.resolve(name)

    def given(self, name: str) -> SeriesSettings:
        """The series' settings without those that it has found for itself."""
        return self._lookup.given(name)

    def finding(self, name: str) -> Finding:
        """What the series has found for itself, whether or not the user has overruled it."""
        return self._lookup.finding(name)

    def origins(self, name: str) -> dict[str, str]:
        """For each of the series' keys that is not at its default: `set`, a table, or `found` and why."""
        return self._lookup.origins(name)

    @property
    def membership(self) -> Membership:
        """The totals (`sum_of`), and their members."""
        return self._lookup.membership

    @property
    def weather_needs(self) -> WeatherNeeds:
        """The places whose weather is wanted, and for how many days."""
        return self._lookup.weather_needs

    @property
    def with_local_times(self) -> dict[str, bool]:
        """The series whose readings were set aside for want of a zone, and whether each has one now."""
        return self._lookup.with_local_times

    def overrides_of(self, name: str) -> Keys:
        """The keys that `set` has given the series."""
        return self._overrides.get(name, {})

    def kept_keys(self, name: str) -> Keys:
        """What a copy of the series needs of these settings: its keys from `set`, and its finding."""
        found = FINDING.dump_python(finding := self.finding(name), mode="json", exclude_none=True)
        return self.overrides_of(name) | ({} if finding == Finding() else {FOUND_KEY: found})

    def with_tables(
        self,
        defaults: Keys,
        series: dict[str, Keys],
        overrides: Mapping[str, Keys],
        findings: Mapping[str, Finding] | None = None,
    ) -> "Settings":
        """A copy with the series settings of a running service. They are validated as they are used."""
        keys: dict[str, Any] = {key: getattr(self, key) for key in self.model_fields_set} | {
            "defaults": defaults,
            "series": series,
        }
        settings = Settings.model_construct(**keys)
        settings._overrides = overrides
        settings._findings = self._findings if findings is None else findings
        return settings

    def with_findings(self, findings: Mapping[str, Finding]) -> "Settings":
        """A copy in which these series have these findings. One that is empty is dropped."""
        merged, nothing = {**self._findings, **findings}, Finding()
        for name in (name for name, finding in findings.items() if finding == nothing):
            del merged[name]
        return self.with_tables(self.defaults, self.series, self._overrides, merged)

    def may_differ_from(self, other: "Settings") -> list[str] | None:
        """The series that may run otherwise under these settings than under those. None stands for all."""
        return self._lookup.may_differ_from(other._lookup)

    def with_series(self, name: str, **keys: Any) -> "Settings":
        """A copy in which these keys of one series win over any others."""
        settings = self.replace(series=self.series | {name: self.series.get(name, {}) | keys})
        own = {key: value for key, value in self.overrides_of(name).items() if key not in keys}
        return settings.with_overrides(name, own)

    def with_overrides(self, name: str, keys: Keys) -> "Settings":
        """A copy in which these are all the keys that `set` has given one series."""
        return self.with_tables(self.defaults, self.series, {**self._overrides, name: keys})

    def replace(self, **keys: Any) -> "Settings":
        """A validated copy with other top-level keys."""
        settings = validate_settings({key: getattr(self, key) for key in self.model_fields_set} | keys)
        return settings.with_tables(settings.defaults, settings.series, self._overrides, self._findings)

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two files that treat every series alike."""
        text = json.dumps([self.defaults, self.series], sort_keys=True, default=str)
        return hashlib.sha256(text.encode()).hexdigest()[:12]

    @cached_property
    def _lookup(self) -> SeriesLookup:
        return SeriesLookup(self.defaults, self.series, self._overrides, self._findings)

    @model_validator(mode="after")
    def _valid_series(self) -> Self:
        try:
            SeriesSettings.model_validate(self.defaults)
        except ValidationError as error:
            raise InputError(describe(error, "defaults")) from None
        for table, keys in [
            ("defaults", self.defaults),
            *((f"series.{key}", keys) for key, keys in self.series.items()),
        ]:
            if keys.get("sum_of") and (keys is self.defaults or is_pattern(table)):
                raise InputError(f"{table}.sum_of: give it in the table of the total's own name")
        for name in self.series:
            self.resolve(name)
        return self


def validate_settings(keys: dict[str, Any]) -> Settings:
    try:
        return Settings.model_validate(keys)
    except ValidationError as error:
        raise InputError(describe(error)) from None
