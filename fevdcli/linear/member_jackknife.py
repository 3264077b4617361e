"""A quick jackknife over the members of pairs, for the check of errors that ignore them.

Without member c, a regression's coefficients fall by (I − A_c'W_c)⁻¹A_c'e_c, for the influences
A_c, regressors W_c and residuals e_c of that member's rows. Nothing else is refitted: absorbed
effects and variance components stay as they are.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..algebra import hstack
from ..arrays import Array
from ..inference.groupings import Groupings
from ..panel.panel import Dyads, Panel
from ..passes.blocks import Block
from ..passes.folds import Total
from .cr2.leverage import influence_and_regressors
from .regression import ErrorSource

_RIDGE = 1e-8  # a member's own dummy leaves with it, which makes I − A_c'W_c singular


def falls_without_each(sources: Sequence[ErrorSource], groups: Groupings, dyads: Dyads) -> Array:
    """(members, K), where `dyads` are the members of each unit."""
    falls = np.zeros((dyads.count, len(sources[0].decides)))
    for source in sources:
        key = (falls_without_each, source.regression)
        if key not in groups.shared:
            groups.shared[key] = _of_regression(groups.panel, source, dyads)
        falls += groups.shared[key] @ source.on_own_coefficients
    return falls


def _of_regression(panel: Panel, source: ErrorSource, dyads: Dyads) -> Array:
    space, rank = source.space, int(source.regression.rank)
    columns = hstack(
        influence_and_regressors(source.regression), source.regression.residual[:, None]
    )

    def by_member(unit: Array, values: Array) -> Array:
        """A_c'[W_c, e_c] for each member."""
        first, second = dyads.members[:, unit]
        rows = (values[(first == c) | (second == c)] for c in range(dyads.count))
        return np.array([own[:, :rank].T @ own[:, rank:] for own in rows])

    def of_rows(block: Block) -> Iterator[Total]:
        values = space.row_values(columns, block, space.moments.deviations(block))
        yield Total(by_member(block.unit, np.ascontiguousarray(values.T)))

    if source.per_unit:
        values = space.unit_values(columns) * np.sqrt(space.weight[:, None])
        sums = by_member(np.arange(len(values)), values)
    else:
        sums = panel.sums(of_rows, "Leaving out members")[0][0]
    H, s = sums[..., :-1], sums[..., -1:]
    s -= H @ space.inner(columns[:, :rank], columns[:, -1:])  # zero but for a bias correction
    return np.asarray(np.linalg.solve((1 + _RIDGE) * np.eye(rank) - H, s)[..., 0])
