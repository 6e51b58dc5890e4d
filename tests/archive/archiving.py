"""The inline service with an archiver beside it."""

import json

from fpcb_stream.archive.reader import Archive
from fpcb_stream.service.archiver import Archiver
from tests.inline import InlineService


class ArchivingService(InlineService):
    """`run` and `feed` leave the archiver alone, so that a test says when it works."""

    def __init__(self, settings, *arguments):
        super().__init__(settings, *arguments)
        self.archiver = Archiver(self.store, settings, lambda: self.now)
        self.archive = Archive(settings)

    def archived(self, kind, name="hall"):
        return [item.fields for items in self.archive.items(name) for item in items if item.kind == kind]

    def close(self):
        self.archive.close()
        self.archiver.database.close()
        super().close()


def as_text(messages):
    """Comparable to the last digit, in whatever order."""
    return sorted(json.dumps(message, sort_keys=True) for message in messages)
