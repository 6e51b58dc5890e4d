"""Checks of each series' sorted rows: their step, their codes for a gap, and their fit to the settings."""
