"""Fitting the models again on resampled panels, for the jackknife and the bootstrap."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from ..arrays import Array
from ..catalog import loaded
from ..effects.dummies import without_gaps
from ..errors import EstimationError, counted
from ..inference.covariances.resampling import Resamples, Resampling
from ..inference.fit import Fit
from ..linear.problem import Problem
from ..linear.reweighting import Reweighting, in_order, reweighting
from ..panel.panel import reduced_panel
from ..panel.reduction import Reducer
from ..passes import progress
from ..passes.folds import HeldRows
from ..spec import Spec
from ..transformations.steps import Steps, is_corrected, steps_for, transformed

_ANNOUNCED_ROWS = 1_000_000

Estimator = Callable[[Problem], Fit]


def estimator(name: str, spec: Spec) -> Estimator:
    function = name.replace("-", "_")
    module = function if spec.is_linear else spec.family
    module = "bias_corrected" if is_corrected(spec.model(name), spec) else module
    found: Estimator = loaded(f"models.{module}.{function}")
    return found


class RowRedraw:
    """Builds each draw from its rows."""

    draws_at_once = 1

    def __init__(self, problem: Problem, ranks: Array | None) -> None:
        self._problem, panel = problem, problem.panel
        rows = int(panel.moments.n_rows)
        progress.holding(
            f"Each draw refits the rows, so {counted(rows, 'row')} are held in memory.",
            "Use --vcov cluster, which needs no refits.",
            3 * 8 * rows * (panel.moments.width + 3) >> 20,
            is_notable=rows > _ANNOUNCED_ROWS,
        )
        self._rows = panel.held_rows()
        codes = self._rows.cluster
        self.clusters = in_order(np.unique(codes), ranks)
        order = np.argsort(self.clusters)
        self._of_row = order[np.searchsorted(self.clusters[order], codes)]

    def problem(self, draws: Resamples) -> Problem:
        base, repeats = self._problem.panel, draws.counts[0, self._of_row].astype(int)
        rows = np.repeat(np.arange(len(repeats)), repeats)
        block = self._rows.take(rows)
        # A unit drawn twice is two units; a period drawn twice gives each unit its row twice.
        copy = np.arange(len(rows)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        unit = without_gaps(block.unit + base.n_codes * copy * base.clusters_hold_units)
        effects = tuple(map(without_gaps, block.effects))
        held = HeldRows([replace(block, unit=unit, clusters=(), effects=effects)])
        reducer = Reducer(base.moments.width - 1)
        held.scan(reducer, "")
        panel = reduced_panel(held, reducer, base.moments.shift, base.is_float32, base.periods)
        return replace(self._problem, panel=replace(panel, is_draw=True))


# Each makes the `problem` of some draws, which count its `clusters` in that order.
Redraw = Reweighting | RowRedraw


@dataclass(frozen=True, eq=False)
class Refits:
    """Some models that are fitted on each draw of one problem."""

    problem: Problem
    ranks: Array | None  # the order of the clusters by name
    needs_rows: bool
    fits: dict[str, Fit] = field(default_factory=dict)  # on the full sample
    steps: dict[str, Steps] = field(default_factory=dict)  # which each draw goes through anew

    def resampling(self) -> Resampling:
        problem, spec = self.problem, self.problem.spec
        models = map(spec.model, self.fits)
        # Unscaled means, and each period's values, are more than the means times a weight.
        special = any(model.needs_balance or model.unscaled_means for model in models)
        redraw: Redraw = (
            RowRedraw(problem, self.ranks)
            if self.needs_rows
            else reweighting(problem, self.ranks, special or spec.ht_style == "stata")
        )
        refit, reps, seed = partial(self._refitted, redraw), spec.reps or 0, spec.seed or 0
        return Resampling(
            refit, redraw.clusters, redraw.draws_at_once, reps, seed, problem.panel.dyads
        )

    def _refitted(self, redraw: Redraw, draws: Resamples) -> Array:
        """The models' coefficients side by side, a row for each draw. A model has NaN where a draw
        fails, or does not identify the same terms as the full sample."""
        problem = redraw.problem(draws)
        after, found, used = cache(partial(transformed, problem)), [], {problem}
        for name, full in self.fits.items():
            found.append(np.full((len(draws), len(full.names)), np.nan))
            with suppress(EstimationError):
                used.add(ready := after(self.steps[name]).problem)
                found[-1][:] = _coefficients(estimator(name, problem.spec)(ready), full)
        for one in used:
            one.release()
        return np.hstack(found)


def _coefficients(draw: Fit, full: Fit) -> Array | float:
    """Of the full sample's terms. The hidden ones that stand for absorbed effects may differ."""
    place_of = {name: place for place, name in enumerate(draw.names)}
    if not place_of.keys() >= set(full.names):
        return np.nan
    places = [place_of[name] for name in full.names]
    same_terms = (draw.kept[..., places] == full.kept).all(axis=-1, keepdims=True)
    return np.where(same_terms, draw.coef[..., places], np.nan)


def refits_of(base: Problem, fits: dict[str, Fit], problems: dict[str, Problem]) -> list[Refits]:
    """The quickest ways that are exact. `problems` are what each model's steps made of `base`."""
    panel, spec = base.panel, base.spec
    ranks = panel.cluster_ranks and panel.cluster_ranks()
    all_need_rows = spec.ar1 or spec.absorb or spec.bias_correct or not panel.clusters_hold_units
    found: dict[tuple[Problem, bool], Refits] = {}
    for name, fit in fits.items():
        model = spec.model(name)
        needs_rows = bool(all_need_rows or model.reads_rows)
        # Differences that reach back to rows outside the sample cannot be made from a draw.
        anew = needs_rows and not (model.differenced and panel.differences)
        drawn = base if anew else problems[name]
        refits = found.setdefault((drawn, needs_rows), Refits(drawn, ranks, needs_rows))
        refits.fits[name], refits.steps[name] = fit, steps_for(model, spec) if anew else ()
    return list(found.values())
