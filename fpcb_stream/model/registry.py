"""The predictors and band methods by name. Each is imported when first used."""

from importlib import import_module
from typing import Any

PREDICTORS = {
    "arh-rkhs": "predictors.arh_rkhs:ArhRkhs",
    "mean": "predictors.naive:Mean",
    "persistence": "predictors.naive:Persistence",
    "seasonal": "predictors.naive:Seasonal",
    "far": "predictors.far:Far",
    "fplsr": "predictors.fplsr:Fplsr",
    "fkw": "predictors.fkw:Fkw",
}

BANDS = {
    "mes": "bands.mes:Mes",
    "mbd": "bands.depth:ModifiedBandDepth",
    "rpd": "bands.depth:RandomProjectionDepth",
    "l2": "bands.depth:L2Depth",
    "gp": "bands.gaussian:GaussianProcess",
    "pointwise": "bands.pointwise:Pointwise",
    "conformal": "bands.conformal:StudentisedMaximum",
}

PAPER_PRESET = "paper.preset:paper_band"


def load(entry: str) -> Any:
    module, name = entry.split(":")
    return getattr(import_module(f"fpcb_stream.model.{module}"), name)
