"""The web server's settings."""

from fpcb_stream.settings.section import Section


class WebSettings(Section):
    """The `[web]` table."""
