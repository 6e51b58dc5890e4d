"""Converts a series of stored format 1 or 2, from Redis or from a file, into the current format.

Both formats kept a series' curves and model in five strings, each written whole every day. Its readings,
bands and latest messages are stored now as they were then.
"""

import base64
import json
import math
import struct
import zlib
from collections.abc import Callable, Mapping
from datetime import date
from typing import Any

import numpy as np

from fpcb_stream.arrays import State
from fpcb_stream.days.calendar import DAY
from fpcb_stream.engine.day_values import DayValues, JobDays
from fpcb_stream.model.table import DAY_TYPE_PREFIX, DayTable, day_columns
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.store.format import codec, table_codec
from fpcb_stream.store.format.layout import FORMAT_VERSION
from fpcb_stream.store.series.snapshot import Snapshot

OLD_STRINGS = ("history", "measured", "fit", "calibration", "intraday")
# What converting raises if something stored is not as it was written.
DAMAGE = (ValueError, KeyError, TypeError, IndexError, AttributeError, struct.error)

# Format 1 left out the keys that were at their default, and these were the defaults.
_FORMAT_1_DEFAULTS = {
    "timezone": "UTC",
    "day_start": "00:00",
    "slot_minutes": 30,
    "stamp": "start",
    "aggregate": "mean",
    "clock": "wall",
    "grace_minutes": 30,
    "role": "target",
    "keep_band_days": 7,
    "horizon_days": 1,
    "levels": [0.8, 0.9, 0.95],
    "seed": 0,
    "window_days": 365,
    "warmup_days": 14,
    "bootstrap": 1000,
    "calibrate": True,
    "predictor": "arh-rkhs",
    "band": "mes",
    "preset": "default",
    "transform": "none",
}
_EPOCH = date(1970, 1, 1).toordinal()
_BLOB_HEADER = struct.Struct("<4sH2xQQ")  # FPCB, the format, a checksum, the length of the JSON
_FORMAT_1_DAY_BYTES, _LEVEL_BYTES = 16, 22  # in a line of the coverage record


def convert(parts: Mapping[str, Any], settings_of: Callable[[str], Any] | None = None) -> dict[str, Any]:
    """Return the `state`, `table`, `head` and `record` of a series with these old keys, by part.

    If some of its readings have been dropped, the result also has `dropped_before`, for its intake.

    Raises one of `DAMAGE` if its state or its curves are damaged. Its model, of an earlier version, is left
    to be rebuilt from the curves.

    Parameters
    ----------
    settings_of
        Gives a covariate's settings as JSON values, which format 1 did not store with the series.
    """
    fields = parts["state"]
    if b"cursor" in fields:
        fields = _from_format_1(fields, settings_of)
        old_days = json.loads(fields[b"job"])
    else:
        old_days = _decode(fields[b"job"])["days"] if fields.get(b"job") else []
    progress = json.loads(fields[b"progress"])
    converted: dict[str, Any] = {"table": [], "head": b""}
    state = {
        field: fields[field] for field in (b"settings", b"offsets", b"alerts", b"outbox") if field in fields
    }
    state |= {b"format": b"%d" % FORMAT_VERSION, b"job": codec.encode(JobDays([*map(_day_values, old_days)]))}
    if progress["closed_day"] is not None:
        table, job = _table(parts), progress["job"]
        fitted_day = table.last_day
        if job and job["days"] and not job["done"] and not job["update_times"]:
            # A scheduler had already stored the job's first day, which is now the worker's to do.
            table.span(table.first_day, table.last_day - 1)
        if progress["readings_pruned"] or progress["first_published"]:
            progress["readings_pruned"] = True
            # Readings were dropped a week after their day, and late ones may have come for any day since.
            converted["dropped_before"] = (min(fitted_day, progress["last_data_day"] or 0) - _EPOCH - 5) * DAY
        progress["table_days"] = table.first_day, table.last_day
        converted["table"], state[b"columns"] = table_codec.pack_table(table), table_codec.pack_columns(table)
    state[b"progress"] = json.dumps(progress).encode()
    return converted | {"state": state, "record": [_record_line(line) for line in parts.get("record", ())]}


def snapshot_from_old_export(line: dict[str, Any]) -> Snapshot:
    """Return the series of one line of an old export or saved model."""
    kinds = {kind: line[kind] for kind in ("hashes", "lists", "strings")}
    if zlib.crc32(json.dumps(kinds, sort_keys=True).encode()) != line["crc32"]:
        raise ValueError("its checksum is wrong")
    parts: dict[str, Any] = {part: base64.b64decode(text) for part, text in line["strings"].items()}
    parts |= {part: [*map(base64.b64decode, items)] for part, items in line["lists"].items()}
    for part, fields in line["hashes"].items():
        parts[part] = {field.encode(): base64.b64decode(text) for field, text in fields.items()}
    settings = keys = json.loads(parts.get("set", "{}"))
    reader = parts.get("state", {}).get(b"frames")
    if parts.get("state"):
        try:
            parts |= convert(parts)
        except (IndexError, struct.error) as error:
            raise ValueError(error) from None
        settings = json.loads(parts["state"][b"settings"])["series"]
    # Its readings are read by these alone, and the rest may name a plug-in that is not installed here.
    cut = {key: settings[key] for key in settings.keys() & {"timezone", "day_start", "slot_minutes", "stamp"}}
    snapshot = Snapshot.of_keys(line["series"], parts, keys, SeriesSettings.model_validate(cut))
    snapshot.sources_amended = bool(settings.get("covariates"))
    snapshot.counts["dropped_before"] = parts.get("dropped_before", 0)
    snapshot.reader = reader and json.loads(reader)
    return snapshot


