"""Moved to `shapes`."""

from fpcb_stream.model.shapes.conformal import *  # noqa: F403
