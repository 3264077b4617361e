"""The role of each term, and of the columns that name units, periods and clusters."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from ..catalog import MODELS, covariance_kind
from ..errors import InputError, TooManyColumns
from ..spec import Spec
from .lists import Product, TermList
from .matching import TermNames
from .meaning import split_outside
from .names import Names
from .syntax import Node, name_in, named, parse_expression, parse_term

MAX_COLUMNS = 1000
MAX_LEVELS = 1000
Role = Literal["y", "x", "z", "period", "instrument"]


@dataclass(frozen=True)
class Term:
    role: Role
    parts: tuple[Node, ...]  # multiplied together
    is_listed: bool = True  # False if it is one of several that ## or other shorthand gave

    @property
    def text(self) -> str:
        return "#".join(part.text for part in self.parts)

    @property
    def node(self) -> Node:
        return self.parts[0] if len(self.parts) == 1 else Node("#", self.parts, text=self.text)

    @property
    def bare_parts(self) -> list[Node]:
        """The columns of a product that were typed with neither c. nor i."""
        bare = (p for p in self.parts if p.text.lower() == (name_in(p) or "").lower())
        return list(bare) if len(self.parts) > 1 else []

    @property
    def identity(self) -> tuple[Node, ...]:
        """Equal for a#b and b#a, and for i.g whatever its base."""
        plain = (replace(part, value=None) if part.op == "factor" else part for part in self.parts)
        return tuple(sorted(plain, key=lambda part: [(n.op, str(n.value)) for n in part.walk()]))


@dataclass(frozen=True)
class Variable:
    """One column of the model."""

    name: str
    node: Node
    term: Term
    is_base: bool = False  # if a model must omit it, the other cells are read against it

    @property
    def is_only_earlier(self) -> bool:
        """Whether it is a level that only the rows before the sample's have."""
        levels = (part.value for part in self.node.walk() if part.op == "level")
        return any(place in found.only_earlier for found, place in levels)


@dataclass(frozen=True, eq=False)
class TermRoles:
    id: tuple[str, ...]
    time: str | None
    clusters: tuple[tuple[str, ...], ...]  # empty when the clusters are the units
    weights: Node | None
    where: Node | None
    terms: tuple[Term, ...]
    date_order: str | None = None
    observed_calendar: bool = False
    errors_use_lags: bool = False
    notes: tuple[str, ...] = ()
    absorbed: tuple[tuple[str, ...], ...] = ()  # the columns of each effect
    differences_first: bool = False  # a model takes differences, and they come before --where
    reads_histories: bool = False  # for GMM's instruments, which also come before --where
    made_keys: Mapping[str, Node] = field(default_factory=dict)  # the keys that --gen defines
    min_rows: int = 0
    balanced: bool = False
    exact_outcome: bool = False  # y's zeros and its smallest values must be read as they are

    @cached_property
    def nodes(self) -> list[Node]:
        others = filter(None, [self.weights, self.where, *self.made_keys.values()])
        return [*(term.node for term in self.terms), *others]

    def parts(self, *ops: str) -> list[Node]:
        """Each use of some functions, anywhere in the model or its filter."""
        return list(dict.fromkeys(p for node in self.nodes for p in node.walk() if p.op in ops))

    @property
    def surveys_units(self) -> bool:
        """Whether a pass over each unit's rows must come first."""
        return bool(self.parts("unit", "mean") or self.min_rows or self.balanced)

    def key(self, name: str) -> Node:
        return self.made_keys.get(name) or Node("column", value=name)

    @property
    def has_lags(self) -> bool:
        return any(node.uses("lag", "difference") for node in self.nodes)

    @property
    def looks_back(self) -> bool:
        return self.has_lags or self.differences_first or self.reads_histories

    @property
    def key_names(self) -> list[str]:
        """All that names a unit, a period, a cluster or an absorbed level."""
        groups = itertools.chain(*self.clusters, *self.absorbed)
        return [*self.id, *filter(None, [self.time]), *groups]

    @property
    def key_columns(self) -> list[str]:
        return [name for name in self.key_names if name not in self.made_keys]


def read_terms(
    texts: Sequence[str], role: Role, names: Names, option: str, notes: list[str] | None = None
) -> list[Term]:
    """Each term once. What shorthand stood for is added to `notes`."""
    terms: dict[tuple[Node, ...], Term] = {}
    for text in _rejoin_bases(names.rejoin(texts)):
        reader = TermList(text, names, option)
        for products in reader.entries():
            for product in products:
                term = Term(role, _read_parts(product, names, option), len(products) == 1)
                first = terms.setdefault(term.identity, term)
                if first is not term and first.is_listed and term.is_listed:
                    raise InputError(f"{option} lists {term.text} twice. Remove one.")
                if term.is_listed:
                    terms[term.identity] = term
            if len(terms) > MAX_COLUMNS:
                raise too_many_columns(len(terms))
        if notes is not None:
            notes += reader.notes
    return list(terms.values())


