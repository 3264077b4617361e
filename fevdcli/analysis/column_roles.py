"""Which regressors are X and which are Z. The data can overrule the flag that listed them."""

from collections.abc import Sequence
from dataclasses import replace

from ..catalog import DELTA, MODELS
from ..errors import InputError, listing
from ..linear.problem import Problem
from ..linear.regression import regress
from ..models.parts.invariant_combinations import pooled_regression
from ..panel.moments import CONSTANT
from ..panel.panel import Panel
from ..panel.roles import ColumnRoles
from ..spec import Spec
from ..terms.roles import Variable
from ..terms.syntax import name_in


def column_roles(
    spec: Spec,
    variables: Sequence[Variable],
    panel: Panel,
    endog: list[int],
    instrumented: list[int],
) -> ColumnRoles:
    earlier = [column for column, variable in enumerate(variables) if variable.is_only_earlier]

    def having(*roles: str) -> list[int]:
        return [c for c, v in enumerate(variables) if v.term.role in roles and c not in earlier]

    names = [variable.name for variable in variables]
    if reserved := {"_cons", DELTA} & set(names):
        raise InputError(f"The name {reserved.pop()} is reserved. Rename that column.")
    if repeated := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        raise InputError(f"The terms give the column {repeated[0]} twice. Remove one of them.")
    constant = [column for column in range(len(names)) if not panel.moments.varying[column]]
    x = [column for column in having("x", "period") if column not in constant]
    z = [column for column in having("x", "period", "z") if column not in x]
    roles = ColumnRoles(
        names,
        having("y")[0],
        x,
        z,
        endog if spec.endog else x,
        constant,
        instrumented,
        having("instrument"),
        only_earlier=[c for c in earlier if variables[c].term.role != "instrument"],
        endog_is_default=not spec.endog,
        period_dummies=[c for c in x if _is_period_dummy(variables[c], panel)],
    )
    if spec.is_linear and has_second_stage(spec):
        return _with_z_that_stage_2_can_estimate(roles, variables, panel)
    return roles


def _is_period_dummy(variable: Variable, panel: Panel) -> bool:
    node, periods = variable.node, panel.periods
    return node.op == "level" and periods is not None and name_in(node.args[0]) == periods.column


def has_second_stage(spec: Spec) -> bool:
    """A command without --models, such as sensitivity, has FEVD's."""
    return any(MODELS[name].two_stage for name in spec.models or ["fevd"])


def _with_z_that_stage_2_can_estimate(
    roles: ColumnRoles, variables: Sequence[Variable], panel: Panel
) -> ColumnRoles:
    """Stage 2 sees only unit means. It would omit a rarely changing z whose means the other z
    span, as the constant spans those of a period dummy, and leave its effect in the other
    coefficients. Such a z can be estimated from its changes alone, so its term joins X."""
    while rare := roles.rarely_changing:
        problem = Problem(panel, roles)
        space, columns = problem.pooled, [CONSTANT, *roles.invariant(roles.z), *rare]
        by_means = regress(space, space.between([roles.y]), space.between(columns))
        lost = pooled_regression(problem, columns).kept & ~by_means.kept
        terms = {variables[c].term for c in rare if lost[columns.index(c)]}
        if not terms:
            break
        moved = [column for column in rare if variables[column].term in terms]
        z = [column for column in roles.z if column not in moved]
        x, taken = sorted([*roles.x, *moved]), sorted([*roles.z_taken_as_x, *moved])
        roles = replace(roles, x=x, z=z, z_taken_as_x=taken)
    return roles


def role_notes(spec: Spec, variables: Sequence[Variable], roles: ColumnRoles) -> list[str]:
    notes = []
    if to_z := [column for column in roles.z if variables[column].term.role == "x"]:
        notes.append(f"Time-invariant, so treated as --z: {roles.listed(to_z)}.")
    if to_x := [variables[c].term.text for c in roles.z_taken_as_x]:
        notes.append(
            f"Treated as --x: {listing(dict.fromkeys(to_x))}. Stage 2 cannot estimate a variable "
            "whose unit means are all alike, or follow from those of the other --z."
        )
    rare = roles.rarely_changing
    if rare and spec.models and has_second_stage(spec):
        notes.append(
            f"Taken as rarely changing: {roles.listed(rare)}. FEVD estimates such a --z mostly "
            "from its unit means. To use only its changes over time, move it to --x."
        )
    return notes
