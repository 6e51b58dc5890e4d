"""Each series' state and settings."""
