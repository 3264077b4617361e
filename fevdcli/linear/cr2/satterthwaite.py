"""The degrees of freedom of CR2, under equal and independent errors.

For combinations s and t the estimated covariance is a quadratic form in the errors. Its kernel
for clusters c and d is P_cd = O_c·[c = d] − q_cs'Ωq_dt, where O_c = p_c'p_c and q_c = U_c'p_c,
in the symbols of leverage.py. The sums over pairs of clusters factor into sums over clusters.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from .leverage import Adjusted


@dataclass(frozen=True, eq=False)
class EachAlone:
    """Satterthwaite's tr(P)²/tr(P²), for each column of `weights`."""

    weights: Array
    signs: Array

    def sums(self, run: Adjusted) -> list[Array]:
        t, q = _combined(run, self.weights)
        own = np.einsum("knr,knr->kn", t, q)
        shared = np.square(q, out=t) @ self.signs
        return [(own - shared).sum(axis=1), (own * (own - 2 * shared)).sum(axis=1), q.mT @ q]

    def degrees(self, sums: Sequence[Array]) -> Array:
        trace, diagonal_part, S = sums
        return np.asarray(trace**2 / (diagonal_part + S**2 @ self.signs @ self.signs))


@dataclass(frozen=True, eq=False)
class Jointly:
    """The η of Pustejovsky and Tipton's HTZ test: that of the Wishart distribution with the same
    total variance. `weights` must give the combinations an expected covariance of I."""

    weights: Array
    signs: Array

    def sums(self, run: Adjusted) -> list[Array]:
        t, q = run.coordinates @ self.weights, run.projections @ self.weights
        own, shared = t.mT @ q, q.mT @ (q * np.outer(self.signs, np.ones(q.shape[-1])))
        excess = own - 2 * shared
        diagonal_part = np.vdot(own, excess) + np.einsum("nii->n", own) @ np.einsum(
            "nii->n", excess
        )
        flat = q.reshape(len(q), q[0].size)
        return [(own - shared).sum(axis=0), np.asarray(diagonal_part), flat.T @ flat]

    def degrees(self, sums: Sequence[Array]) -> Array:
        count, width = self.weights.shape[1], len(self.signs)
        S = sums[2].reshape(width, count, width, count)
        products = (S * (S + S.swapaxes(1, 3))).sum(axis=(1, 3))
        return np.asarray(count * (count + 1) / (sums[1] + self.signs @ products @ self.signs))


def _combined(run: Adjusted, weights: Array) -> list[Array]:
    """(combinations, clusters, r) coordinates and projections."""
    clusters, width, n_terms = run.coordinates.shape
    return [
        (weights.T @ values.reshape(clusters * width, n_terms).T).reshape(
            weights.shape[1], clusters, width
        )
        for values in (run.coordinates, run.projections)
    ]
