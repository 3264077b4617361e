"""The values that the Anderson-Rubin test accepts.

At δ, the excluded instruments have coefficients π(δ) = π₀ − δπ₁ with covariance
V(δ) = V₀ − δV₀₁ + δ²V₁. The set holds each δ with π'V⁻¹π at most a critical value c.
Its ends are among the roots of det(cV − ππ'), a quadratic eigenvalue problem.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...inference.fit import Piece
from ...inference.statistic import wald_form


@dataclass(frozen=True, eq=False)
class ReducedForms:
    pi_0: Array
    pi_1: Array
    V_0: Array
    V_01: Array  # the cross-covariance plus its transpose
    V_1: Array

    def wald(self, delta: float) -> float:
        covariance = self.V_0 - delta * self.V_01 + delta**2 * self.V_1
        return wald_form(self.pi_0 - delta * self.pi_1, covariance)

    def accepted(self, critical: float) -> list[Piece] | None:
        """None if the covariance cannot support the test."""
        ends = self._roots(critical)
        reach = 1 + np.abs(ends).max(initial=0)
        inside = np.concatenate([[-2 * reach], (ends[1:] + ends[:-1]) / 2, [2 * reach]])
        values = np.array([self.wald(delta) for delta in inside[: len(ends) + 1]])
        if np.isnan(values).any():
            return None
        limits = [-np.inf, *ends.tolist(), np.inf]
        pieces: list[Piece] = []
        for place in np.flatnonzero(values <= critical):
            joins = bool(pieces) and pieces[-1][1] == limits[place]
            pieces.append((pieces.pop()[0] if joins else limits[place], limits[place + 1]))
        return pieces

    def _roots(self, critical: float) -> Array:
        from scipy.linalg import eigvals

        crossed, m = np.outer(self.pi_0, self.pi_1), len(self.pi_0)
        scale = np.sqrt(np.abs(np.diag(self.V_0) + np.diag(self.V_1)))
        constant, linear, quadratic = (
            np.nan_to_num(matrix / np.outer(scale, scale))
            for matrix in (
                critical * self.V_0 - np.outer(self.pi_0, self.pi_0),
                crossed + crossed.T - critical * self.V_01,
                critical * self.V_1 - np.outer(self.pi_1, self.pi_1),
            )
        )
        zero, one = np.zeros((m, m)), np.eye(m)
        roots = eigvals(
            np.block([[zero, one], [-constant, -linear]]),
            np.block([[one, zero], [zero, quadratic]]),
        )
        real = (roots.imag == 0) & (np.abs(roots) < 1e12)
        return np.unique(roots.real[real])
