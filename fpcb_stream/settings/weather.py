"""The `[weather]` table, and the covariate series that a `location` stands for."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, SecretStr, StrictFloat, TypeAdapter, ValidationError

from fpcb_stream.model.config import ModelOptions
from fpcb_stream.settings.section import TlsSettings

_UNITS = {"temperature": "°C", "sunshine": "W/m²", "wind": "km/h"}
_SERIES_NAME = re.compile(rf"open-meteo/-?\d+\.\d,-?\d+\.\d/({'|'.join(_UNITS)})")


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("must be a latitude and a longitude, such as [52.52, 13.41]")
    return value


Location = Annotated[
    tuple[Annotated[StrictFloat, Field(ge=-90, le=90)], Annotated[StrictFloat, Field(ge=-180, le=180)]],
    BeforeValidator(_pair),
]
_LOCATION = TypeAdapter[tuple[float, float]](Location)


class WeatherSettings(TlsSettings):
    """The `[weather]` table; docs/weather.md describes each key."""

    url: SecretStr | None = None  # it may hold a password
    history_url: SecretStr | None = None
    api_key: SecretStr | None = None
    timeout_seconds: float = Field(default=30, gt=0, le=600)


class Place(NamedTuple):
    """A location to a tenth of a degree, about 11 km, so that neighbours share it and no address is sent.

    >>> Place.near((51.478, -0.001)).series["wind"]
    'open-meteo/51.5,0.0/wind'
    """

    latitude: float
    longitude: float

    @classmethod
    def near(cls, location: tuple[float, float]) -> Self:
        """Return the place that a location lies in."""
        return cls(*(round(degrees, 1) + 0.0 for degrees in location))  # adding zero turns -0.0 into 0.0

    @property
    def series(self) -> dict[str, str]:
        """The names of its covariate series, by variable."""
        return {key: f"open-meteo/{self.latitude:.1f},{self.longitude:.1f}/{key}" for key in _UNITS}


class WeatherNeeds(NamedTuple):
    """The places that any series is in, and the longest window and horizon that any series has."""

    places: list[Place]
    window_days: int
    horizon_days: int

    @classmethod
    def of(cls, tables: Sequence[Mapping[str, Any]]) -> Self:
        """Return the needs of these tables of series settings. An invalid value counts for nothing."""
        places = set()
        for location in (table["location"] for table in tables if "location" in table):
            with suppress(ValidationError):
                places.add(Place.near(_LOCATION.validate_python(location)))

        def longest(*keys: str) -> int:
            given = (table[key] for table in tables for key in keys if isinstance(table.get(key), int))
            return max(getattr(ModelOptions, keys[0]), *given, 0)

        return cls(sorted(places), longest("window_days"), longest("horizon_days", "update_horizon_days"))


def is_weather(name: str) -> bool:
    """Whether this is the name of a place's weather series."""
    return bool(_SERIES_NAME.fullmatch(name))


def weather_keys(name: str, window_days: int) -> dict[str, Any]:
    """Return the settings of a weather series, which `[defaults]` would not suit."""
    keys = {"role": "covariate", "aggregate": "mean", "slot_minutes": 30, "reading_minutes": 30}
    return keys | {"timezone": "UTC", "unit": _UNITS[name.rpartition("/")[2]], "window_days": window_days}
