"""The MQTT bridge's settings."""

from fpcb_stream.settings.section import Section


class MqttSettings(Section):
    """The `[mqtt]` table."""
