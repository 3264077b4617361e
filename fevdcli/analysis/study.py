"""A study: the data loaded as a panel, with every variable in its role."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..catalog import MODELS, covariance_kind
from ..errors import EstimationError, InputError
from ..inference.covariances.formulas import default_lags
from ..inference.statistic import TEST_LEVEL
from ..linear.problem import Problem
from ..models.parts.invariant_combinations import invariant_combinations
from ..panel.panel import Panel
from ..panel.roles import ColumnRoles
from ..passes.parallel import steady_arithmetic
from ..readers import open_source
from ..readers.source import Source
from ..sample.load import load_panel
from ..sample.outcome import choose_outcome
from ..sample.sample import Sample, Scanner
from ..spec import Spec
from ..terms.definitions import with_definitions
from ..terms.names import Names
from ..terms.roles import TermRoles, read_roles, select
from .absorb_style import counted_as_in_reghdfe, singleton_rows
from .column_roles import column_roles, role_notes
from .dynamics import Dynamics, check_correctable, find_dynamics
from .endogeneity import endogeneity_notes
from .fitting import Fits, estimated, fit_models
from .gmm_notes import gmm_notes
from .gmm_roles import with_gmm
from .labels import term_labels
from .omitted_effects import f_effects
from .pairs import Pairs, with_pairs
from .records import Provenance
from .settling import (
    check_rarely_changing,
    check_shape,
    fits_hausman_taylor,
    has_unit_effects,
    settle,
)


@dataclass(frozen=True, eq=False)
class Study:
    command: str
    typed: Spec  # as the user gave it
    spec: Spec  # with the defaults filled in
    names: Names  # of the file's columns, and of the variables that --gen makes
    sample: Sample
    panel: Panel
    roles: ColumnRoles
    notes: Sequence[str]
    dynamics: Dynamics
    unit_pairs: Pairs | None  # where the units are pairs, and the covariance does not know it
    correction_failed: bool = False  # --bias-correct was tried, so advice must not name it
    gmm_failed: bool = False  # and so for GMM

    @property
    def absorbed_effects(self) -> list[dict[str, Any]]:
        pairs = zip(self.roles.effects, self.sample.effect_encoders, strict=True)
        return [{"effect": name, "levels": encoder.count} for name, encoder in pairs]

    def provenance(self, data: Any, hashed: bool) -> Provenance:
        return Provenance.of(self.command, self.spec, self.sample.source, data, hashed)

    @cached_property
    def shows_unit_effects(self) -> bool:
        try:
            return f_effects(self.problem).p < TEST_LEVEL
        except EstimationError:
            return False

    @property
    def labels(self) -> dict[str, str]:
        return term_labels(self.sample.variables, self.sample.source)

    @cached_property
    def problem(self) -> Problem:
        return Problem(self.panel, self.roles, self.spec)

    def after(self, fits: Fits) -> "Study":
        """Knowing which remedies for a lag of y have failed already."""
        made = estimated(fits).values()
        is_corrected = any(one.fit.bias_corrected for one in made)
        return replace(
            self,
            correction_failed=self.spec.bias_correct and not is_corrected,
            gmm_failed=self.spec.uses_gmm and not any(one.details.gmm for one in made),
        )

    def fit(self, names: Sequence[str]) -> Fits:
        return fit_models(self.problem, names, self.unit_pairs.dyads if self.unit_pairs else None)


@contextmanager
def opened_study(
    command: str, data: Any, spec: Spec, scanner: Scanner | None = None, whole_units: bool = False
) -> Iterator[Study]:
    """`whole_units` asks for each unit's rows together, as passes along time need them."""
    settled, notes = settle(spec, command)
    with steady_arithmetic(), open_source(data, settled) as source:
        yield _load_study(command, source, spec, settled, notes, scanner, whole_units)


