"""Reaching Redis: URLs, nodes, and sending commands."""
