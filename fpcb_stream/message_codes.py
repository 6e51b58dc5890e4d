"""The codes in messages. The engine takes them from here, since the messages' classes are slow to import."""

from typing import Literal, TypeAlias

AlertKind: TypeAlias = Literal[
    "breach",
    "coverage_drift",
    "fleet_drift",
    "unscored",
    "stale",
    "flatline",
    "band_late",
    "threshold_risk",
    "change",
]
UnscoredReason: TypeAlias = Literal["too_few_slots", "no_band", "superseded"]
