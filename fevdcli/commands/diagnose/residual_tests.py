"""Tests of the idiosyncratic errors: serial correlation, cross-dependence, unequal variances."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...errors import EstimationError, InputError, require
from ...inference.covariances.sandwich import Sandwich
from ...inference.distributions import chi_squared_p
from ...inference.statistic import Statistic, f_statistic, normal
from ...linear.problem import Problem
from ...linear.residuals import lag_products, on_grid
from ...models.fd import difference_equation
from ...models.fe import within_equation
from ...passes.blocks import Block
from ...passes.folds import Total
from ...spec import DEFAULT_SEED
from ...transformations.steps import Transformed, differences

MAX_PATTERN_WORK = 5e9
NULL_DRAWS = 999
MAX_SIMULATED_ROWS = 1_000_000


def _require_time(problem: Problem) -> None:
    require(problem.panel.periods is not None, "it needs the period. Add --time")


def serial(problem: Problem, sandwich: Sandwich) -> Statistic:
    """Wooldridge's: differences of uncorrelated errors have a slope of −0.5 on their lag."""
    _require_time(problem)
    try:
        changes = differences(Transformed(problem)).problem
    except InputError as error:  # periods with no known order stop this test alone
        raise EstimationError(str(error).rstrip(".")) from None
    panel, regression = changes.panel, difference_equation(changes).regression
    crossed, squares, pairs = lag_products(panel, regression)
    if len(panel.clusterings) == 1 and (of_unit := panel.clusterings[0].of_unit) is not None:
        crossed, squares, pairs = (np.bincount(of_unit, sums) for sums in (crossed, squares, pairs))
    count = int(np.count_nonzero(pairs))
    require(count > 1, "it needs at least two clusters with three consecutive periods")
    slope = crossed.sum() / squares.sum()
    variance = count / (count - 1) * ((crossed - slope * squares) ** 2).sum() / squares.sum() ** 2
    return f_statistic((slope + 0.5) ** 2 / variance, 1, count - 1)


def cross_dependence(problem: Problem, sandwich: Sandwich) -> Statistic:
    """Pesaran's CD. Units with the same periods are summed first, so no N × N matrix is built."""
    _require_time(problem)
    within = within_equation(problem).regression
    grids = on_grid(problem.panel, [(within.space, within.residual[:, None])], "Pesaran's CD")
    residuals, seen = (grid[..., 0] for grid in grids)
    packed = np.packbits(seen > 0, axis=1)
    patterns = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}")[:, 0]
    _, first, pattern = np.unique(patterns, return_index=True, return_inverse=True)
    require(
        len(first) * residuals.size <= MAX_PATTERN_WORK,
        f"the units are seen in {len(first):,} different sets of periods, too many at this size",
    )
    order = np.argsort(pattern, kind="stable")
    starts = np.searchsorted(pattern[order], np.arange(len(first)))
    total, pairs = _summed_correlations(residuals[order], seen[first], pattern[order], starts)
    require(pairs > 0, "no two units share two periods")
    return normal(total / np.sqrt(pairs))


def _inverse_length(sums: Array, squares: Array, counts: Array) -> Array:
    """One over the length of a series around its mean; 0 where it has no variation."""
    centred_squares = squares - sums**2 / np.maximum(counts, 1)
    return (
        np.where((counts > 1) & (centred_squares > 1e-12 * squares), centred_squares, np.inf)
        ** -0.5
    )


