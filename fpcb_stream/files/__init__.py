"""Readings from the files that people export."""
