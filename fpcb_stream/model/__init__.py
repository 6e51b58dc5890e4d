"""The forecast and its band: numpy, scipy and a kernel in C, with no clock and no I/O."""

from fpcb_stream.model.band import Band
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.context import DayContext
from fpcb_stream.model.forecaster import Forecaster

__all__ = ["Band", "DayContext", "Forecaster", "ModelConfig"]
