"""Renaming a series, or making it the history of the series that replaces it."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from fpcb_stream.archive.reader import Archive
from fpcb_stream.archive.rows import ArchiveItem, SqlRow, to_row
from fpcb_stream.archive.upkeep import delete_forgotten, forget_series
from fpcb_stream.days.calendar import format_instant
from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.offline import changed_instants
from fpcb_stream.engine.published import Fields
from fpcb_stream.errors import InputError
from fpcb_stream.service.overrides import check_name
from fpcb_stream.service.replay import entries
from fpcb_stream.service.restoring import merge_series, take_in
from fpcb_stream.settings.found import FOUND_KEY
from fpcb_stream.store import Store
from fpcb_stream.store.format import band_codec
from fpcb_stream.store.outputs.archive_queue import ArchiveQueue
from fpcb_stream.store.series import transfer
from fpcb_stream.store.series.commit import ConflictError
from fpcb_stream.store.series.snapshot import Snapshot

_KEYS_THAT_NAME = ("sum_of", "covariates", "forecast_from")


def keep_totals_past(store: Store, member: str, totals: Iterable[str]) -> None:
    """Before a member goes, have its totals keep their slots up to its last reading, by `sum_from`."""
    if (newest := store.intake.read([member])[0].newest) is None:
        return
    for total in totals:
        if store.settings.current().for_series(total).summed_from <= newest and store.state.exists(total):
            store.settings.change(total, lambda keys: keys | {"sum_from": format_instant(newest + 1)})


class Renaming:
    """The move of the series `old` to the name `new`. Raises InputError if it cannot be made.

    If it is cut short, `old` is still there, and it can be made again.
    """

    def __init__(self, store: Store, archive: Archive | None, old: str, new: str) -> None:
        self._store, self._archive, self._old, self._new = store, archive, old, new
        self._service = service = store.settings.current()
        check_name(store, new)
        if old == new:
            raise InputError(f"the series is named {new!r} already")
        if service.series.get(old, {}).get("sum_of"):
            raise InputError(f"the settings file makes {old!r} a total: rename it there first")
        self._exists, self._target = store.state.exists(new), store.state.header(new)
        if self._exists and service.for_series(new).sum_of and not store.totals.load(old).sent:
            raise InputError(f"{new!r} is a total, and takes no readings of its own")
        if archive is None and self._target.progress.first_published:
            raise InputError(
                f"{new!r} has bands already, and with no archive the readings of {old!r} are not kept: "
                f"`send` its history as {new!r}, and `retire` or `forget` it"
            )
        self._until = self._first_reading()
        self._references = self._renamed_references()
        given = {key: value for key, value in self._keys().items() if key != FOUND_KEY}
        after = service.with_overrides(new, given | service.overrides_of(new))
        for name, keys in self._references.items():
            after = after.with_overrides(name, service.overrides_of(name) | keys)
        for name in (new, *self._references):
            after.resolve(name)
        self._totals = service.membership.totals_of(old)
        self._totals_left = [one for one in self._totals if one not in after.membership.totals_of(new)]

    def consequences(self) -> list[str]:
        """What it will delete or change, in words."""
        old, new, lines = self._old, self._new, []
        if self._exists:
            lines.append(f"{new}: takes the earlier readings of {old!r} as its history, and is cut again")
            if (self._store.intake.read([old])[0].newest or 0) >= self._until:
                lines.append(f"{old}: its readings from {format_instant(self._until)} on go for good")
        for name, keys in self._references.items():
            lines.append(f"{name}: {new!r} takes the place of {old!r} in {', '.join(keys)}, as by `set`")
        for total in self._totals:
            left = total in self._totals_left
            fate = f"keeps its past as it is, and {new!r} is no member" if left else f"is summed with {new!r}"
            lines.append(f"{total}: {fate}")
        return lines

    def run(self, now: int) -> None:
        """Move the series, and forget it under its old name."""
        store, archive, old = self._store, self._archive, self._old
        with store.readings.lock() as lock:
            for name in (old, self._new, *self._totals):
                lock.add(name)
            snapshot = transfer.take_snapshot(store, old)
            if archive is not None:
                archive.database.migrate()
                with archive.database.writing() as connection:
                    take_in(store, connection, old, now)
            merge_series(store, archive, self._snapshot(snapshot), self._rows(), False, now)
            for name, keys in self._references.items():
                store.settings.change(name, lambda own, keys=keys: own | keys)  # type: ignore[misc]
            keep_totals_past(store, old, self._totals_left)
            self._forget_old(snapshot.readings)
            if archive is not None:
                delete_forgotten(archive.database, ArchiveQueue(store.layout), archive.namespace)
        store.work.wake([self._new, *self._totals], now)

    def _forget_old(self, moved: Readings) -> None:
        """Readings that have come under the old name since it was `moved` are first sent on to the new."""
        store, old = self._store, self._old
        while True:
            (intake,) = store.intake.read([old])
            held = store.intake.source(old, self._service.for_series(old), intake).between(
                -(2**62), self._until
            )
            fresh = np.isin(held.instants, changed_instants(moved, held))
            store.readings.add(entries(self._new, Readings(held.instants[fresh], held.values[fresh])))
            with suppress(ConflictError):
                return forget_series(store, old, intake.changes)
            moved = held

    def _first_reading(self) -> int:
        """The instant from which the new series has readings of its own."""
        settings, intake = self._service.for_series(self._new), self._target.intake
        firsts = self._store.intake.source(self._new, settings, intake).instants[:1].tolist()
        if self._archive is not None:
            firsts += self._archive.first_reading(self._new)
        return int(min(firsts, default=2**62))

    def _keys(self) -> dict[str, Any]:
        """The keys that give the new name the old one's settings, but for those that it is given itself."""
        service = self._service
        old, new = (service.given(name).model_dump(mode="json") for name in (self._old, self._new))
        own = service.series.get(self._new, {})
        keys = {key: value for key, value in old.items() if value != new[key] and key not in own}
        keys |= {key: value for key, value in service.kept_keys(self._old).items() if key not in own}
        return {key: value for key, value in keys.items() if value is not None and key != "retired_at"}

    def _renamed_references(self) -> dict[str, dict[str, Any]]:
        """For each series whose settings name the old one, the keys that name the new one instead."""
        references: dict[str, dict[str, Any]] = {}
        for name in {*self._store.state.names(), *self._service.membership.named} - {self._old, self._new}:
            for key in _KEYS_THAT_NAME:
                if (value := getattr(self._service.for_series(name), key)) == self._old:
                    references.setdefault(name, {})[key] = self._new
                elif isinstance(value, tuple) and self._old in value:
                    renamed = (self._new if one == self._old else one for one in value)
                    references.setdefault(name, {})[key] = list(dict.fromkeys(renamed))
        return references

    def _snapshot(self, snapshot: Snapshot) -> Snapshot:
        bands = dict(snapshot.bands)
        for field in [field for field in bands if not field.endswith("/values")]:
            band = band_codec.unpack_band(bands[field])
            names = self._renamed({"id": band.id})
            bands[field] = band_codec.pack_band(band.with_fields(**names))
        latest = {key: to_json(self._renamed(from_json(text))) for key, text in snapshot.latest.items()}
        readings = snapshot.readings.between(-(2**62), self._until)
        changed = {"series": self._new, "keys": self._keys(), "bands": bands, "latest": latest}
        arrays = Snapshot.of_readings(self._new, readings).model_dump(include={"instants", "values"})
        return snapshot.model_copy(update=changed | arrays)

    def _rows(self) -> Iterator[list[SqlRow]]:
        """The old series' archive under the new name, up to where the new one has its own."""
        published_from = min(self._target.progress.first_published.values(), default=date.max.toordinal())
        for items in self._archive.items(self._old) if self._archive else ():
            rows = []
            for kind, fields in items:
                if kind == "readings":
                    count = sum(instant < self._until for instant in fields["instants"])
                    fields |= {key: fields[key][:count] for key in ("instants", "values")}
                    wanted = count > 0
                else:
                    wanted = fields.get("day") is None or fields["day"] < str(
                        date.fromordinal(published_from)
                    )
                fields |= {"keys": self._keys()} if kind == "state" else {}
                rows += [to_row(ArchiveItem(kind, self._renamed(fields)))] if wanted else []
            yield rows

    def _renamed(self, fields: Fields) -> Fields:
        """A message's `id`, and an alert's `key`, begin with its series' name."""
        keys = [key for key in ("id", "key") if key in fields]
        return (
            fields
            | {key: self._new + fields[key].removeprefix(self._old) for key in keys}
            | {"series": self._new}
        )
