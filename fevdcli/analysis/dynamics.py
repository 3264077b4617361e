"""Finding the lags of y among the regressors, and the long-run effects that they imply."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..inference.fit import Fit
from ..panel.roles import ColumnRoles
from ..sample.sample import Sample
from ..terms.meaning import timeless
from ..terms.roles import Variable

_LONGEST_READY_MADE = 4
_FEWEST_PAIRS = 5


@dataclass(frozen=True, eq=False)
class Dynamics:
    lags: dict[int, int] = field(default_factory=dict)  # the order of each column that lags y
    ready_made: dict[int, str] = field(default_factory=dict)  # those in the file, and their term
    entangled: Sequence[int] = ()  # other functions of y in another period, such as L.y#x

    @property
    def columns(self) -> list[int]:
        return [*self.lags, *self.entangled]


def find_dynamics(sample: Sample, roles: ColumnRoles) -> Dynamics:
    variables, outcome = sample.variables, sample.variables[roles.y]
    key, own_lag = timeless(outcome.node)
    lags, entangled, plain = {}, [], []
    for column in (c for c in roles.regressors if c not in roles.constant_in_time):
        node = variables[column].node
        other_key, lag = timeless(node)
        shifted = (part for part in node.walk() if part.op in ("lag", "difference"))
        if other_key == key and lag > own_lag:
            lags[column] = lag - own_lag
        elif set(outcome.node.columns()) <= {c for part in shifted for c in part.columns()}:
            entangled.append(column)
        elif not node.uses("level"):
            plain.append(column)
    found = _ready_made(sample, roles.y, plain)
    names = {c: f"L{lag if lag > 1 else ''}.{outcome.name}" for c, lag in found.items()}
    return Dynamics(lags | found, names, entangled)


def _ready_made(sample: Sample, y: int, columns: list[int]) -> dict[int, int]:
    """The columns that equal a lag of y wherever the first block of rows can tell."""
    if not columns or sample.periods is None or sample.periods.positions is None:
        return {}
    block, line = next(filter(len, sample.items("blocks"))), sample.periods.positions
    cells = block.unit * (line[-1] + 1 + _LONGEST_READY_MADE) + line[block.period]
    order = np.argsort(cells)[:20_000]
    cells, chosen = cells[order], [y, *columns]
    values = (block.values[chosen] / block.scaled(np.ones(len(block))))[:, order]
    outcome, *others = values + sample.shift[chosen, None]
    found: dict[int, int] = {}
    for lag in range(_LONGEST_READY_MADE, 0, -1):
        earlier = np.searchsorted(cells, cells - lag)
        paired = cells[earlier] == cells - lag
        lagged = outcome[earlier[paired]]
        if len(lagged) >= _FEWEST_PAIRS and (lagged != outcome[paired]).any():
            close = 1e-6 * np.abs(lagged) + 1e-4 * outcome.std()  # as stored or printed
            pairs = zip(columns, others, strict=True)
            found |= {c: lag for c, v in pairs if (np.abs(v[paired] - lagged) <= close).all()}
    return found


def ready_made_notes(dynamics: Dynamics, roles: ColumnRoles) -> list[str]:
    return [
        f"{roles.names[column]} equals a lag of {roles.names[roles.y]}. Write it as {term}."
        for column, term in dynamics.ready_made.items()
    ]


def check_correctable(dynamics: Dynamics, roles: ColumnRoles) -> None:
    """Refuse --bias-correct where its formula does not hold."""
    for column, term in dynamics.ready_made.items():
        raise InputError(
            f"--bias-correct needs each lag of y written as one. Replace {roles.names[column]} "
            f"with {term}."
        )
    if dynamics.entangled:
        raise InputError(
            f"--bias-correct allows plain lags of y only, and {roles.listed(dynamics.entangled)} "
            "depends on y in another way. Remove one of them."
        )
    if not dynamics.lags:
        raise InputError(
            f"--bias-correct needs a lag of y. Add L.{roles.names[roles.y]} to --x, "
            "or drop the flag."
        )


def lag_weights(dynamics: Dynamics, roles: ColumnRoles, fit: Fit) -> Array | None:
    """Σλ as weights on the coefficients; None if the model has no long run to speak of."""
    weights = np.isin(fit.names, roles.named(list(dynamics.lags))) & fit.kept
    return weights.astype(float) if weights.any() and not dynamics.entangled else None


def own_lags(
    variables: Sequence[Variable], dynamics: Dynamics, roles: ColumnRoles, fit: Fit
) -> Iterator[tuple[str, Array]]:
    """Each x and z, and the weights that sum its coefficients over its own lags."""
    groups: dict[Hashable, list[Variable]] = defaultdict(list)
    for column in roles.regressors:
        if column not in dynamics.lags and variables[column].term.role != "period":
            groups[timeless(variables[column].node)[0]].append(variables[column])
    for members in groups.values():
        weights = np.isin(fit.names, [member.name for member in members])
        node = min((member.node for member in members), key=lambda one: abs(timeless(one)[1]))
        while node.op == "lag":
            node = node.args[0]
        # Beside x itself, D.x is x less its lag, and adds nothing in the long run.
        operands = {timeless(argument)[0] for argument in node.args}
        is_change = node.op in ("difference", "-") and len(operands) == 1
        if (weights & fit.kept).any() and not (is_change and operands <= groups.keys()):
            yield node.text, weights.astype(float)
