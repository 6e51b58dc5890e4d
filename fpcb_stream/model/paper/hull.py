"""The paper's band from replicates: a central set's hull, laid symmetrically about the forecast."""

from collections.abc import Sequence

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model import registry
from fpcb_stream.model.bands.base import Replicates, Shape
from fpcb_stream.model.bands.depth import central_hull
from fpcb_stream.model.paper.basis import PaperBasis

_BATCH_DISTANCES = 100_000


def half_widths(
    band: str, replicates: Replicates, basis: PaperBasis, levels: Sequence[float], rng: np.random.Generator
) -> FloatArray:
    """Of the named method's band: (levels, slots). MES ranks replicates by their coefficients in `basis`."""
    if band == "mes":
        coefficients = (replicates.curves - replicates.forecast) @ basis.to_coefficients
        lower, upper = central_hull(replicates.curves, -local_entropy_order(coefficients), levels)
    else:
        lower, upper = registry.load(registry.BANDS[band])().shape(replicates, levels, rng)
    return (upper - lower) / 2


def about(forecast: FloatArray, half_width: FloatArray) -> Shape:
    return Shape(forecast - half_width, forecast + half_width)


def local_entropy_order(points: FloatArray) -> FloatArray:
    """Each point's distance to its √(2B) nearest neighbours, in any unit. Local entropy rises with it."""
    neighbours = min(round(np.sqrt(2 * len(points))), len(points) - 1)
    centred = points - np.median(points, axis=0)
    centred /= np.abs(centred).max() or 1
    norms, ones = (centred**2).sum(axis=1), np.ones(len(points))
    left = np.column_stack([centred, norms, ones]).astype(np.float32)
    right = np.vstack([-2 * centred.T, ones, norms]).astype(np.float32)
    nearest = np.empty((len(points), neighbours + 1), dtype=np.float32)
    batch = max(1, _BATCH_DISTANCES // len(points))
    for first in range(0, len(points), batch):
        squared = left[first : first + batch] @ right
        # Positive floats are in the order of their bits, and integers are partitioned faster.
        squared.view(np.int32).partition(neighbours, axis=1)
        nearest[first : first + batch] = squared[:, : neighbours + 1]
    distances: FloatArray = np.sqrt(np.maximum(nearest, 0)).sum(axis=1)
    return distances
