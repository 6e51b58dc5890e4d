"""Settings, validated by pydantic."""

from fpcb_stream.settings.loading import load_settings
from fpcb_stream.settings.root import Settings
from fpcb_stream.settings.series import SeriesSettings

__all__ = ["SeriesSettings", "Settings", "load_settings"]
