"""An interval for each slot on its own."""

from collections.abc import Sequence

import numpy as np

from fpcb_stream.model.shapes.base import Replicates, Shape


class Pointwise:
    """Each slot's central quantiles. Uncalibrated, it holds that share of readings, not of whole days."""

    def shape(self, replicates: Replicates, levels: Sequence[float], rng: np.random.Generator) -> Shape:
        tails = (1 - np.array(levels)) / 2
        return Shape(*np.quantile(replicates.curves, [tails, 1 - tails], axis=0))
