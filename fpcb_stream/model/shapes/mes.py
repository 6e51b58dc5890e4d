"""Minimum entropy sets: the band is the hull of the replicates that lie densest."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model import kernel
from fpcb_stream.model.basis import rkhs_basis
from fpcb_stream.model.shapes.base import Replicates, Shape, central_hull

# Of the outline: the share of the replicates that it keeps, and the share of those that gives each edge. Both
# were chosen by band score on the validation series.
KEPT_SHARE, TAIL_SHARE = 0.99, 0.035
_SIGMA, _DIMENSION = 50.0, 12  # of the RKHS basis in which density is measured
_MOST_REFERENCES = 1000  # among which neighbours are sought
_BATCH_DISTANCES = 100_000


class Mes:
    """Hernández, Cugliari and Jacques (arXiv 2105.13627): the hull of the densest replicates."""

    def shape(self, replicates: Replicates, levels: Sequence[float], rng: np.random.Generator) -> Shape:
        errors = replicates.curves - replicates.forecast
        order = local_entropy_order(errors @ rkhs_basis(errors.shape[1], _SIGMA, _DIMENSION))
        return central_hull(replicates.curves, -order, levels)

    def outline(self, errors: FloatArray) -> FloatArray:
        """Return a steadier shape than a hull, which rests on single replicates.

        It is the mean of the outermost replicates in each slot, once the least dense are dropped.
        """
        slots, count = errors.shape
        kept, reach = math.ceil(KEPT_SHARE * count), np.empty((2, slots))
        tail = max(1, round(TAIL_SHARE * kept))
        kernel.mes_outline(
            errors=errors, basis=_basis_rows(slots), dropped=count - kept, tail=tail, reach=reach
        )
        return reach


def local_entropy_order(points: FloatArray) -> FloatArray:
    """Each point's distance to its √(2B) nearest neighbours, in any unit. Local entropy rises with it.

    Past a thousand points, neighbours are sought among an even sample, to keep the cost linear.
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


@lru_cache(maxsize=64)
def _basis_rows(slots: int) -> FloatArray:
    return rkhs_basis(slots, _SIGMA, _DIMENSION).T.astype(np.float32, order="C")
