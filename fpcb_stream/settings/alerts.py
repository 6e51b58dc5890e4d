"""Settings for alerts and their delivery."""

from fpcb_stream.settings.section import Section


class AlertSettings(Section):
    """The `[alerts]` table."""
