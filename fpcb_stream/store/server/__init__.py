"""The private Redis server: finding its program, and running it."""
