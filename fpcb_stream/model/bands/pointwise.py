"""Moved to `shapes`."""

from fpcb_stream.model.shapes.pointwise import *  # noqa: F403
