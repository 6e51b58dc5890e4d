"""Smooth functions on a day's slots: the Gaussian kernel's eigenfunctions, smoothing with it, and knots."""

from functools import lru_cache

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model.kernel import DAY_KNOTS


@lru_cache(maxsize=64)
def rkhs_basis(slots: int, sigma: float, dimension: int) -> FloatArray:
    """The first eigenfunctions of exp(-σ(t - s)²) on [0, 1], as orthonormal columns.

    A small σ has fewer than `dimension`: the rest are rounding error, and would differ between machines.
    """
    times = np.linspace(0, 1, slots)
    values, vectors = np.linalg.eigh(np.exp(-sigma * (times[:, None] - times) ** 2))
    functions: FloatArray = vectors[:, values > 1e-11 * values[-1]][:, ::-1][:, :dimension]
    # An eigenvector's sign is the library's choice, and stored sums must outlive the library.
    return functions * np.where(np.exp(-5 * times) @ functions < 0, -1, 1)


@lru_cache(maxsize=64)
def smoother(slots: int, width_in_slots: float) -> FloatArray:
    """`curves @ smoother(...)` averages each slot with its neighbours."""
    grid = np.arange(slots)
    bell = np.exp(-0.5 * ((grid[:, None] - grid) / width_in_slots) ** 2)
    bell[bell < 1e-9] = 0  # subnormal numbers are slow
    weights: FloatArray = bell / bell.sum(axis=0)
    return weights


@lru_cache(maxsize=16)
def knot_shares(slots: int, knots: int = DAY_KNOTS) -> FloatArray:
    """How much of each slot belongs to each of a few evenly spaced times of day: (knots, slots)."""
    positions = np.linspace(0, knots - 1, slots)
    shares: FloatArray = np.maximum(1 - np.abs(positions - np.arange(knots)[:, None]), 0)
    return shares
