"""The test of what --bias-correct assumes: that the errors have no serial correlation."""

from collections.abc import Iterator

import numpy as np

from ...errors import require
from ...inference.covariances.sandwich import whole_unit_sandwich
from ...inference.scores import UnitScores
from ...inference.statistic import Statistic, normal
from ...linear.equation import Equation
from ...panel.transforms import in_time_order
from ...passes.blocks import Block
from ...passes.folds import Total


def arellano_bond(within: Equation) -> Statistic:
    """Differences of uncorrelated errors are uncorrelated at lag 2.

    With r_i = Σ_t Δe_t Δe_(t−2) on the bias-corrected residuals, the statistic is
    Σr_i/√Σ(r_i + g'ψ_i)², where g is the derivative of Σr_i in the coefficients.
    """
    panel, moments = within.problem.panel, within.problem.moments
    assert panel.periods is not None
    line = panel.periods.line("Serial correlation")
    space, count = within.regression.space, panel.n_codes
    residual = space.within_loadings(within.regression.residual[:, None])[:, 0]

    def task(block: Block) -> Iterator[Total]:
        block, later = in_time_order(block, line)
        now = later[np.isin(later - 1, later) & np.isin(later - 2, later)]
        changes = np.diff(moments.deviations(block), prepend=0)
        recent, earlier, r = changes[:, now], changes[:, now - 2], np.zeros(len(block))
        r[now] = (residual @ recent) * (residual @ earlier)
        yield Total(r, block.units, count)
        yield Total(recent @ (residual @ earlier) + earlier @ (residual @ recent))

    r, (crossed,) = panel.sums(task, "Pairing residuals")
    require(np.count_nonzero(r) > 1, "it needs at least two units with four consecutive rows")
    g = -crossed @ space.within_loadings(within.regression.regressors)
    sandwich = whole_unit_sandwich(panel)
    through_b = within.scores.with_influence(within.regression.influence @ g[:, None])
    scores = UnitScores(through_b.counts, r[:, None] + through_b.by(sandwich.groups.units))
    return normal(r.sum() / sandwich.of(scores).errors[0])
