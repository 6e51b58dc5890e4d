"""The series settings of the running service: its scheduler's file, and the keys from `set`."""

import json
import uuid
from collections.abc import Callable

from pydantic_core import to_json

from fpcb_stream.settings import Settings
from fpcb_stream.settings.lookup import Keys
from fpcb_stream.store.format.layout import Layout

_FILE, _OVERRIDES = b"file", b"set:"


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
        if self._layout.client.hget(self._key, "revision") == revision and own is self._layout.settings:
            return settings
        own, stored = self._layout.settings, self._layout.client.hgetall(self._key)
        defaults, series = json.loads(stored[_FILE]) if _FILE in stored else (own.defaults, own.series)
        overrides = {
            field.removeprefix(_OVERRIDES).decode(): json.loads(text)
            for field, text in stored.items()
            if field.startswith(_OVERRIDES)
        }
        settings = own.with_tables(defaults, series, overrides)
        self._known = stored.get(b"revision"), own, settings
        return settings

    def publish(self, settings: Settings) -> None:
        """Make this file's `[defaults]` and `[series]` the service's."""
        text = to_json([settings.defaults, settings.series])
        self._replace(_FILE, lambda _: text)

    def change(self, name: str, change: Callable[[Keys], Keys]) -> None:
        """Replace the series' keys from `set` by what `change` makes of them. It may be called again."""

        def replace(text: bytes) -> bytes:
            keys = change(json.loads(text or "{}"))
            return to_json(keys) if keys else b""

        self._replace(_OVERRIDES + name.encode(), replace)

    def _replace(self, field: bytes, change: Callable[[bytes], bytes]) -> None:
        while True:
            old = self._layout.client.hget(self._key, field) or b""
            arguments = field, old, (new := change(old)), uuid.uuid4().hex
            if new == old or self._layout.connection.run(
                "change_setting", [self._key], *arguments, replicated=True
            ):
                return
