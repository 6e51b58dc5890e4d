"""Streaming next-day forecasts with bands that hold the whole curve."""
