"""Fitting the models again on resampled panels, for the jackknife and the bootstrap."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..catalog import Model
from ..errors import EstimationError, counted
from ..inference.covariances.resampling import Resamples
from ..inference.fit import Fit
from ..linear.problem import Problem
from ..linear.reweighting import Reweighting, in_order, reweighting
from ..panel.panel import reduced_panel
from ..panel.reduction import Reducer
from ..passes import progress
from ..passes.folds import HeldRows
from ..transformations.steps import Steps, differences, transformed

_ANNOUNCED_ROWS = 1_000_000

Estimator = Callable[[Problem], Fit]


class RowRedraw:
    """Builds each draw from its rows, and transforms it anew."""

    draws_at_once = 1

    def __init__(self, problem: Problem, steps: Steps, ranks: Array | None) -> None:
        self._problem, self._steps, panel = problem, steps, problem.panel
        rows = int(panel.moments.n_rows)
        if rows > _ANNOUNCED_ROWS:
            megabytes = 3 * 8 * rows * (panel.moments.width + 3) >> 20
            progress.announce(
                f"Each draw refits the rows, so {counted(rows, 'row')} are held in memory "
                f"(about {megabytes:,} MB)."
            )
        self._rows = panel.held_rows()
        codes = self._rows.clusters[0] if self._rows.clusters else self._rows.unit
        self.clusters = in_order(np.unique(codes), ranks)
        order = np.argsort(self.clusters)
        self._of_row = order[np.searchsorted(self.clusters[order], codes)]

    def problem(self, draws: Resamples) -> Problem:
        base, repeats = self._problem.panel, draws.counts[0, self._of_row].astype(int)
        rows = np.repeat(np.arange(len(repeats)), repeats)
        block = self._rows.take(rows)
        # A unit drawn twice is two units; a period drawn twice gives each unit its row twice.
        copy = np.arange(len(rows)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        labels = block.unit + base.n_codes * copy * base.clusters_hold_units
        block = replace(block, unit=np.unique(labels, return_inverse=True)[1], clusters=())
        held, reducer = HeldRows([block]), Reducer(base.moments.width - 1)
        held.scan(reducer, "")
        panel = reduced_panel(held, reducer, base.moments.shift, base.is_float32, base.periods)
        if base.moments.by_period is not None:
            if not panel.balanced:
                raise EstimationError("the draw is not balanced")
            panel = panel.with_period_values()
        return transformed(replace(self._problem, panel=panel), self._steps).problem


# Each makes the `problem` of some draws, which count its `clusters` in that order.
Redraw = Reweighting | RowRedraw


def redrawing(base: Problem, steps: Steps, problem: Problem, models: Sequence[Model]) -> Redraw:
    """The quickest way that is exact. `problem` is what the `steps` made of `base`."""
    panel, spec = base.panel, base.spec
    ranks = panel.cluster_ranks and panel.cluster_ranks()
    if panel.clusters_hold_units and not spec.ar1 and not any(m.reads_rows for m in models):
        # Unscaled means, and each period's values, are more than the means times a weight.
        special = any(model.needs_balance or model.needs_instruments for model in models)
        return reweighting(problem, ranks, special or spec.ht_style == "stata")
    if panel.differences and differences in steps:  # they reach back to rows outside the sample
        return RowRedraw(problem, (), ranks)
    return RowRedraw(base, steps, ranks)


def refitted(redraw: Redraw, models: Sequence[tuple[Estimator, Fit]], draws: Resamples) -> Array:
    """The models' coefficients side by side, a row for each draw. A model has NaN where a draw
    fails, or does not identify the same terms as its fit on the full sample."""
    found = [np.full((len(draws), len(full.names)), np.nan) for _, full in models]
    with suppress(EstimationError):
        problem = redraw.problem(draws)
        for coef, (estimator, full) in zip(found, models, strict=True):
            with suppress(EstimationError):
                fit = estimator(problem)
                same_terms = (fit.kept == full.kept).all(axis=-1, keepdims=True)
                coef[:] = np.where(same_terms, fit.coef, np.nan)
        problem.release()
    return np.hstack(found)
