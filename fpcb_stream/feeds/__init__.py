"""Where readings come from: files, MQTT and a simulated feed."""
