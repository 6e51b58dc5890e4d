"""A band as the service keeps it: its curves in one array, beside the other fields of its message."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np

from fpcb_stream.arrays import FloatArray, IntArray
from fpcb_stream.days.calendar import to_instant
from fpcb_stream.engine.json_state import to_json

if TYPE_CHECKING:
    from fpcb_stream.messages import BandMessage, UpdateMessage

# A message, or a part of one, as JSON holds it.
Fields: TypeAlias = dict[str, Any]

# A message's lists whose entries have curves, with the names of those, in the order of `Published.curves`.
_CURVE_LISTS = {"bands": ("lower", "upper"), "quantiles": ("values",), "effects": ("values",)}


@dataclass(frozen=True, eq=False)
class Published:
    """A band, or an update, on its day's real slots. It is scored, checked and stored in this form.

    Attributes
    ----------
    fields
        Its message without `times` and the curves. One from an earlier release lacks the newer fields.
    start, step
        The instant at which its first slot starts, and the milliseconds from each slot to the next.
    curves
        The forecast, each level's lower and upper edge, the quantiles, and the effects: (curves, slots).
    """

    fields: Fields
    start: int
    step: int
    curves: FloatArray

    @classmethod
    def of(cls, message: "Mapping[str, Any] | BandMessage | UpdateMessage") -> Self:
        """Return the band of a message, which is either its class or its parsed JSON."""
        fields = dict(message) if isinstance(message, Mapping) else message.model_dump(mode="json")
        starts = [to_instant(datetime.fromisoformat(time)) for time in fields.pop("times")[:2]]
        curves = [fields.pop("forecast")]
        for key, names in _CURVE_LISTS.items():
            if key in fields:
                fields[key] = [dict(entry) for entry in fields[key]]
                curves += [entry.pop(name) for entry in fields[key] for name in names]
        return cls(fields, starts[0], starts[-1] - starts[0], np.array(curves, float))

    @property
    def type(self) -> str:
        """`band` or `update`."""
        return str(self.fields["type"])

    @property
    def id(self) -> str:
        return str(self.fields["id"])

    @property
    def series(self) -> str:
        return str(self.fields["series"])

    @property
    def day(self) -> date:
        return date.fromisoformat(self.fields["day"])

    @property
    def horizon(self) -> int:
        return int(self.fields["horizon"])

    @property
    def revision(self) -> int:
        return int(self.fields.get("revision", 1))

    @property
    def slots(self) -> int:
        return int(self.curves.shape[1])

    @property
    def starts(self) -> IntArray:
        """The instant at which each slot starts."""
        return self.start + self.step * np.arange(self.slots)

    @cached_property
    def levels(self) -> list[float]:
        return [entry["level"] for entry in self.fields["bands"]]

    @property
    def forecast(self) -> FloatArray:
        """(slots,)"""
        return np.asarray(self.curves[0])

    @property
    def lower(self) -> FloatArray:
        """(levels, slots)"""
        return self.curves[1 : 1 + 2 * len(self.levels) : 2]

    @property
    def upper(self) -> FloatArray:
        """(levels, slots)"""
        return self.curves[2 : 1 + 2 * len(self.levels) : 2]

    @property
    def quantiles(self) -> dict[float, FloatArray]:
        """Each quantile's curve, by its share."""
        shares = [entry["quantile"] for entry in self.fields.get("quantiles", ())]
        return dict(zip(shares, self.curves[1 + 2 * len(self.levels) :], strict=False))

    @property
    def effects(self) -> dict[str, FloatArray]:
        """How far each covariate moved the forecast, by its name."""
        names = [entry["covariate"] for entry in self.fields.get("effects", ())]
        return dict(zip(names, self.curves[len(self.curves) - len(names) :], strict=True))

    @property
    def thresholds(self) -> list[Fields]:
        """Each has the fields of a `ThresholdRisk`."""
        return list(self.fields.get("thresholds", ()))

    def with_fields(self, **fields: Any) -> Self:
        """Return a copy with these of its `fields` replaced."""
        return replace(self, fields=self.fields | fields)

    def json_fields(self) -> Fields:
        """Return the whole message, as JSON holds it."""
        curves, times = iter(self.curves.tolist()), _time_texts(self.start, self.step, self.slots)
        fields: Fields = self.fields | {"times": list(times), "forecast": next(curves)}
        for key, names in _CURVE_LISTS.items():
            if key in fields:
                fields[key] = [entry | dict(zip(names, curves, strict=False)) for entry in fields[key]]
        return fields

    def model_dump_json(self) -> str:
        """Return the message's text, as the method of this name does for a message's own class."""
        return to_json(self.json_fields()).decode()

    def band_message(self) -> "BandMessage":
        """Return a day's own band in the class that clients are given."""
        from fpcb_stream.messages import BandMessage

        return BandMessage.model_validate(self.json_fields())

    def update_message(self) -> "UpdateMessage":
        """Return an update in the class that clients are given."""
        from fpcb_stream.messages import UpdateMessage

        return UpdateMessage.model_validate(self.json_fields())


@lru_cache(maxsize=256)  # a fleet's bands for one day have the same times
def _time_texts(start: int, step: int, slots: int) -> tuple[str, ...]:
    seconds = ((start + step * np.arange(slots)) // 1000).astype("datetime64[s]")
    return tuple(np.datetime_as_string(seconds, timezone="UTC").tolist())
