"""Combinations of time-varying regressors that never change, such as age less the year.

The within regression cannot see them, so an arbitrary multiple of each stays in the unit
effects. They are time-invariant regressors, and join Z.
"""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...errors import listing
from ...linear.problem import Problem
from ...linear.regression import Regression, regress
from ...panel.moments import CONSTANT


def pooled_regression(problem: Problem, columns: Sequence[int]) -> Regression:
    """Pooled OLS, which tells what is collinear even with the differences between units."""
    space = problem.pooled
    return regress(space, space.whole([problem.roles.y]), space.whole(columns))


def invariant_combinations(problem: Problem, varying: Sequence[int]) -> tuple[list[int], Array]:
    """The combinations that Z does not span: the last regressor in each, and their weights on
    `varying` as the columns of a matrix."""
    space, roles = problem.pooled, problem.roles
    within = regress(space, space.within([roles.y]), space.within(varying))
    if within.kept.all():
        return [], np.zeros((len(varying), 0))
    spanning = [CONSTANT, *roles.invariant(roles.regressors)]
    is_new = (
        ~within.kept & pooled_regression(problem, [*spanning, *varying]).kept[..., len(spanning) :]
    )
    places = np.flatnonzero(is_new.reshape(-1, len(varying)).any(axis=0))
    weights = (within.null_vectors * is_new[..., None, :])[..., places]
    return [varying[place] for place in places.tolist()], weights


def combination_notes(
    problem: Problem, columns: Sequence[int], weights: Array, unchanging: str = "within a unit"
) -> list[str]:
    """`weights` are those of the combinations that joined Z, on `columns`."""
    parts = [column for column, row in zip(columns, weights, strict=True) if row.any()]
    parts = [column for column in parts if column not in problem.roles.dummies]
    if not parts:
        return []
    # Levels begin with a digit, and say least about which combination is meant.
    names = sorted(problem.roles.named(parts), key=lambda name: name[0].isdigit())
    return [
        f"a combination of {listing(names, 4)} never changes {unchanging}, so it is treated "
        "as --z, and those coefficients rest on the differences between units"
    ]
