"""Breitung, Kripfganz and Hayakawa's correction of FE for lags of y.

With W = [lags, X] and within residuals e_i, unit i's moment is m_i = W_i'Qe_i, plus k_il·e_i'e_i
in the row of lag l:

    k_il = 1'LˡA⁻¹1/(T_i(T_i − 1)),   A = I − Σ λ_l Lˡ

The estimate solves Σm_i = 0, and ψ_i = −J⁻¹m_i for the Jacobian J. X's rows are linear, so the
search runs over λ alone.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..errors import EstimationError
from ..immutable import immutable
from .algebra import hstack, submatrix
from .equation import Equation
from .estimate import uncentred
from .lag_moments import LagMoments
from .problem import require
from .sandwich import LagTerms, Score

_MOST_STEPS = 200
_TOLERANCE = 1e-12


def _multipliers(lam: Array, orders: Array, pair_shares: Array) -> tuple[Array, Array]:
    """k for each pattern and lag, and its derivative in each λ.

    The entries of A⁻¹ are the impulse responses, and those of its derivatives are the responses
    to those responses.
    """
    span, longest = pair_shares.shape[1], int(orders.max())
    start = 2 * longest  # zeros before it serve as the past
    response, second = np.zeros((2, start + span))
    for now in range(start, start + span):
        response[now] = (now == start) + lam @ response[now - orders]
        second[now] = response[now] + lam @ second[now - orders]
    distances = start + np.arange(span)
    k = pair_shares @ response[distances[:, None] - orders]
    derivative = second[distances[:, None, None] - orders - orders[:, None]]
    return k, np.tensordot(pair_shares, derivative, 1)


@immutable
class _Concentrated:
    """The lags' moments with X's solved out, as a function of λ less FE's estimate."""

    start: Array
    orders: Array
    pair_shares: Array
    products: Array  # for each pattern: of FE's residual and the lags net of X

    def at(self, shift: Array) -> tuple[Array, Array]:
        """Σm_i and its Jacobian."""
        k, derivative = _multipliers(self.start + shift, self.orders, self.pair_shares)
        weights = np.append(1, -shift)
        with_e = self.products @ weights
        squares, lags = with_e @ weights, self.products[:, 1:, 1:].sum(axis=0)
        jacobian = np.tensordot(squares, derivative, 1) - 2 * k.T @ with_e[:, 1:] - lags
        return squares @ k - lags @ shift, jacobian

    def root(self) -> Array:
        """Newton's method from FE's estimate, never leaving the region where J is negative."""
        shift = np.zeros(len(self.start))
        moment, jacobian = self.at(shift)
        for _ in range(_MOST_STEPS):
            if not _is_negative(jacobian):
                break
            step = -np.linalg.solve(jacobian, moment)
            if np.abs(step).max() < _TOLERANCE:
                return shift + step
            while np.abs(step).max() > _TOLERANCE and not _is_negative(self.at(shift + step)[1]):
                step /= 2
            shift = shift + step
            moment, jacobian = self.at(shift)
        raise EstimationError(
            "the equation of --bias-correct has no root with a negative Jacobian. That happens "
            "when y is very persistent and the panel short, or the errors are serially "
            "correlated. Add periods or a further lag"
        )


def _is_negative(jacobian: Array) -> bool:
    return bool(np.isfinite(jacobian).all() and (np.linalg.eigvals(jacobian).real < 0).all())


def bias_corrected(within: Equation, moments: LagMoments) -> Equation:
    """FE's equation, with the corrected coefficients, residuals and influences."""
    roles, fit, products = within.problem.roles, within.fit, moments.products
    columns = list(roles.y_lags)
    require(
        all(c in within.columns and fit.kept[within.columns.index(c)] for c in columns),
        f"a lag of y ({roles.listed(columns)}) is collinear with other terms. Remove one",
    )
    places, orders = [within.columns.index(c) for c in columns], np.array([*roles.y_lags.values()])
    # How every coefficient moves with λ when X's own moments stay zero.
    response = fit.bread[:, places] @ np.linalg.inv(submatrix(fit.bread, places))
    varying = hstack(fit.residual[:, None], fit.regressors @ response)[: fit.space.n_within]
    by_pattern = np.stack([np.bincount(moments.pattern, sums) for sums in products.packed.T], 1)
    matrices, basis = products.matrices(by_pattern), products.coordinates @ varying
    equation = _Concentrated(
        fit.coef[places], orders, moments.pair_shares, basis.T @ matrices @ basis
    )
    change = response @ equation.root()
    coef, residual = fit.coef + change, fit.residual - fit.regressors @ change

    k, derivative = _multipliers(coef[places], orders, moments.pair_shares)
    e, W = (products.coordinates @ v[: fit.space.n_within] for v in (residual, fit.regressors))
    added = np.zeros_like(fit.bread)  # J = added − W'QW
    added[places] = -2 * k.T @ (e @ matrices @ W)
    added[np.ix_(places, places)] += np.tensordot(e @ matrices @ e, derivative, 1)
    widening = np.linalg.inv(np.eye(len(added)) - fit.bread @ added).T
    corrected = replace(fit, coef=coef, residual=residual, influence=fit.influence @ widening)
    influence = uncentred(within.problem, within.columns, corrected.influence)
    score = Score(fit.space, influence, residual, LagTerms(columns, k[moments.pattern]))
    sandwich = replace(within.sandwich, scores=(score,), rss=corrected.rss)
    return replace(within, fit=corrected, sandwich=sandwich)
