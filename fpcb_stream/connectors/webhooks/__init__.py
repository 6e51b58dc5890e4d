"""Alerts posted over HTTP."""
