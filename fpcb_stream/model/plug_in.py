"""What a predictor or a band method in another package is built from. See docs/plug-ins.md."""

from fpcb_stream.model.history import History
from fpcb_stream.model.predictors.base import Prediction, Predictor
from fpcb_stream.model.shapes.base import BandMethod, Replicates, Shape

__all__ = ["BandMethod", "History", "Prediction", "Predictor", "Replicates", "Shape"]