def _load_study(
    command: str,
    source: Source,
    typed: Spec,
    spec: Spec,
    notes: list[str],
    scanner: Scanner | None,
    whole_units: bool,
) -> Study:
    """`spec` has been settled; what only the data can decide is filled in here."""
    names = with_definitions(source.columns, source.name, spec.gen)
    if not spec.y:
        spec = replace(spec, y=choose_outcome(source, read_roles(spec, names), names))
        notes.append(f"No --y was given, so {spec.y} was chosen. Name another with --y.")
    read = partial(_read, command, source, names, spec, scanner, whole_units)
    sample, panel, roles, row_notes = read()
    if spec.absorb_style == "reghdfe":
        singletons = np.zeros(0, int)
        while len(found := singleton_rows(panel, has_unit_effects(spec))):
            singletons = np.append(singletons, found)
            sample, panel, roles, row_notes = read(singletons)
            if not (spec.min_rows or spec.balanced):  # only they can make new singletons
                break
        panel = counted_as_in_reghdfe(panel)
    dynamics = find_dynamics(sample, roles)
    if not spec.is_linear:  # inside exp(), no lag of y has a long run or a correction
        dynamics = Dynamics(entangled=dynamics.columns)
    effects = ["#".join(encoder.columns) for encoder in sample.effect_encoders]
    roles = replace(roles, y_lags=dynamics.lags, effects=effects)
    if spec.bias_correct:
        check_correctable(dynamics, roles)
    check_rarely_changing(spec, command, roles)
    if spec.uses_gmm:
        spec, panel, roles = with_gmm(spec, names, sample, panel, roles, dynamics)
        row_notes += gmm_notes(roles)
    panel, unit_pairs, pair_notes = with_pairs(panel, sample, spec)
    notes += pair_notes + row_notes + role_notes(spec, sample.variables, roles)
    notes += endogeneity_notes(spec, sample.variables, roles)
    if (
        fits_hausman_taylor(spec)
        and not (spec.endog or spec.absorb)
        and _default_endog_can_be_named(panel, roles)
    ):
        spec = replace(spec, endog=tuple(roles.named(roles.endog)))
    if "lags" in covariance_kind(spec.vcov).takes and spec.lags is None:
        spec = replace(spec, lags=default_lags(len(panel.observed_periods)))
    return Study(command, typed, spec, names, sample, panel, roles, notes, dynamics, unit_pairs)


def _read(
    command: str,
    source: Source,
    names: Names,
    spec: Spec,
    scanner: Scanner | None,
    whole_units: bool,
    singletons: Array | None = None,
) -> tuple[Sample, Panel, ColumnRoles, list[str]]:
    """The first pass, with the notes on its rows."""
    term_roles = _term_roles(spec, names)
    whole_units |= spec.ar1 or any(MODELS[name].differenced for name in spec.models)
    sample = Sample(
        source,
        term_roles,
        whole_units=whole_units,
        by_unit_only=_by_unit_only(spec, term_roles),
        scanner=scanner,
        singletons=singletons,
        rereads=bool(spec.effect) or spec.uses_gmm,
    )
    endog = select(spec.endog, sample.variables, names, "--endog")
    instrumented = select(spec.instrumented, sample.variables, names, "--instrumented")
    panel, notes = load_panel(sample)
    units, clusters = sample.encoders[0], sample.encoders[:2][-1]
    panel = replace(panel, unit_ranks=units.ranks, cluster_ranks=clusters.ranks)
    check_shape(spec, command, panel, sample)
    return sample, panel, column_roles(spec, sample.variables, panel, endog, instrumented), notes


def _by_unit_only(spec: Spec, roles: TermRoles) -> bool:
    """Whether the standard errors will need only each unit's cross-products, and no single rows."""
    models = list(map(spec.model, spec.models))
    by_row = roles.clusters or spec.absorb or spec.ar1
    by_row = by_row or any(model.needs_time or model.reads_rows for model in models)
    return bool(models) and covariance_kind(spec.vcov).clustered and not by_row


def _term_roles(spec: Spec, names: Names) -> TermRoles:
    """Under a dyadic covariance the two columns make one clustering, by directed pair."""
    roles = read_roles(spec, names)
    if not covariance_kind(spec.vcov).dyadic:
        return roles
    pair = sum(roles.clusters, ()) or roles.id
    if len(set(pair)) != 2:
        raise InputError(f"--vcov {spec.vcov} needs two different columns, one for each member.")
    return replace(roles, clusters=() if set(pair) == set(roles.id) else (pair,))


def _default_endog_can_be_named(panel: Panel, roles: ColumnRoles) -> bool:
    """Naming all of X would make a time-invariant combination of it endogenous too."""
    return not invariant_combinations(Problem(panel, roles), roles.varying(roles.regressors))[0]
