"""What an estimator is given: a panel, the role of each of its columns, and the settings."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np

from ..panel.moments import Moments
from ..panel.panel import Panel
from ..panel.roles import ColumnRoles
from ..passes.blocks import Block
from ..spec import Spec
from .space import Space, scaled_space

Part = TypeVar("Part")


@dataclass(frozen=True, eq=False)
class Absorbed:
    """What the effects that were swept out of the columns still count for."""

    within: int = 0  # the coefficients that they stand for in the within regression
    between: int = 0  # and in a regression on the units
    leaks: Sequence[int] = ()  # the hidden regressors that stand for the rest
    traces: Callable[[], tuple[float, float]] = lambda: (0, 0)  # their parts of FEVD's σu²


NOTHING_ABSORBED = Absorbed()


@dataclass(frozen=True, eq=False)
class Problem:
    panel: Panel
    roles: ColumnRoles
    spec: Spec = field(default_factory=Spec)  # the user's settings
    absorbed: Absorbed = NOTHING_ABSORBED
    parts: dict[Any, Any] = field(default_factory=dict, init=False)  # see `shared`

    @property
    def moments(self) -> Moments:
        return self.panel.moments

    @cached_property
    def rows(self) -> Block:
        """For an estimator that needs more than the moments: all the rows, in the file's units.
        Under --weights they are times `ones`, the roots of the weights."""
        rows = self.panel.held_rows()
        return rows.with_values(rows.values + rows.scaled(self.moments.shift[:, None]))

    @cached_property
    def pooled(self) -> Space:
        """Every row counts once."""
        return scaled_space(self.moments, np.broadcast_to(1.0, len(self.moments.rows)))

    @cached_property
    def per_unit(self) -> Space:
        """Every unit counts once, or by its analytic weight."""
        return scaled_space(self.moments, 1 / np.sqrt(np.maximum(self.moments.rows, 1)))

    def release(self) -> None:
        """Once a draw's fits are made. Its shared parts refer back to it, so its rows would
        otherwise wait for the garbage collector."""
        self.parts.clear()

    def unit_rows(self, own: Space) -> Space:
        """The space of a test on the N units. Each counts once, unless absorbed effects were
        swept out under the model's `own` weights."""
        return self.per_unit if self.absorbed is NOTHING_ABSORBED else own


def shared(compute: Callable[[Problem], Part]) -> Callable[[Problem], Part]:
    """Compute something once for all the models of a problem that build on it."""

    @wraps(compute)
    def cached(problem: Problem) -> Part:
        if cached not in problem.parts:
            problem.parts[cached] = compute(problem)
        part: Part = problem.parts[cached]
        return part

    return cached
