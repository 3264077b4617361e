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

_ORIGINS = (0, 0.37, -0.71, 1.9, -3.3)  # any values serve, so long as they are not all roots


class AndersonRubin:
    """The Wald test of the excluded instruments in the regression of y − β₀x on them all.
    Creating it plans its sums."""

    def __init__(self, found: Identification, sandwich: Sandwich) -> None:
        columns, self._has_set = found.of_outcome, len(found.terms) == 1
        targets, holds_a, self._is_defined = [columns.outcome], [True], True
        if self._has_set:
            # β₀ = estimate + δ·step keeps the two columns alike in size and far from collinear.
            x = columns.endogenous
            structural = columns.two_sls(columns.outcome, x)
            self._estimate, u = float(structural.coef[-1]), structural.residual[:, None]
            of_x = regress(columns.space, x, columns.included)
            self._step = float(np.sqrt(structural.rss / of_x.rss))
            targets, holds_a = [u, self._step * x, u + self._step * x], [True, False, True]
            self._is_defined = bool(structural.kept[-1] and not structural.is_perfect)
        self._forms = [columns.reduced_form(target) for target in targets]
        if self._is_defined:
            self._covariances = found.outcome_covariances(self._forms, holds_a, sandwich)

    def test_and_set(self, level: float) -> tuple[Statistic, list[Piece] | None]:
        """The test at β₀ = 0. For a single instrumented term, also the β₀ that it accepts."""
        pi = [form.pi for form in self._forms]
        m = len(pi[0])
        if not self._is_defined:
            return f_statistic(np.nan, m, np.nan), None
        if not self._has_set:
            return wald_f(np.eye(m), pi[0], self._covariances()[0]), None
        of_u, of_x, of_sum = self._covariances()
        crossed = of_sum.matrix - of_u.matrix - of_x.matrix
        candidates = _Candidates(pi[0], pi[1], of_u.matrix, crossed, of_x.matrix)
        estimate, step = self._estimate, self._step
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
        """By numpy alone, since loading scipy's solver would slow every small run."""
        pi_0, pi_1, m = self.pi_0, self.pi_1, len(self.pi_0)
        scale = np.sqrt(np.abs(np.diag(self.V_0) + np.diag(self.V_1)))
        constant, linear, quadratic = (
            np.nan_to_num(matrix / np.outer(scale, scale))
            for matrix in (
                critical * self.V_0 - np.outer(pi_0, pi_0),
                np.outer(pi_0, pi_1) + np.outer(pi_1, pi_0) - critical * self.V_01,
                critical * self.V_1 - np.outer(pi_1, pi_1),
            )
        )
        # Strong instruments put the roots close together, so δ is measured in their likely size.
        unit = np.sqrt(np.linalg.norm(constant) / np.linalg.norm(quadratic))
        unit = unit if 0 < unit < 1 else 1
        linear, quadratic = unit * linear, unit**2 * quadratic
        # With δ = s + 1/μ, the matrix at s leads, and it can be inverted unless s is a root.
        at = {s: constant + s * linear + s**2 * quadratic for s in _ORIGINS}
        s = max(at, key=lambda s: np.linalg.svd(at[s], compute_uv=False)[-1] / (1 + s**2))
        lower = np.linalg.pinv(at[s]) @ np.hstack([quadratic, linear + 2 * s * quadratic])
        mu = np.linalg.eigvals(np.vstack([np.eye(m, 2 * m, m), -lower]))
        return np.unique(unit * (s + 1 / mu.real[(mu.imag == 0) & (np.abs(mu) > 1e-12 * unit)]))