def _rejoin_bases(pieces: Sequence[str]) -> list[str]:
    """Undo the splitting of a list at the comma in ib"Korea, Rep.".country."""
    joined: list[str] = []
    for piece in pieces:
        if joined and 'b"' in joined[-1] and joined[-1].count('"') % 2:
            joined[-1] += f", {piece}"
        else:
            joined.append(piece)
    return joined


def _read_parts(product: Product, names: Names, option: str) -> tuple[Node, ...]:
    parts = tuple(parse_term(text, names, option) for text in product)
    if len(parts) == 1 and parts[0].op == "#":
        parts = parts[0].args
    for part in parts:
        _check_part(part, option)
    return parts


def _check_part(part: Node, option: str) -> None:
    inner = part.args[0] if part.op == "factor" else part
    if inner.uses("factor", "##") or (part.op == "factor" and not name_in(inner)):
        raise InputError(
            f"{option}: cannot use {part.text}. i. goes before a column or its lag, and i. and ## "
            "stand outside functions: i.g, i.g#x, x##i.g. For a factor that is computed, make it "
            "with --gen first."
        )
    if not part.uses("column", "unit"):
        raise InputError(f"{option}: {part.text} names no column. The constant is always included.")
    if not _keeps_the_sample(part):
        raise InputError(
            f"{option}: cannot use {part.text}. mean() may be added, multiplied or squared; "
            "anywhere else, write unit_mean()."
        )


def _keeps_the_sample(node: Node) -> bool:
    """A mean() is over the sample, so nothing that is computed from it may drop a row."""
    if node.op == "mean":
        return not node.args[0].uses("mean")
    is_whole_power = node.op == "^" and node.args[1].op == "number" and node.args[1].value in (2, 3)
    if node.op in ("+", "-", "*", "#", "neg") or is_whole_power:
        return all(map(_keeps_the_sample, node.args))
    return not node.uses("mean")


def read_roles(spec: Spec, names: Names) -> TermRoles:
    if not spec.id:
        raise InputError(
            "--id is missing. Name the column that identifies the unit, as in Stata's xtset. "
            "fevd describe DATA lists the columns."
        )
    unit = tuple(dict.fromkeys(names.resolve(text, "--id") for text in names.rejoin(spec.id)))
    time = names.resolve(spec.time, "--time") if spec.time else None
    for option, name in (*(("--id", column) for column in unit), ("--time", time)):
        if name in names.definitions:
            raise InputError(f"{option} takes a column of the file, and --gen makes {name}.")
    if time in unit:
        raise InputError(f"{time} is both --id and --time. Name the unit and the period apart.")
    if spec.calendar and not time:
        raise InputError("--calendar needs the period. Name its column with --time.")
    clusters = [_crossed_columns(text, names, "--cluster") for text in names.rejoin(spec.cluster)]
    if len(clusters) > 2 or len(set(map(frozenset, clusters))) < len(clusters):
        raise InputError("--cluster takes one column, or two different ones.")
    where = parse_expression(spec.where, names, "--where") if spec.where else None
    weights = parse_term(spec.weights, names, "--weights") if spec.weights else None
    for option, node in (("--where", where), ("--weights", weights)):
        if node and node.uses("factor", "##"):
            raise InputError(f"{option} cannot hold i. or ##. Name the column itself.")
        if node and node.uses("mean"):
            raise InputError(
                f"{option} cannot hold mean(). For each unit's own, write unit_mean()."
            )
    notes: list[str] = []
    terms = _model_terms(spec, names, time, notes)
    roles = TermRoles(
        unit,
        time,
        () if list(map(set, clusters)) == [set(unit)] else tuple(clusters),
        weights,
        where,
        terms,
        date_order=spec.date_order,
        observed_calendar=spec.calendar == "observed",
        errors_use_lags="lags" in covariance_kind(spec.vcov).takes and spec.lags != 0,
        notes=tuple(dict.fromkeys(notes)),
        absorbed=_absorbed(spec, names),
        differences_first=bool(where) and any(MODELS[name].differenced for name in spec.models),
        reads_histories=spec.uses_gmm,
        min_rows=spec.min_rows or 0,
        balanced=spec.balanced,
        exact_outcome=not spec.is_linear,
    )
    made = {name: named(name, names) for name in roles.key_names if name in names.definitions}
    roles = replace(roles, made_keys=made)
    if not time:
        _refuse_what_needs_time(roles)
    return roles


