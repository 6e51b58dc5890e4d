"""Finding the archive that belongs to a running service."""

from fpcb_stream.archive.reader import Archive
from fpcb_stream.store import Store
from fpcb_stream.store.outputs.archive_state import ArchiveState


class ArchiveLookup:
    """Gives the archive of a store's namespace, once there is one. Keep one for the life of a process."""

    def __init__(self, store: Store) -> None:
        self._settings, self._state = store.layout.settings, ArchiveState(store.layout)
        self._archive = Archive(self._settings)

    def find(self) -> Archive | None:
        """None if there is no archive here. Raises ArchiveError if its database is away."""
        identity = self._archive.database.identity()
        # The file in `data_dir` may belong to another server than the one that `--redis-url` names.
        named = self._settings.archive_url is not None or self._settings.redis_url is None
        return self._archive if identity and (named or identity == self._state.identity()) else None

    def close(self) -> None:
        self._archive.close()
