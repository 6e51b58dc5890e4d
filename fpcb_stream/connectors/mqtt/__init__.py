"""The bridge to and from an MQTT broker."""
