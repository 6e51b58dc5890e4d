"""When a series' alerts fire and resolve."""
