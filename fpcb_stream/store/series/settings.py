"""The series settings of the running service: its scheduler's file, `set`'s keys, and findings."""

import json
import uuid
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

from pydantic import ValidationError
from pydantic_core import to_json

from fpcb_stream.errors import InputError
from fpcb_stream.settings import Settings
from fpcb_stream.settings.found import FINDING, FOUND_KEY, Finding, Statement
from fpcb_stream.settings.lookup import Keys
from fpcb_stream.settings.section import describe
from fpcb_stream.store.format.layout import Layout
from fpcb_stream.store.transport.commands import Command

_FILE, _OVERRIDES, _FOUND = b"file", b"set:", b"found:"
# The hash remembers which fields its latest changes were to. Each new series of a fleet adds a finding, and
# every process would otherwise read them all again for each.
_REMEMBERED_CHANGES = 1024


class SettingsStore:
    """One hash, which every process reads, so that none of them depends on a file of its own."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._key = layout, layout.keys.settings
        self._known: tuple[bytes | None, Settings, Settings] = None, layout.settings, layout.settings

    def current(self) -> Settings:
        """This process's settings, with the service's series settings if a scheduler has published any.

        It is the same object for as long as nothing changes.
        """
        revision, own, settings = self._known
        latest = self._layout.client.hget(self._key, "revision")
        if own is self._layout.settings:
            if latest == revision:
                return settings
            if (findings := self._findings_between(revision, latest)) is not None:
                self._known = latest, own, (settings := settings.with_findings(findings))
                return settings
        own, stored = self._layout.settings, self._layout.client.hgetall(self._key)
        defaults, series = json.loads(stored[_FILE]) if _FILE in stored else (own.defaults, own.series)
        overrides = {
            field.removeprefix(_OVERRIDES).decode(): json.loads(text)
            for field, text in stored.items()
            if field.startswith(_OVERRIDES)
        }
        findings = {
            field.removeprefix(_FOUND).decode(): _parse_finding(text)
            for field, text in stored.items()
            if field.startswith(_FOUND)
        }
        settings = own.with_tables(defaults, series, overrides, findings)
        self._known = stored.get(b"revision"), own, settings
        return settings

    def publish(self, settings: Settings, replace: bool = True) -> None:
        """Make this file's `[defaults]` and `[series]` the service's: with `replace`, or if it has none."""
        text = to_json([settings.defaults, settings.series])
        self._replace(_FILE, lambda old: text if replace else old or text)

    def change(self, name: str, change: Callable[[Keys], Keys]) -> None:
        """Replace the series' keys from `set` by what `change` makes of them. It may be called again.

        The result may hold a finding too, as `Settings.kept_keys` gives it.
        """

        def changed(text: bytes) -> bytes:
            keys = dict(change(json.loads(text or "{}")))
            if (found := keys.pop(FOUND_KEY, None)) is not None:
                try:
                    finding = FINDING.validate_python(found)
                except ValidationError as error:
                    raise InputError(describe(error, FOUND_KEY)) from None
                self._change_finding(name, lambda _: finding)
            return to_json(keys) if keys else b""

        self._replace(_OVERRIDES + name.encode(), changed)

    def state(self, name: str, /, **facts: object) -> None:
        """Note what a series' source says of it. Call it before the series' first reading is sent.

        `facts` are the fields of a `Statement`, and one that is None stays as it was. Only a series with no
        readings takes a zone. Saying the same again costs one read, and changes nothing.
        """
        try:
            stated = Statement.model_validate(facts).model_dump(exclude_none=True)
        except ValidationError as error:
            raise InputError(describe(error)) from None
        if "timezone" in stated and self._layout.client.exists(self._layout.keys.series(name, "intake")):
            del stated["timezone"]
        self._change_finding(name, lambda old: replace(old, stated=old.stated.model_copy(update=stated)))

    def count(self) -> int:
        """Return about how many series have keys or a finding here."""
        changes = _number(self._layout.client.hget(self._key, "revision"))
        return int(self._layout.client.hlen(self._key)) - min(changes, _REMEMBERED_CHANGES)

    def note_finding(self, name: str, finding: Finding) -> None:
        """Keep what was found from a series' readings, beside whatever its source has stated meanwhile."""
        self._change_finding(name, lambda old: replace(finding, stated=old.stated))

    def forget_finding(self, name: str) -> None:
        """Drop what was stated and found of a series, so that a new one of its name starts afresh."""
        self._change_finding(name, lambda _: Finding())

    def _findings_between(self, known: bytes | None, latest: bytes | None) -> dict[str, Finding] | None:
        """The findings that changed from one revision to another. None unless it is sure that no more did."""
        numbers = range(_number(latest), _number(known), -1)
        if known is None or not 0 < len(numbers) <= _REMEMBERED_CHANGES:
            return None
        # The oldest is read last, and vouches for the rest: it would be the first to be written over.
        texts = self._read([b"change:%d" % (number % _REMEMBERED_CHANGES) for number in numbers])
        changes = [text.partition(b" ") for text in texts]
        fields = list({field for *_, field in changes})
        if changes[-1][0] != known or not all(field.startswith(_FOUND) for field in fields):
            return None
        return {
            field.removeprefix(_FOUND).decode(): _parse_finding(text or b"{}")
            for field, text in zip(fields, self._read(fields), strict=True)
        }

    def _read(self, fields: list[bytes]) -> list[bytes]:
        """A producer may not use HMGET."""
        texts = self._layout.connection.execute([Command(("HGET", self._key, field)) for field in fields])
        return [text or b"" for text in texts]

    def _change_finding(self, name: str, change: Callable[[Finding], Finding]) -> None:
        def changed(text: bytes) -> bytes:
            finding = change(_parse_finding(text or b"{}"))
            return b"" if finding == Finding() else FINDING.dump_json(finding, exclude_none=True)

        self._replace(_FOUND + name.encode(), changed)

    def _replace(self, field: bytes, change: Callable[[bytes], bytes]) -> None:
        while True:
            old = self._layout.client.hget(self._key, field) or b""
            arguments = field, old, (new := change(old)), uuid.uuid4().hex, _REMEMBERED_CHANGES
            if new == old or self._layout.connection.run(
                "change_setting", [self._key], *arguments, replicated=True
            ):
                return


def _number(revision: bytes | None) -> int:
    """How many changes a revision counts. It is that number, a colon and a token."""
    number, colon, _ = (revision or b"").partition(b":")
    return int(number) if colon else 0


@lru_cache(200_000)  # a fleet's are all read again when its file, or any key from `set`, changes
def _parse_finding(text: bytes) -> Finding:
    return FINDING.validate_json(text)
