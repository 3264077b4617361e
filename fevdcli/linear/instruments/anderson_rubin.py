"""The Anderson-Rubin test, which holds however weak the instruments, and the values it accepts.

At δ, the excluded instruments have coefficients π(δ) = π₀ − δπ₁ with covariance
V(δ) = V₀ − δV₀₁ + δ²V₁. The set holds each δ with π'V⁻¹π at most a critical value c.
Its ends are among the roots of det(cV − ππ'), a quadratic eigenvalue problem.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...inference.covariances.sandwich import Sandwich
from ...inference.distributions import f_quantile
from ...inference.fit import Piece
from ...inference.statistic import Statistic, f_statistic, wald_f, wald_form, wald_reference
from ..regression import regress
from .identification import Identification


def anderson_rubin(
    found: Identification, sandwich: Sandwich, level: float
) -> tuple[Statistic, list[Piece] | None]:
    """The Wald test of the excluded instruments in the regression of y − β₀x on them all, at
    β₀ = 0. For a single instrumented term, also the set of the β₀ that it accepts."""
    columns = found.of_outcome
    if len(found.terms) > 1:
        form = columns.reduced_form(columns.outcome)
        (vcov,) = found.outcome_covariances([form], [True], sandwich)
        return wald_f(np.eye(len(form.pi)), form.pi, vcov), None
    # β₀ = estimate + δ·step keeps the two columns alike in size and far from collinear.
    x = columns.endogenous
    structural = columns.two_sls(columns.outcome, x)
    estimate, u = float(structural.coef[-1]), structural.residual[:, None]
    step = float(np.sqrt(structural.rss / regress(columns.space, x, columns.included).rss))
    forms = [columns.reduced_form(column) for column in (u, step * x, u + step * x)]
    m = len(forms[0].pi)
    if structural.is_perfect or not structural.kept[-1]:
        return f_statistic(np.nan, m, np.nan), None
    of_u, of_x, of_sum = found.outcome_covariances(forms, [True, False, True], sandwich)
    crossed = of_sum.matrix - of_u.matrix - of_x.matrix
    candidates = _Candidates(forms[0].pi, forms[1].pi, of_u.matrix, crossed, of_x.matrix)
    to_f, df = wald_reference(np.eye(m), of_u)
    at_zero = f_statistic(to_f * candidates.wald(-estimate / step), m, df)
    pieces = candidates.accepted(f_quantile(level / 100, m, df) / to_f) if df > 0 else None
    return at_zero, pieces and [(estimate + step * a, estimate + step * b) for a, b in pieces]


@dataclass(frozen=True, eq=False)
class _Candidates:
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
