"""Readings, from the streams that they arrive on to their raw days."""