def _refuse_what_needs_time(roles: TermRoles) -> None:
    advice = "the period. Name its column with --time."
    if roles.has_lags:
        raise InputError(f"L., F. and D. need {advice}")
    for part in (part for part in roles.parts("unit") if part.value in ("first", "last")):
        raise InputError(f"{part.text} needs {advice}")
    if roles.balanced:
        raise InputError(f"--balanced needs {advice}")


def _absorbed(spec: Spec, names: Names) -> tuple[tuple[str, ...], ...]:
    """Every name is a factor. Spaces part the effects too, as in Stata."""
    effects: dict[frozenset[str], tuple[str, ...]] = {}
    for listed in names.rejoin(spec.absorb):
        # a##b spans no more than a#b, and fixest writes it a^b.
        plain = re.sub(r"\s*(##?|\^)\s*", "#", listed)
        for text in [listed] if listed in names else filter(None, split_outside(plain, " ")):
            if text not in names and re.search(r"(^|#)c\.", text):
                raise InputError(f"--absorb takes factors only. Put the slopes of {text} in --x.")
            columns = _crossed_columns(text, names, "--absorb")
            effects.setdefault(frozenset(columns), columns)
    return tuple(effects.values())


def _crossed_columns(text: str, names: Names, option: str) -> tuple[str, ...]:
    """One column, or several joined by # for a group of each combination."""
    parts = [text] if text in names else [part.strip() for part in split_outside(text, "#")]
    typed = (part if part in names else part.removeprefix("i.").strip("`") for part in parts)
    return tuple(dict.fromkeys(names.resolve(part, option) for part in typed))


def _model_terms(spec: Spec, names: Names, time: str | None, notes: list[str]) -> tuple[Term, ...]:
    terms = read_terms([spec.y] if spec.y else [], "y", names, "--y", notes)
    if len(terms) > 1 or any(term.node.uses("factor") for term in terms):
        raise InputError(f"--y takes one variable, but {spec.y} gives several. Name one.")
    terms += read_terms(spec.x, "x", names, "--x", notes)
    terms += read_terms(spec.z, "z", names, "--z", notes)
    if spec.time_effects:
        if not time:
            raise InputError("--time-effects needs the period. Name its column with --time.")
        factor = Node("factor", (Node("column", value=time, text=time),), text=f"i.{time}")
        terms.append(Term("period", (factor,)))
    listed: dict[tuple[Node, ...], Term] = {}
    for term in terms:
        if (first := listed.setdefault(term.identity, term)) is term:
            continue
        if first.role == "y" or (first.is_listed and term.is_listed):
            second = "--time-effects" if term.role == "period" else f"--{term.role}"
            raise InputError(f"{term.text} is in both --{first.role} and {second}. Keep one.")
        # --time-effects names no base, so it gives way to a term that does.
        if term.is_listed and not (term.role == "period" and first.parts[0].value):
            listed[term.identity] = term
    terms = [term for term in terms if listed[term.identity] is term]
    instrumented = read_terms(spec.instrumented, "x", names, "--instrumented", notes)
    barred = {term.identity for term in [*instrumented, *terms] if term.role == "y"}
    barred |= {term.identity for term in instrumented}
    # An exogenous regressor is its own instrument already, so naming it adds nothing.
    for term in read_terms(spec.instruments, "instrument", names, "--instruments", notes):
        if term.identity in barred:
            raise InputError(f"{term.text} is endogenous, so it cannot be in --instruments.")
        if term.identity not in listed:
            terms.append(term)
    # As in Stata, an instrumented regressor need not be listed a second time.
    terms += [t for t in instrumented if t.identity not in listed and t.node.op != "=="]
    return tuple(terms)


def too_many_columns(count: int, factors: Sequence[str] = ()) -> TooManyColumns:
    return TooManyColumns(
        f"The model has {count:,} columns or more; the limit is {MAX_COLUMNS:,}. "
        "Use fewer terms or coarser factors. Unit effects need only --id.",
        factors,
    )


def select(
    texts: Sequence[str], variables: Sequence[Variable], names: Names, option: str
) -> list[int]:
    """The regressors that a list such as --endog refers to, as whole terms or single columns."""
    regressors = {j: v for j, v in enumerate(variables) if v.term.role in ("x", "z", "period")}
    by_name = {variable.name: column for column, variable in regressors.items()}
    columns, chosen = TermNames(list(by_name), "the model"), set()
    for text in names.rejoin(texts):
        if text in by_name or (text not in names and text in columns):
            chosen.add(by_name[columns.resolve(text, option)])
            continue
        for term in read_terms([text], "x", names, option):
            found = {j for j, v in regressors.items() if v.term.identity == term.identity}
            if not found and term.text not in names:
                found = {by_name[name] for name in columns.listed(term.text, option)}
            if not found:
                raise InputError(
                    f"{option} names {term.text}, which is not a regressor. Add it to --x or --z."
                )
            chosen |= found
    return sorted(chosen)
