"""Settings, validated by pydantic. The service's own are imported when first used, as a backtest has none."""

from importlib import import_module
from typing import TYPE_CHECKING

from fpcb_stream.settings.series import SeriesSettings

if TYPE_CHECKING:
    from fpcb_stream.settings.loading import load_settings
    from fpcb_stream.settings.root import Settings
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.loading"), name)


__all__ = ["SeriesSettings", "Settings", "load_settings"]