def _summed_correlations(
    residuals: Array, masks: Array, pattern: Array, starts: Array
) -> tuple[float, float]:
    """Σ √T_ij·ρ_ij over the pairs that have a correlation, and the number of those pairs."""
    total = pairs = 0.0
    squared, ends = residuals**2, [*starts[1:], len(residuals)]
    for index, (start, end, mask) in enumerate(zip(starts, ends, masks, strict=True)):
        common = masks[index:] @ mask
        # Units of this and later patterns, standardised over the periods shared with this one.
        later, counts = residuals[start:], common[pattern[start:] - index]
        sums = later @ mask
        inverse = _inverse_length(sums, squared[start:] @ mask, counts)
        runs = starts[index:] - start
        means = np.add.reduceat(inverse * sums / np.maximum(counts, 1), runs)
        theirs = np.add.reduceat(later * inverse[:, None], runs) - means[:, None] * masks[index:]
        their_count = np.add.reduceat(inverse > 0, runs, dtype=float)
        # This pattern's units against each of those. `theirs` has mean zero, so no centring.
        products, own_count = np.zeros(len(common)), np.zeros(len(common))
        step = max(1, (1 << 22) // len(common))
        for low in range(start, end, step):
            own = slice(low, min(end, low + step))
            shared = residuals[own] @ masks[index:].T, squared[own] @ masks[index:].T
            own_inverse = _inverse_length(*shared, common)
            products += ((own_inverse.T @ residuals[own]) * theirs).sum(axis=1)
            own_count += (own_inverse > 0).sum(axis=0)
        counts = own_count * their_count
        # Inside one pattern each pair came twice, and each unit met itself.
        products[0], counts[0] = (products[0] - own_count[0]) / 2, (counts[0] - own_count[0]) / 2
        total, pairs = total + np.sqrt(common) @ products, pairs + counts.sum()
    return float(total), float(pairs)


def _modified_wald(second: Array, fourth: Array, rows: Array) -> Array:
    """From each unit's sums of e² and e⁴, along the last axis."""
    own, pooled = second / rows, second.sum(axis=-1, keepdims=True) / rows.sum()
    variance = (fourth - rows * own**2) / (rows * (rows - 1))
    usable = (rows > 2) & (variance > 1e-12 * own**2)
    return ((own - pooled) ** 2 / np.where(usable, variance, np.inf)).sum(axis=-1)


def heteroskedasticity(problem: Problem, sandwich: Sandwich) -> Statistic:
    """The modified Wald test. Its χ² limit needs T far above N, so p comes from simulation."""
    within = within_equation(problem).regression
    moments, count = problem.moments, problem.panel.n_codes
    tested = int((moments.rows > 2).sum())
    require(tested > 1, "it needs at least two units with three or more rows")

    def task(block: Block) -> Iterator[Total]:
        e = within.space.row_values(within.residual[:, None], block, moments.deviations(block))
        yield Total(np.concatenate([e**2, e**4]), block.units, count)

    second, fourth = problem.panel.sums(task, "Summing squares")[0].T
    value = float(_modified_wald(second, fourth, moments.rows))
    p = np.nan
    if moments.n_rows <= MAX_SIMULATED_ROWS:
        null = _null_statistics(tuple(np.sort(moments.rows).tolist()))
        p = (1 + (null >= value).sum()) / (1 + len(null))
    return Statistic(value, p, "simulated", tested, extra={"p_chi2": chi_squared_p(value, tested)})


@lru_cache(maxsize=1)
def _null_statistics(sizes: tuple[int, ...]) -> Array:
    """The statistic on demeaned normal errors of equal variance, in a panel of this shape."""
    rows = np.array(sizes)
    random, n_rows = np.random.default_rng(DEFAULT_SEED), int(rows.sum())
    draws = NULL_DRAWS if n_rows <= 50_000 else NULL_DRAWS // 5
    starts, step, found = np.cumsum(rows) - rows, max(1, (1 << 20) // n_rows), []
    for done in range(0, draws, step):
        errors = random.standard_normal((min(step, draws - done), n_rows))
        errors -= np.repeat(np.add.reduceat(errors, starts, axis=1) / rows, rows, axis=1)
        errors *= errors
        sums = np.add.reduceat(errors, starts, axis=1), np.add.reduceat(errors**2, starts, axis=1)
        found.append(_modified_wald(*sums, rows))
    return np.concatenate(found)
