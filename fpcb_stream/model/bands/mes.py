"""Minimum entropy sets: the band is the hull of the replicates that lie densest."""

from collections.abc import Sequence

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model.bands.base import Replicates, Shape


def neighbour_distances(points: FloatArray) -> FloatArray:
    """Each point's mean distance to its √(2B) nearest neighbours, which orders them as local entropy does."""
    count = min(round(np.sqrt(2 * len(points))), len(points) - 1)
    norms = (points**2).sum(axis=1)
    squared = norms[:, None] + norms - 2 * points @ points.T
    nearest = np.partition(squared, count, axis=1)[:, : count + 1]
    distances: FloatArray = np.sqrt(np.maximum(nearest, 0)).sum(axis=1) / max(count, 1)
    return distances


class Mes:
    def shape(self, replicates: Replicates, levels: Sequence[float], rng: np.random.Generator) -> Shape:
        curves = replicates.curves
        ranked = curves[np.argsort(neighbour_distances(curves - replicates.forecast), kind="stable")]
        kept = [ranked[: int(np.ceil(level * len(ranked)))] for level in levels]
        return Shape(np.array([k.min(axis=0) for k in kept]), np.array([k.max(axis=0) for k in kept]))
