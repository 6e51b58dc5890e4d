"""Moved to `shapes`."""

from fpcb_stream.model.shapes.base import *  # noqa: F403
