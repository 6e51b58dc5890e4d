"""Minimum entropy sets: the band is the hull of the replicates that lie densest."""

from collections.abc import Sequence

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model.basis import rkhs_basis, smoother
from fpcb_stream.model.shapes.base import Replicates, Shape
from fpcb_stream.model.shapes.depth import central_hull

KEPT_SHARE = 0.99
TAIL_SHARE = 0.035
SMOOTHING_HOURS = 0.45
_SIGMA, _DIMENSION = 50.0, 12
_MOST_REFERENCES = 1000
_BATCH_DISTANCES = 100_000


class Mes:
    def shape(self, replicates: Replicates, levels: Sequence[float], rng: np.random.Generator) -> Shape:
        order = local_entropy_order(_coefficients(replicates.curves - replicates.forecast))
        return central_hull(replicates.curves, -order, levels)

    def outline(self, replicates: Replicates) -> Shape:
        """A steadier shape for a calibrator to stretch, the same for every level: each edge is (1, slots).

        A hull rests on single replicates. Trim it hard and it loses the odd holiday, which only a stretch
        of the whole day can win back. So each stratum keeps nearly all, and averages its outermost.
        """
        forecast = replicates.forecast
        errors = replicates.curves - forecast
        unit = np.abs(errors).max() or 1
        edges = np.zeros((2, 1, len(forecast)))
        for stratum in np.split((errors / unit).astype(np.float32), replicates.strata):
            if len(stratum):
                kept = _densest(stratum).T.copy()
                kept.sort(axis=1)
                count = max(1, round(TAIL_SHARE * kept.shape[1]))
                tails = kept[:, :count].sum(axis=1), kept[:, -count:].sum(axis=1)
                edges[:, 0] += np.array(tails) * (len(stratum) / count)
        smooth = smoother(len(forecast), SMOOTHING_HOURS / replicates.slot_hours)
        return Shape(*(forecast + edges @ smooth * (unit / len(errors))))


def local_entropy_order(points: FloatArray) -> FloatArray:
    """Each point's distance to its √(2B) nearest neighbours, in any unit. Local entropy rises with it.

    Past a thousand points, neighbours are sought among an even sample of them, to keep the cost linear.
    """
    centred = points - np.median(points, axis=0)
    centred /= np.abs(centred).max() or 1
    norms, ones = (centred**2).sum(axis=1), np.ones(len(points))
    left = np.column_stack([centred, norms, ones]).astype(np.float32)
    right = np.vstack([-2 * centred.T, ones, norms])[:, :: -(-len(points) // _MOST_REFERENCES)].astype(
        np.float32
    )
    references = right.shape[1]
    neighbours = min(round(np.sqrt(2 * references)), references - 1)
    nearest = np.empty((len(points), neighbours + 1), dtype=np.float32)
    batch = max(1, _BATCH_DISTANCES // references)
    for first in range(0, len(points), batch):
        squared = left[first : first + batch] @ right
        # Positive floats are in the order of their bits, and integers are partitioned faster.
        squared.view(np.int32).partition(neighbours, axis=1)
        nearest[first : first + batch] = squared[:, : neighbours + 1]
    distances: FloatArray = np.sqrt(np.maximum(nearest, 0)).sum(axis=1)
    return distances


def _coefficients(errors: FloatArray) -> FloatArray:
    return errors @ rkhs_basis(errors.shape[1], _SIGMA, _DIMENSION)


def _densest(errors: FloatArray) -> FloatArray:
    count = int(np.ceil(KEPT_SHARE * len(errors)))
    if count == len(errors):
        return errors
    return errors[np.argsort(local_entropy_order(_coefficients(errors)), kind="stable")[:count]]
