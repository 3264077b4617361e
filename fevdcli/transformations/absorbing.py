"""The panels on which the ordinary estimators give the numbers of explicit dummies.

D holds the dummies of the absorbed effects, and S is their time-invariant part. Each column v
becomes v − Dα_v, with α_v from the within regression on D, and its unit mean is taken net of S.
That settles b and g.

The effects are estimated, so their error passes into the unit effects, and from there into g. It
does so through one weighted sum of the dummies for each unit-level instrument. These sums, the
*leaks*, stay in the regression without being printed. The standard errors then equal those of a
regression with every dummy written out, and so do the estimates of an over-identified HT.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from ..algebra import orthogonalize
from ..arrays import Array
from ..effects.solver import NEARLY_SPANNED, SOLVER_NOISE
from ..effects.sweep import Sweep
from ..errors import listing, require
from ..linear.problem import Absorbed, Problem, shared
from ..models.parts.hausman_taylor import variance_components
from ..models.parts.variance_components import components
from ..panel.moments import INVARIANT_RATIO
from ..panel.panel import Panel
from ..panel.roles import ColumnRoles
from ..passes.blocks import Block
from ..passes.folds import as_run
from ..passes.parallel import at_once
from .absorbed_traces import absorbed_traces

_LEAK_TOLERANCE, _LOOSE_LEAK_TOLERANCE = 1e-9, 1e-6
ColumnsOn = Callable[[Block], Array]  # a form's (columns, rows) values on a block of the sample


@dataclass(frozen=True, eq=False)
class AbsorbedForm:
    problem: Problem
    blocks: Sequence[Block]  # of the sample
    columns_on: ColumnsOn
    spanned: Sequence[int]  # the regressors of which the effects leave nothing
    nearly_spanned: Sequence[int]  # what is left of these may be how the file rounded them
    made_invariant: Sequence[int] = ()


@dataclass(frozen=True, eq=False)
class _UnitMeans:
    """Of the columns of a second stage."""

    sources: list[int]  # the variable behind each column
    unswept: Array  # the columns that keep the file's own values
    whole: Array  # (N, columns)
    net: Array  # less their projection on S
    length: Array  # of `net`, for each variable
    spanned: Array  # the variables of whose means S leaves nothing


def _varying_only(panel: Panel, varying: Array) -> Panel:
    return replace(panel, moments=panel.moments.varying_only(np.append(varying, False)))


def without_instruments(roles: ColumnRoles, spanned: Array) -> ColumnRoles:
    absorbed = [column for column in roles.instruments if spanned[column]]
    left = [column for column in roles.instruments if not spanned[column]]
    return replace(roles, instruments=left, absorbed_instruments=absorbed)


class AbsorbedForms:
    def __init__(self, problem: Problem) -> None:
        self.sweep, moments = Sweep(problem.panel, problem.roles.effects), problem.moments
        self._roles, self._spec = problem.roles, problem.spec
        self._total_weight = moments.size.sum()
        self._within_length = np.linalg.norm(moments.within, axis=0)[:-1]
        self._length = moments.lengths[:-1]
        self._rounding = moments.noise[:-1] * np.sqrt(self._total_weight)

    def _negligible(self, before: Array) -> Array:
        """The length up to which nothing is left of each column, given its length `before` the
        effects were taken out."""
        return np.asarray(np.maximum(INVARIANT_RATIO * before, self._rounding))

    def _regressors(self, chosen: Array) -> list[int]:
        return [column for column in self._roles.regressors if chosen[column]]

    def _require_outcome(self, vanishes: Array) -> None:
        name = self._roles.names[self._roles.y]
        require(
            not vanishes[self._roles.y],
            f"the effects of --absorb explain all of {name}. Absorb fewer",
        )

    def _panel(self, columns_on: ColumnsOn, sources: Sequence[int], n_leaks: int = 0) -> Panel:
        """`sources` are the variables behind the columns, which the leaks follow."""
        noise = (self._rounding + SOLVER_NOISE * self._length) / np.sqrt(self._total_weight)
        noise = np.append(noise[list(sources)], np.full(n_leaks, SOLVER_NOISE))
        return self.sweep.panel.with_columns(self.sweep.blocks, columns_on, noise)

    @cached_property
    def pooled(self) -> AbsorbedForm:
        """The residuals of every column on D."""
        sweep, columns = self.sweep, range(len(self._length))
        alpha = sweep.pooled_effects()

        def residuals(block: Block, zeroed: Sequence[int] = ()) -> Array:
            values = block.values - sweep.effects_on(block, alpha)
            values[list(zeroed)] = 0
            return np.asarray(values)

        panel = self._panel(residuals, columns)
        left = panel.moments.lengths[:-1]
        spanned = left <= self._negligible(self._length)
        self._require_outcome(spanned)
        columns_on = partial(residuals, zeroed=np.flatnonzero(spanned).tolist())
        if spanned.any():
            panel = self._panel(columns_on, columns)
        roles = without_instruments(self._roles, spanned)
        problem = Problem(panel, roles, self._spec, Absorbed(sweep.dummies.rank - 1))
        nearly = self._regressors(~spanned & (left < NEARLY_SPANNED * self._length))
        return AbsorbedForm(problem, sweep.blocks, columns_on, self._regressors(spanned), nearly)

    @cached_property
    def within(self) -> AbsorbedForm:
        """v − Dα_v, where α_v is zero if v is time-invariant."""
        sweep, roles, varied = self.sweep, self._roles, self.sweep.panel.moments.varying[:-1]
        alpha = sweep.within_effects(np.flatnonzero(varied))

        def swept(block: Block) -> Array:
            values = block.values.copy()
            values[as_run(np.flatnonzero(varied))] -= sweep.effects_on(block, alpha)
            return values

        panel, rank = at_once(
            lambda: _varying_only(self._panel(swept, range(len(varied))), varied),
            lambda: sweep.within_rank,
        )
        left = np.linalg.norm(panel.moments.within, axis=0)[:-1]
        vanishes = left <= self._negligible(self._within_length)
        nearly = self._regressors(~vanishes & (left < NEARLY_SPANNED * self._within_length))
        self._require_outcome(vanishes & varied)
        panel = _varying_only(panel, ~vanishes)
        roles = replace(roles, constant_in_time=np.flatnonzero(vanishes).tolist())
        roles = without_instruments(roles, vanishes & varied)
        problem = Problem(panel, roles, self._spec, Absorbed(rank))
        return AbsorbedForm(
            problem, sweep.blocks, swept, self._regressors(vanishes & varied), nearly
        )

    @cached_property
    def weighted(self) -> AbsorbedForm:
        """For a second stage with weights T_i."""
        return self._two_stage(self.sweep.size, with_traces=not self.sweep.panel.is_draw)

    @property
    def unweighted(self) -> AbsorbedForm:
        return self._two_stage(self.sweep.size / self.sweep.panel.moments.rows)

    @property
    def quasi_demeaned(self) -> AbsorbedForm:
        """For HT. These weights rest on its variance components, which are therefore settled."""
        found = variance_components(own := replace(self.weighted.problem))
        own.release()
        proportional = not np.ptp(found.space.scale)
        form = self.weighted if proportional else self._two_stage(found.space.weight)
        problem = replace(form.problem)
        settled = components(problem.moments, found.variance_u, found.variance_e)
        problem.parts[variance_components] = settled
        return replace(form, problem=problem)

    def _within_leaving_unit_effects(self) -> AbsorbedForm:
        """The within form, unless the effects leave a second stage nothing to work on."""
        sweep = self.sweep
        within, hides = at_once(lambda: self.within, lambda: sweep.hides_a_combination)
        require(
            not hides,
            f"a combination of the effects in --absorb ({listing(sweep.names)}) never changes "
            "within a unit, as age less the year does, so the unit effects are arbitrary. "
            "Move one of them to --x as a factor",
        )
        require(
            sweep.between_rank < len(sweep.size),
            f"the effects of --absorb ({listing(sweep.names)}) hold a dummy for every unit, so "
            "nothing is left between units. Absorb only effects that several units share",
        )
        return within

    def _unit_means(self, x1: Sequence[int], weight: Array) -> _UnitMeans:
        """Of every column, and then of a copy of each exogenous x in `x1`."""
        sweep, roles, varied = self.sweep, self._roles, self.sweep.panel.moments.varying[:-1]
        # Instruments between units are the file's own values, not those net of D.
        of_x = set(roles.x) & set(roles.instrumented)
        as_read = [] if of_x else [c for c in roles.instruments if varied[c]]
        sources = [*range(len(varied)), *x1]
        places = np.arange(len(sources))
        unswept = np.isin(places, as_read) | (places >= len(varied))
        raw, swept = (
            m.means + m.centre for m in (sweep.panel.moments, self.within.problem.moments)
        )
        means = np.where(unswept, raw[:, sources], swept[:, sources])
        net = means - sweep.between_effects(means, weight)
        left = np.sqrt(sweep.size @ net**2)
        spanned = left <= self._negligible(self._length)[sources]
        net[:, spanned] = 0
        return _UnitMeans(sources, unswept, means, net, left[: len(varied)], spanned[: len(varied)])

    def _two_stage(self, weight: Array, with_traces: bool = False) -> AbsorbedForm:
        """For a second stage in which the units have this `weight`."""
        sweep, roles, within = self.sweep, self._roles, self._within_leaving_unit_effects()
        varied, still_varies = sweep.panel.moments.varying[:-1], within.problem.moments.varying[:-1]
        x1 = [c for c in roles.regressors if varied[c] and c not in roles.endog]
        means = self._unit_means(x1, weight)
        sources, net, spanned = means.sources, means.net, means.spanned
        copies = range(len(varied), len(sources))

        # Only an instrumented z has a use for what the effects leave of an instrument's means.
        means_used = not set(roles.z).isdisjoint(roles.instrumented)
        lost_instruments = ~still_varies & (spanned | (varied & (not means_used)))
        new_roles = without_instruments(self.roles_after(x1), lost_instruments)
        unit_level = [*new_roles.z, *roles.instruments, *copies]
        if not self._has_full_rank(new_roles.x):  # a combination of them will join Z
            unit_level += new_roles.x
        # Only an over-identified model can move a leak's coefficient; otherwise errors alone do.
        tolerance = _LEAK_TOLERANCE if x1 or roles.instruments else _LOOSE_LEAK_TOLERANCE
        leaks = self._leaks(net[:, unit_level], weight, tolerance)
        hidden = list(range(len(sources), len(sources) + leaks.shape[1]))
        varying = np.append(means.unswept | still_varies[sources], np.ones(len(hidden), bool))
        columns_on = self._two_stage_columns(means, varying[: len(sources)], leaks, weight)

        traces = cache(partial(absorbed_traces, sweep, net[:, new_roles.z]))
        panel, _ = at_once(
            lambda: _varying_only(self._panel(columns_on, sources, len(hidden)), varying),
            lambda: with_traces and traces(),
        )
        new_roles = replace(
            new_roles,
            names=[*new_roles.names, *(f"_leak{place}" for place in hidden)],
            x=[*new_roles.x, *hidden],
            endog=[*new_roles.endog, *hidden],
            x1_as_read=copies,
        )
        absorbed = Absorbed(sweep.within_rank - len(hidden), sweep.between_rank - 1, hidden, traces)
        problem = Problem(panel, new_roles, self._spec, absorbed)
        lost = self._regressors(spanned & ~still_varies)
        moved = [column for column in within.spanned if column not in lost]
        little_left = ~spanned & ~still_varies & (means.length < NEARLY_SPANNED * self._length)
        nearly = [*self._regressors(little_left), *within.nearly_spanned]
        return AbsorbedForm(problem, sweep.blocks, columns_on, lost, nearly, moved)

    def _two_stage_columns(
        self, means: _UnitMeans, varying: Array, leaks: Array, weight: Array
    ) -> ColumnsOn:
        """The within form's columns with their unit means net of S, and then the leaks."""
        sweep, within, sources = self.sweep, self.within, means.sources
        leak_effects = sweep.between_effects(sweep.effect_means(leaks), weight)
        # What each unit's rows move by, or are set to where a column does not vary.
        offsets = np.hstack([np.where(varying, means.net - means.whole, means.net), -leak_effects])

        def columns_on(block: Block) -> Array:
            values = block.scaled(block.units.broadcast(offsets[block.units.codes].T))
            swept = within.columns_on(block)
            for place in np.flatnonzero(varying):
                values[place] += (block.values if means.unswept[place] else swept)[sources[place]]
            values[len(sources) :] += sweep.effects_on(block, leaks)
            return values

        return columns_on

    def roles_after(self, copies: Sequence[int]) -> ColumnRoles:
        """An x that changes only as the effects do is time-invariant, and joins Z. It is a
        combination with D, so in HT it is endogenous whenever --endog is given."""
        roles, moved = self.within.problem.roles, set(self.within.spanned)
        endog = set(roles.endog) - moved if roles.endog_is_default else set(roles.endog) | moved
        return replace(
            roles,
            names=[*roles.names, *roles.named(copies)],
            x=[column for column in roles.x if column not in moved],
            z=sorted({*roles.z, *moved}),
            endog=sorted(endog),
            instruments=self._roles.instruments,
        )

    def _has_full_rank(self, columns: Sequence[int]) -> bool:
        space = self.within.problem.pooled
        within = space.within(columns)
        return bool(orthogonalize(space.embed(within), space.noise(within)).kept.all())

    def _leaks(self, instruments: Array, weight: Array, tolerance: float) -> Array:
        """(levels, leaks) effects."""
        sweep = self.sweep
        lengths = np.sqrt(weight**2 / sweep.size @ instruments**2)
        instruments = instruments[:, lengths > 0] / lengths[lengths > 0]
        alpha, gram = sweep.leaks(instruments, weight, tolerance)
        strengths, directions = np.linalg.eigh(gram)
        # Orthonormal within units; on a balanced panel none is left.
        strong = strengths > 1e-13
        lengths = np.sqrt(strengths[strong] / self._total_weight)
        return np.asarray(alpha @ directions[:, strong] / lengths)


absorbed_forms = shared(AbsorbedForms)
