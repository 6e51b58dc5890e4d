"""The soft bound, by its earlier name."""

from fpcb_stream.model.network.inference import past_soft_bounds

__all__ = ["past_soft_bounds"]
