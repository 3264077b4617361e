"""What --endog and --instrumented take as exogenous by leaving it out."""

from collections.abc import Callable, Iterable, Sequence

from ..catalog import MODELS
from ..errors import listing, shell_word
from ..inference.fit import Details
from ..panel.roles import ColumnRoles
from ..spec import Spec
from ..terms.meaning import dated_columns
from ..terms.roles import Variable
from ..terms.syntax import Node
from ..transformations.steps import is_corrected
from .records import DEFAULT_ENDOG, NO_X_IN_ENDOG
from .settling import fits_hausman_taylor


def endog_flag(variables: Sequence[Variable], columns: Iterable[int]) -> str:
    """--endog as it would be typed, with whole terms such as i.year in place of their levels."""
    chosen = sorted(set(columns))
    others = {variable.term for c, variable in enumerate(variables) if c not in chosen}
    texts = (v.name if v.term in others else v.term.text for v in (variables[c] for c in chosen))
    return f"--endog {shell_word(','.join(dict.fromkeys(texts)))}"


def endogeneity_notes(spec: Spec, variables: Sequence[Variable], roles: ColumnRoles) -> list[str]:
    notes = []
    if fits_hausman_taylor(spec) and roles.endog_is_default:
        notes.append(DEFAULT_ENDOG)
    elif fits_hausman_taylor(spec):
        notes += _on_endog(spec, variables, roles)
    # A lag of an instrumented regressor may well be exogenous, so the period counts here.
    if built := _built_from(roles.instrumented, variables, roles, dated_columns):
        notes.append(
            f"Warning: {_terms(variables, built)} is taken as exogenous, though it is made from "
            "an instrumented regressor. Add it to --instrumented, with an instrument of its own."
        )
    return notes


def built_from_endog(spec: Spec, variables: Sequence[Variable], roles: ColumnRoles) -> list[int]:
    """The regressors that HT takes as exogenous, though they are made from one in --endog."""
    built = _built_from(roles.endog, variables, roles, Node.columns)
    # --bias-correct never takes a lag of y as an instrument.
    return [column for column in built if not (spec.bias_correct and column in roles.y_lags)]


def _on_endog(spec: Spec, variables: Sequence[Variable], roles: ColumnRoles) -> list[str]:
    notes = []
    if built := built_from_endog(spec, variables, roles):
        notes.append(
            f"Warning: HT takes {_terms(variables, built)} as exogenous, and so as an instrument, "
            "though it is made from a regressor in --endog. If that is not meant, write "
            f"{endog_flag(variables, [*roles.endog, *built])}."
        )
    if roles.listed_x and set(roles.listed_x).isdisjoint(roles.endog):
        whole = endog_flag(variables, [*roles.listed_x, *roles.endog])
        notes.append(
            f"{NO_X_IN_ENDOG} To assume less, start from {whole} and take out only the x that "
            "you can defend as exogenous."
        )
    return notes


def _built_from(
    named: Sequence[int],
    variables: Sequence[Variable],
    roles: ColumnRoles,
    columns_of: Callable[[Node], Iterable[object]],
) -> list[int]:
    """The other regressors that use every column of a named one, as age^2 does of age."""
    sources = {frozenset(columns_of(variables[column].node)) for column in named}
    used = {c: set(columns_of(variables[c].node)) for c in roles.regressors if c not in named}
    return [column for column, own in used.items() if any(source <= own for source in sources)]


def _terms(variables: Sequence[Variable], columns: Sequence[int]) -> str:
    return listing(dict.fromkeys(variables[column].term.text for column in columns))


def endogenous_terms(
    name: str, spec: Spec, roles: ColumnRoles, details: Details
) -> list[str] | None:
    """What a model that takes --endog lets be correlated with the unit effect."""
    model = MODELS[name]
    if model.is_gmm:
        trusted = {*roles.period_dummies, *details.trusted_x}
        return roles.named(sorted({*roles.x, *roles.endogenous_z} - trusted))
    if not model.is_hausman_taylor:
        return None
    columns = sorted({*roles.endog, *(roles.y_lags if is_corrected(model, spec) else ())})
    return roles.named(roles.varying(columns) if model.trusts_z else columns)
