"""Moved to `shapes`."""
