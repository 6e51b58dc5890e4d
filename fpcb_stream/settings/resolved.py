"""Everything that one series runs with, spelled out so that it can be stored."""

from functools import cached_property, lru_cache

from fpcb_stream.settings.section import Section
from fpcb_stream.settings.series import SeriesSettings


class ResolvedSettings(Section):
    """A series' own settings, and those of the series that it reads: its covariates and its forecast."""

    series: SeriesSettings
    sources: dict[str, SeriesSettings] = {}

    @cached_property
    def as_json(self) -> bytes:
        """Every key, at its default or not, so that a later release's defaults cannot change its meaning."""
        return self.model_dump_json().encode()


@lru_cache(maxsize=4096)
def parse_resolved(text: bytes) -> ResolvedSettings:
    """The inverse of `as_json`. A fleet has few distinct settings, so each is validated once."""
    return ResolvedSettings.model_validate_json(text)
