"""Moved to `shapes`."""

from fpcb_stream.model.shapes.depth import *  # noqa: F403
