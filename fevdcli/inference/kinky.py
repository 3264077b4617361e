"""FEVD's g if z is not exogenous: Kiviet's kinky least squares at stage 2.

With z̃ the suspect net of the rest of Z, and r its correlation with u_i + ē_i,

    g(r) = g − κ,   κ = r/√(1 − r²)·SD(h)/SD(z̃)

Unit i's influence is s_i − κ·v_i, where v_i is its influence on log(SD(h)/SD(z̃)).
"""

from dataclasses import replace

import numpy as np

from ..estimators.decomposition import fevd_stages
from ..estimators.sandwich import Score
from ..estimators.space import unit_space
from ..immutable import immutable
from .covariance import Covariance, unit_level_covariances
from .distributions import critical_value
from .fitted_model import Fitted


@immutable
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


def kinky_least_squares(fit: Fitted, place: int) -> KinkyLeastSquares:
    """`fit` is FEVD's, and `place` the suspect's among its terms."""
    assert fit.estimate.covariance_parts is not None and fit.vcov is not None
    stage = fevd_stages(fit.problem).second
    second = stage.fit
    names = fit.problem.roles.named(stage.columns)
    space, influence = second.space, second.influence[:, [names.index(fit.estimate.names[place])]]
    z_net = space.unit_column(influence[:, 0]) / space.inner(influence, influence)[0, 0]
    squares = np.stack([space.unit_column(second.residual), z_net]) ** 2
    sums = squares @ space.weight
    relative = (squares - sums[:, None] / space.weight.sum()) / (2 * sums[:, None])
    v = np.column_stack([relative[0] - relative[1], np.ones(len(z_net))])
    units, loadings = unit_space(space.moments, v, space.scale)
    sandwich = fit.estimate.covariance_parts(True).parts[0]
    of_g = [replace(s, influence=s.influence[:, [place]] * [1, 0]) for s in sandwich.scores]
    of_ratio = Score(units, loadings[:, :1] * [0, 1], loadings[:, 1])
    vcov = unit_level_covariances(fit.panel, [sandwich.using(*of_g, of_ratio)])[0]
    if np.isnan(fit.vcov.errors[place]):
        vcov = replace(vcov, matrix=np.full((2, 2), np.nan))
    return KinkyLeastSquares(
        float(fit.estimate.coef[place]), float(np.sqrt(sums[0] / sums[1])), vcov
    )
