"""Readings into daily curves."""
