"""Moved to `shapes`."""

from fpcb_stream.model.shapes.mes import *  # noqa: F403
