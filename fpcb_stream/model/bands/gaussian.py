"""Moved to `shapes`."""

from fpcb_stream.model.shapes.gaussian import *  # noqa: F403
