"""FEVD's g if z is not exogenous: Kiviet's kinky least squares at stage 2.

With z̃ the suspect net of the rest of Z, and r its correlation with u_i + ē_i,

    g(r) = g − κ,   κ = r/√(1 − r²)·SD(h)/SD(z̃)

Unit i's influence is s_i − κ·v_i, where v_i is its influence on log(SD(h)/SD(z̃)).
"""

from dataclasses import dataclass

import numpy as np

from ...inference.covariances.covariance import Covariance
from ...inference.covariances.sandwich import whole_unit_sandwich
from ...inference.distributions import critical_value
from ...inference.fitted import Fitted
from ...inference.scores import UnitScores
from ...linear.influence import LinearInfluence


@dataclass(frozen=True, eq=False)
class KinkyLeastSquares:
    g: float
    ratio: float  # SD(h)/SD(z̃)
    vcov: Covariance  # of g and the log of the ratio

    def at(self, r: float) -> tuple[float, float]:
        """g(r) and its standard error."""
        kappa = r / np.sqrt(1 - r**2) * self.ratio
        weights = np.array([1, -kappa])
        return self.g - kappa, float(np.sqrt(weights @ self.vcov.matrix @ weights))

    def critical(self, level: float) -> float:
        return float(critical_value(self.vcov.df, level)[0])

    def _correlation(self, kappa: float) -> float:
        return float(kappa / np.hypot(kappa, self.ratio))

    @property
    def zero_at(self) -> float:
        return self._correlation(self.g)

    def insignificant_at(self, level: float) -> float:
        """The correlation nearest zero at which the interval holds zero: a root of
        (g − κ)² = c²·Var(g − κ)."""
        V = self.critical(level) ** 2 * self.vcov.matrix
        if not np.isfinite(V).all():
            return np.nan
        if V[0, 0] >= self.g**2:
            return 0.0
        roots = np.roots([1 - V[1, 1], 2 * (V[0, 1] - self.g), self.g**2 - V[0, 0]]).real
        towards_zero = roots[roots * self.g > 0]
        return self._correlation(towards_zero[np.abs(towards_zero).argmin()])


def kinky_least_squares(fevd: Fitted, place: int) -> KinkyLeastSquares:
    """`place` is the suspect's among the terms."""
    fit, sandwich = fevd.fit, whole_unit_sandwich(fevd.panel)
    assert fit.scores and fevd.vcov and isinstance(fit.influence, LinearInfluence)
    second = next(source for source in fit.influence.sources if source.per_unit)
    space, d = second.regression.space, second.influence[:, place]
    z_net = space.unit_column(d) / space.sum_of_squares(d)
    squares = np.stack([space.unit_column(second.regression.residual), z_net]) ** 2
    sums = squares @ space.weight
    relative = (squares - sums[:, None] / space.weight.sum()) / (2 * sums[:, None])
    v = space.weight * (relative[0] - relative[1])
    s = fit.scores.only(np.arange(len(fit.names)) == place).by(sandwich.groups.units)
    vcov = sandwich.of(UnitScores(fit.scores.counts, np.column_stack([s, v])))
    if np.isnan(fevd.vcov.errors[place]):
        vcov = vcov.undefined_for(np.ones(2, bool))
    return KinkyLeastSquares(float(fit.coef[place]), float(np.sqrt(sums[0] / sums[1])), vcov)
