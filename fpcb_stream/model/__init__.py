"""The forecast and its band: numpy and scipy only, with no clock and no I/O."""

from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.forecaster import Band, Forecaster
from fpcb_stream.model.history import DayContext

__all__ = ["Band", "DayContext", "Forecaster", "ModelConfig"]
