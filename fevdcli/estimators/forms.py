"""The transformations that come ahead of an estimator. Models of one form share their work."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from ..arrays import Array
from ..catalog import Sweeping
from ..errors import EstimationError
from ..immutable import immutable
from ..panel.moments import INVARIANT_RATIO, Moments
from ..panel.panel import Panel
from ..panel.transforms import differenced, prais_winsten
from ..passes.parallel import at_once
from .autoregression import ar1_coefficient
from .estimate import Estimate
from .lag_moments import lag_moments
from .problem import ColumnRoles, Problem

Form = Literal["levels", "differences", "pooled ar1", "within ar1", "bias-corrected"] | Sweeping


@immutable
class Prepared:
    panel: Panel
    problem: Problem
    rho: float | None = None
    as_shown: Callable[[Estimate], Estimate] = lambda estimate: estimate


def in_form(panel: Panel, roles: ColumnRoles, form: Form) -> Prepared:
    if form == "levels":
        return Prepared(panel, Problem(panel.moments, roles))
    if form == "bias-corrected":
        return Prepared(panel, Problem(panel.moments, roles, lag_moments(panel)))
    periods = panel.periods
    assert periods is not None
    if form == "differences" and panel.differences:
        return _differenced_before_filter(panel, roles)
    if form == "differences":
        panel = panel.transformed(partial(differenced, periods.line("fd")), invertible=False)
        return Prepared(panel, Problem(panel.moments, roles))
    line, rho = periods.line("--ar1"), ar1_coefficient(panel, roles, form == "within ar1")
    if abs(rho) > 1 - 1e-9:
        raise EstimationError(
            f"the AR(1) coefficient is {rho:.3f}, not inside (-1, 1). Drop --ar1, or use fd"
        )
    panel = panel.transformed(partial(prais_winsten, line, rho), invertible=True)
    return Prepared(panel, Problem(panel.moments, roles), rho)


def _differenced_before_filter(levels: Panel, roles: ColumnRoles) -> Prepared:
    """What is constant in the sample may still differ from the period before it."""
    panel = levels.differenced_before_filter()

    def sd(moments: Moments) -> Array:
        return moments.lengths / np.sqrt(moments.size.sum())

    changes = np.hypot(sd(panel.moments), panel.moments.origin)[:-1]
    rounding = np.maximum(INVARIANT_RATIO * sd(levels.moments), panel.moments.noise)
    still = changes <= rounding[:-1]
    roles = replace(
        roles, x=[*roles.x, *roles.only_earlier], constant_in_time=np.flatnonzero(still).tolist()
    )
    return Prepared(panel, Problem(panel.moments, roles))


def prepare(
    panel: Panel,
    roles: ColumnRoles,
    forms: Sequence[Form],
    absorbed: Sequence[str],
    unit_ranks: Callable[[], Array],
) -> dict[Form, Prepared | EstimationError]:
    """Each form of a panel, or the reason that there is none."""
    if not absorbed:
        return _attempts(partial(in_form, panel, roles), forms)
    from .absorbing.forms import AbsorbedForms
    from .absorbing.shown import without_hidden
    from .absorbing.sweep import Sweep

    sweep = Sweep(panel, absorbed, unit_ranks)
    sweeps = AbsorbedForms(sweep, roles)

    def swept(form: Form) -> Prepared:
        found = getattr(sweeps, form)
        as_shown = partial(without_hidden, form=found, sweep=sweep)
        return Prepared(found.panel, found.problem, None, as_shown)

    _ = sweep.dummies  # before the threads that share them start
    # The forms with unit effects build on one another; the pooled one stands apart.
    within: list[Form] = [form for form in forms if form != "pooled"]
    within.sort(key="within".__eq__)  # the others make it, alongside work of their own
    pooled = [form for form in forms if form not in within]
    with sweep.showing_progress():
        found = at_once(*(partial(_attempts, swept, chain) for chain in (within, pooled) if chain))
    return {form: prepared for chain in found for form, prepared in chain.items()}


def _attempts(
    build: Callable[[Form], Prepared], forms: Sequence[Form]
) -> dict[Form, Prepared | EstimationError]:
    found: dict[Form, Prepared | EstimationError] = {}
    for form in forms:
        try:
            found[form] = build(form)
        except EstimationError as error:
            found[form] = error
    return found
