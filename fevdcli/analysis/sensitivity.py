"""How FEVD's coefficients on z would move if z were correlated with the unit effect."""

from ..commands.sensitivity.kinky import kinky_least_squares
from ..errors import EstimationError, InputError
from .labels import term_labels
from .notes import run_notes
from .records import Breakdown, Provenance, Sensitivity, SensitivityPoint
from .remedies import cautions_of
from .rules import correlations
from .study import Study


def sensitivity(study: Study, provenance: Provenance) -> Sensitivity:
    spec = study.spec
    if study.panel.clusters_cut_units:
        raise InputError("sensitivity needs clusters of whole units. Change --cluster.")
    fitted = study.fit(["fevd"])["fevd"]
    if isinstance(fitted, EstimationError):
        raise EstimationError(f"FEVD cannot be estimated: {fitted}.")
    roles, fit = fitted.roles, fitted.fit
    if rare := roles.rarely_changing:
        raise InputError(
            f"sensitivity is for time-invariant --z, and {roles.listed(rare)} changes. "
            "Move it to --x."
        )
    named = roles.named([z for z in roles.z if z in roles.endog or not spec.endog])
    places = [p for p, term in enumerate(fit.names) if term in named and fit.kept[p]]
    if not places:
        raise InputError(
            "sensitivity needs an estimated time-invariant regressor. "
            "Name one in --z, and in --endog too if that is given."
        )
    cautions, results, breakdown = cautions_of(study, "fevd", fitted), [], []
    for place in places:
        term, kinky = fit.names[place], kinky_least_squares(fitted, place)
        for r in correlations(spec):
            coef, se = kinky.at(r)
            margin = kinky.critical(spec.level) * se
            results.append(SensitivityPoint(term, r, coef, se, coef - margin, coef + margin))
        limits = kinky.zero_at, kinky.insignificant_at(spec.level)
        breakdown.append(Breakdown(term, *limits, *kinky.at(0), cautions.of_term(place)))
    notes = [*study.notes, *run_notes(study, {"fevd": fitted})]
    labels = term_labels(study.sample.variables, study.sample.source)
    counts = int(fitted.panel.moments.n_rows), int(fitted.panel.moments.n_units)
    return Sensitivity(provenance, *counts, results, breakdown, notes, roles.names[roles.y], labels)