def _from_format_1(
    fields: Mapping[bytes, bytes], settings_of: Callable[[str], Any] | None
) -> dict[bytes, bytes]:
    """The `state` hash as format 2 had it, but with its job's days as JSON."""
    progress: dict[str, Any] = json.loads(fields[b"cursor"])
    series = _FORMAT_1_DEFAULTS | json.loads(progress.pop("settings_json"))
    sources = {name: settings_of(name) for name in series.get("covariates", ())} if settings_of else {}
    progress |= {
        "model_version": 1,
        "unfitted_since": None,
        "readings_pruned": progress["closed_day"] is not None,
    }
    days = []
    if job := progress["job"]:
        days = [] if job["day"] is None else [{"day": job["day"], "values": job["values"], "revisions": []}]
        progress["job"] = {
            "first_day": job["day"],
            "days": len(days),
            "done": 0,
            "update_times": job["update_times"] if job["in_progress"] else [],
            "was_stale": job["resumed"] or (progress["stale"] and not job["update_times"]),
        }
    offsets = json.loads(fields[b"ledger"])
    offsets |= {"sources_backfill_at": offsets.pop("covariates_backfill_at"), "incarnation": 0}
    texts = {
        b"settings": {"series": series, "sources": sources},
        b"progress": progress,
        b"offsets": offsets,
        b"job": days,
    }
    kept = {b"alerts": fields.get(b"watch") or b"{}", b"outbox": fields.get(b"outbox", b"")}
    return kept | {field: json.dumps(value).encode() for field, value in texts.items()}


def _record_line(line: bytes) -> bytes:
    """A line of format 1 began with its day, whose fourth byte is 0, and did not count its levels."""
    return line if line[3] else bytes([(len(line) - _FORMAT_1_DAY_BYTES) // _LEVEL_BYTES, 0, 0, 0]) + line


def _day_values(old: State) -> DayValues:
    revisions = tuple(map(_day_values, old["revisions"]))
    return DayValues(
        old["day"], np.array(old["values"], float), old.get("measured"), old.get("withdrawn"), revisions
    )


def _table(parts: Mapping[str, Any]) -> DayTable:
    history = _decode(parts["history"])
    days, count, slots = history["covariates"].shape
    table = DayTable(day_columns(slots, count), history["first_day"], days)
    table["curve"] = np.where(history["observed"], history["curves"], np.nan)
    for name in ("covariates", "special", "excluded"):
        table[name] = history[name]
    if "utc_offsets" in history:
        table["utc_offset"] = history["utc_offsets"][:, 0]
    every_day = range(table.first_day, table.last_day + 1)
    for index, name in enumerate(history.get("day_types", ())):
        _put_cells(table, every_day, DAY_TYPE_PREFIX + name, history["typed"][:, index])
    _put_cells(table, every_day, "own_forecast", history.get("forecasts", ()))
    for day, weights in history.get("slot_weights", {}).items():
        table.put(int(day), "slot_weights", np.array(weights, float))
    if parts.get("measured") and len((measured := _decode(parts["measured"]))["days"]):
        table.span(min(table.first_day, int(measured["days"][0])), table.last_day)
        _put_cells(table, measured["days"], "measured", measured["curves"])
    return table


def _put_cells(table: DayTable, days: Any, column: str, cells: Any) -> None:
    if len(cells):
        for day, cell in zip(days, cells, strict=True):
            table.put(int(day), column, cell)


def _decode(blob: bytes) -> State:
    """One of the old strings: a header, JSON, and the arrays that it refers to."""
    _, version, checksum, length = _BLOB_HEADER.unpack_from(blob)
    if version == 1:
        words = np.frombuffer(blob, "<u8", offset=_BLOB_HEADER.size)
        expected = (int(np.add.reduce(words)) + len(words) + length) % 2**64
    else:
        expected = zlib.crc32(blob[_BLOB_HEADER.size :], length)
    if checksum != expected:
        raise ValueError("a checksum is wrong")
    offset, memory = _BLOB_HEADER.size + length, bytearray(blob)

    def resolve(mapping: dict[str, Any]) -> Any:
        nonlocal offset
        if "$decimals" in mapping:  # scaled integers, and the values that are not
            scale, whole, positions, exceptions = mapping["$decimals"]
            (values := whole / scale).flat[positions] = exceptions
            return values
        if "$array" not in mapping:
            return mapping
        kind, shape, size = mapping["$array"], mapping["shape"], math.prod(mapping["shape"])
        is_bits = kind == "|b1"
        stored = np.frombuffer(
            memory, "u1" if is_bits else kind, (size + 7) // 8 if is_bits else size, offset
        )
        offset += stored.nbytes + -stored.nbytes % 8
        return (np.unpackbits(stored, count=size).view(bool) if is_bits else stored).reshape(shape)

    state: State = json.loads(blob[_BLOB_HEADER.size : offset], object_hook=resolve)
    return state
