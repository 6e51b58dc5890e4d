"""A whole series apart from any server: what an export or a saved model holds of it."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from fpcb_stream.days.calendar import DAY
from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.backtest import on_data_clock
from fpcb_stream.engine.day_values import JobDays
from fpcb_stream.engine.feed import late_before
from fpcb_stream.engine.offline import OfflineSeries, unpublished
from fpcb_stream.engine.state import NO_READINGS, SeriesState
from fpcb_stream.errors import ServiceError
from fpcb_stream.phases import run_alone
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.settings.series.model import ModelSettings
from fpcb_stream.store.format import codec, table_codec
from fpcb_stream.store.readings.intake import Intake
from fpcb_stream.store.readings.raw import readings_in
from fpcb_stream.store.series.header import (
    Offsets,
    check_model_version,
    load_model,
    parse_state,
    state_fields,
)

# These travel with a series even at their defaults, or the service's own defaults would change its model.
# The others, which say when days close and what raises an alert, travel only if they were given.
_PINNED_KEYS = ModelSettings.model_fields.keys() - {"clock", "grace_minutes", "threshold_probability"}
_COUNTS = ("late", "clamped", "out_of_range", "input_ended_at", "dropped_before")


class Snapshot(BaseModel):
    """One series at one instant. Its state, table, head, bands and record are the bytes that Redis holds."""

    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    series: str
    keys: dict[str, Any] = {}  # its own settings, as from `set`
    state: dict[str, bytes] = {}  # empty if no scheduler has seen it
    table: list[bytes] = []
    head: bytes = b""
    bands: dict[str, bytes] = {}
    latest: dict[str, bytes] = {}
    record: list[bytes] = []
    instants: bytes = b""  # of its readings, as 64-bit integers
    values: bytes = b""
    late_days: list[int] = []  # UTC days with late readings that its state has not taken in
    sources_amended: bool = False  # a covariate may have values that its past days lack
    counts: dict[str, int] = {}  # what the ingesters have noted of it
    reader: dict[str, Any] | None = None  # in a saved model, how its tables of readings are read

    @property
    def readings(self) -> Readings:
        """The readings that the series still keeps."""
        return Readings(np.frombuffer(self.instants, "<i8"), np.frombuffer(self.values, "<f8"))

    def with_readings(self, others: Readings) -> Self:
        """Return a copy that has these readings too. They win, and count as late where they differ."""
        own = self.readings
        instants, values = np.append(own.instants, others.instants), np.append(own.values, others.values)
        both = Readings.from_rows(instants, values)
        was = np.full(len(both), np.inf)
        was[np.isin(both.instants, own.instants)] = own.values
        differing = both.instants[~np.isclose(was, both.values, 0, 0, equal_nan=True)]
        with suppress(ServiceError):  # a state that cannot be read here is reported when a scheduler meets it
            state = parse_state(self.series, self.state)
            if state.progress.closed_day is not None:
                differing = differing[differing < late_before(state.settings, state.progress.closed_day)]
        changed = self.of_readings(self.series, both).model_dump(include={"instants", "values"})
        late_days = sorted({*self.late_days, *(differing // DAY).tolist()})
        return self.model_copy(update=changed | {"late_days": late_days})

    @classmethod
    def of_readings(cls, name: str, readings: Readings, **fields: Any) -> Self:
        """Return the snapshot with these readings and these other fields."""
        instants, values = readings.instants.astype("<i8"), readings.values.astype("<f8")
        return cls(series=name, instants=instants.tobytes(), values=values.tobytes(), **fields)

    @classmethod
    def of_keys(
        cls, name: str, parts: Mapping[str, Any], keys: dict[str, Any], settings: SeriesSettings
    ) -> Self:
        """Return the snapshot of a series' Redis keys, by part. `settings` give its readings' slots."""
        state = {field.decode(): value for field, value in parts.get("state", {}).items()}
        # Committed messages are their own server's to publish, and its numbering means nothing on another.
        offsets = Offsets.from_json(state.pop("offsets", "{}"))
        for field in ("outbox", "revision"):
            state.pop(field, None)
        intake = Intake.parse([item for pair in parts.get("intake", {}).items() for item in pair])
        buckets = (fields for part, fields in parts.items() if part.startswith("raw:"))
        return cls.of_readings(
            name,
            readings_in(name, settings, buckets),
            keys=keys,
            state=state,
            **{part: parts[part] for part in ("table", "head", "bands", "latest", "record") if part in parts},
            late_days=offsets.late_days(intake),
            sources_amended=bool(settings.sources),
            counts={count: value for count in _COUNTS if (value := getattr(intake, count))},
        )


def to_snapshots(series: OfflineSeries) -> Iterator[Snapshot]:
    """Yield those of a series' covariates and its user's forecast, and last its own."""
    for name, settings in series.resolved.sources.items():
        yield Snapshot.of_readings(name, series.sources.get(name, NO_READINGS), keys=_own_keys(settings))
    state = series.state
    snapshot = Snapshot.of_readings(
        series.name,
        series.readings,
        keys=_own_keys(series.settings),
        state=state_fields(SeriesState(series.name, series.resolved, state.progress)),
        late_days=sorted(series.amended),
        sources_amended=series.sources_amended,
    )
    if state.progress.readings_pruned and len(series.readings):
        snapshot.counts["dropped_before"] = int(series.readings.instants[0]) // DAY * DAY
    snapshot.state["job"] = codec.encode(state.job_days)
    if state.model is not None:
        snapshot.state["columns"] = table_codec.pack_columns(state.model.table)
        snapshot.table = table_codec.pack_table(state.model.table)
        snapshot.head = codec.encode(state.model.forecaster.head)
    yield snapshot


def from_snapshots(name: str, snapshots: Mapping[str, Snapshot]) -> OfflineSeries | None:
    """Return the series of this name, with such of its sources as are there. None if it is not forecast.

    Raises a ServiceError if its state is damaged, or is of a later release.
    """
    snapshot = snapshots[name]
    if not snapshot.state or (state := parse_state(name, snapshot.state)).settings.role != "target":
        return None
    check_model_version(state.progress)
    resolved = state.resolved
    state.resolved = on_data_clock(resolved.series, resolved.sources)
    if state.progress.table_days is not None:
        table = table_codec.unpack_table(
            snapshot.state.get("columns"), state.progress.table_days, snapshot.table
        ).table
        run_alone(load_model(state, table, snapshot.head, now=0))
    if state.progress.job is not None:
        state.job_days = codec.decode(snapshot.state.get("job"), JobDays)
    sources = {key: snapshots[key].readings for key in resolved.sources if key in snapshots}
    late_days = frozenset(snapshot.late_days)
    return OfflineSeries(
        resolved, unpublished(state), snapshot.readings, sources, late_days, snapshot.sources_amended
    )


def _own_keys(settings: SeriesSettings) -> dict[str, Any]:
    return settings.model_dump(mode="json", include=_PINNED_KEYS | settings.model_fields_set)
