"""Each model's effects w'b, with their standard errors √(w'Vw) and their cautions."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...analysis.acceptance import accepts
from ...analysis.fitting import estimated
from ...analysis.labels import level_labels, term_labels
from ...analysis.records import Comparison
from ...analysis.remedies import cautions_of
from ...analysis.study import Study, opened_study
from ...arrays import Array
from ...catalog import MODELS, mean_term
from ...errors import EstimationError, InputError, and_list, listing, shell_word
from ...inference.cautions import ANDERSON_RUBIN, Cautions, is_moved
from ...inference.fitted import Fitted
from ...spec import Spec
from ...terms.meaning import dated_key
from ...terms.roles import Term, Variable
from ...workflow.jobs import Job
from ..compare.comparison import comparison_of
from ..compare.estimates import derived, undefined
from ..compare.hypotheses import Hypotheses
from .design import Design, design_of
from .records import Effect, Margins, Shown
from .variables import MarginVariable
from .weights import Question

_UNLISTED = "a term of its first stage"


def margins_of(job: Job) -> Margins:
    with opened_study(job.command, job.data, job.spec, job.scanner) as study:
        provenance, design = study.provenance(job.data, job.hashed), design_of(study)
        fits = study.fit(study.spec.models)
        study = study.after(fits)
        comparison = comparison_of(study, provenance, fits, Hypotheses(study))
        models = [
            _Model(name, fitted, cautions_of(study, name, fitted), study, design)
            for name, fitted in estimated(fits).items()
        ]
        effects = [model.effect(question) for model in models for question in design.weights]
        if models and all(effect.why_omitted for effect in effects):
            raise _nothing_estimable(effects[0], comparison)
        notes = [*comparison.notes, *_notes(study.spec, design, effects)]
        comparison = replace(comparison, notes=notes, labels=_labels(study, design))
        fixed = {v.name: [one.text for one in own] for v, own in design.held_fixed.items() if own}
        return Margins(comparison, effects, fixed, design.histogram)


@dataclass(frozen=True, eq=False)
class _Model:
    name: str
    fitted: Fitted
    cautions: Cautions
    study: Study
    design: Design

    def effect(self, question: Question) -> Effect:
        variable, by_name = question.variable, self.design.weights[question]
        w = np.array([by_name.get(term, 0.0) for term in self.fitted.fit.names])
        why = remedy = ""
        if lacking := self._lacking(by_name, w):
            why, remedy = self._why_omitted(variable, lacking[0])
            estimate = undefined(
                variable.name,
                f"{self.study.spec.model(self.name).title} cannot estimate this effect of "
                f"{variable.name}, since it omits {lacking[0]} as {why}.{remedy}",
            )
        else:
            estimate = derived(
                variable.name, lambda b: b @ w, w, self.fitted, self.study.spec.level
            )
            estimate = replace(estimate, caution=next(self._doubts(question, w), None))
        at = {one.name: Shown(point.shown, point.text) for one, point in question.at.items()}
        level, base = (point.text if point else None for point in (question.level, question.base))
        return Effect(self.name, variable.name, level, base, at, estimate, why, remedy)

    def _lacking(self, by_name: Mapping[str, float], w: Array) -> list[str]:
        """The omitted terms that make an effect not estimable.

        Each null vector writes an omitted term as a combination of the others, and w must obey
        the same combination. A term of which the model leaves nothing, as FE of a z, must have no
        weight at all."""
        fit, vectors = self.fitted.fit, self.fitted.details.null_vectors
        vectors = np.zeros((len(w), 0)) if vectors is None else vectors
        broken = vectors[:, is_moved(w, vectors)].any(axis=1)
        unexplained = (w != 0) & ~vectors.any(axis=1)
        collinear = np.array(fit.names)[~fit.kept & (broken | unexplained)].tolist()
        absent = [term for term, weight in by_name.items() if weight and term not in fit.names]
        # Stage 2 does not list the x that its first stage omitted.
        return absent + collinear or [_UNLISTED] * bool(broken.any())

    def _why_omitted(self, variable: MarginVariable, term: str) -> tuple[str, str]:
        """The reason, and the remedy."""
        fit, fevd, reason = self.fitted.fit, self._advice_on_fevd, self.fitted.omitted.get(term)
        roles, moments = self.study.roles, self.study.panel.moments
        column = roles.names.index(term) if term in roles.names else None
        if column is not None and not (moments.origin[column] or moments.lengths[column]):
            return "zero in every row", " Merge some levels, so that every cell has rows."
        if reason == "dropped rows":
            return "collinear once rows are dropped", " Merge some levels, or remove that term."
        if reason == "absorbed":
            return "collinear with the absorbed effects", " Absorb fewer effects."
        if term not in (*fit.names, _UNLISTED):
            return "time-invariant" if term in fit.left_out else "time-varying", fevd
        if MODELS[self.name].removes_units and variable in self.design.time_invariant:
            return "collinear with the unit effects", fevd
        if column in roles.period_dummies and not variable.is_factor:
            return "collinear", f" The period effects cannot be told apart from {variable.name}."
        return "collinear", " Remove one of the collinear terms."

    @cached_property
    def _advice_on_fevd(self) -> str:
        if "fevd" in self.study.spec.models:
            return " Read FEVD's instead."
        return " Use --models fevd." if accepts(self.study, models=("fevd",)) else ""

    def _doubts(self, question: Question, w: Array) -> Iterator[str]:
        """The gravest first."""
        variable, name = question.variable, question.variable.name
        if ready_made := self.design.ready_made[variable]:
            yield f"This effect {_leaves_out(name, ready_made)}"
        regressors = [one for one in self.study.sample.variables if one.term.role != "y"]
        if variable.is_smooth and (others := variable.parted_from(regressors)):
            inputs = and_list(list(variable.inputs.values()))
            yield (
                f"This effect leaves out {and_list(others)}, though {name} cannot change unless "
                f"{inputs} does. Ask for the effect of {inputs} instead."
            )
        for fixed in (one for one in question.at if one is not variable):
            if others := fixed.parted_from(variable.terms, [variable, *question.at]):
                inputs = and_list(list(fixed.inputs.values()))
                yield (
                    f"Setting {fixed.name} does not change {and_list(others)}, though both are "
                    f"made from {inputs}. Give the values of {inputs} in --at instead."
                )
        yield from self._held_by_effects(variable)
        if variable in self.design.time_invariant:
            yield from self._cannot_stay_fixed(variable)
        if jumping := variable.steps(question.at):
            yield (
                f"This is a derivative, and leaves out any jump in {and_list(jumping)} as {name} "
                "changes. Report the size of the jump beside it."
            )
        if of_terms := self.cautions.of_combination(w):
            yield of_terms + " fevd compare prints it." * (ANDERSON_RUBIN in of_terms)
        if outside := [one.name for one, point in question.at.items() if point.is_outside]:
            yield (
                f"This value of {and_list(outside)} lies outside the sample's range, so the effect "
                "rests on the form of the model alone."
            )

    def _held_by_effects(self, variable: MarginVariable) -> Iterator[str]:
        """As when the model has x#z without z, and so does not know that it omits anything."""
        model, roles, name = MODELS[self.name], self.study.roles, variable.name
        start = f"This is only a part of the effect of {name}, since the"
        if any(name in effect for effect in self.study.sample.roles.absorbed):
            yield f"{start} absorbed effects hold the rest. Move {name} from --absorb to the terms."
        by_itself = {*roles.named(roles.constant_in_time), *self.fitted.fit.collinear_terms}
        is_listed = any(
            term.name in by_itself or term.node.op == "level" for term in variable.terms
        )
        if model.unit_effects and variable in self.design.time_invariant and not is_listed:
            then = ", and read it from fevd or ht" if model.removes_units else ""
            yield f"{start} unit effects hold the rest. Add {name} to --z{then}."

    def _cannot_stay_fixed(self, variable: MarginVariable) -> Iterator[str]:
        """A time-invariant z changes in every period at once, and so moves mean(x#z) too."""
        name, fixed = variable.name, self.design.held_fixed[variable]
        typed = [one.text for one in fixed if variable.key in map(dated_key, one.walk())]
        means = (mean_term(term.name) for term in variable.terms)
        added = [mean for mean in means if mean in self.fitted.fit.names and mean not in typed]
        if terms := typed + added:
            use = "Use re with the means in --z, and write" if added else "Write"
            prefix = "i" if variable.is_factor else "c"
            yield (
                f"This effect holds {listing(terms)} fixed, which cannot be so, since {name} is "
                f"time-invariant and changes in every period at once. {use} each product with "
                f"{name} on the outside, as in c.mean(x)#{prefix}.{name}."
            )


def _leaves_out(name: str, ready_made: Mapping[str, str]) -> str:
    quoted = [shell_word(term) if "^" in term else term for term in ready_made.values()]
    columns, terms = and_list(list(ready_made)), and_list(quoted)
    partner = ", where NAME is a time-invariant column" if "#c.NAME" in terms else ""
    return (
        f"leaves out {columns}, which {'are' if len(ready_made) > 1 else 'is'} made "
        f"from {name}. Write {terms} in place of {columns}{partner}."
    )


def _notes(spec: Spec, design: Design, effects: Sequence[Effect]) -> Iterator[str]:
    for variable, ready_made in design.ready_made.items():
        if ready_made:
            yield f"Warning: the effect of {variable.name} {_leaves_out(variable.name, ready_made)}"
    at = ((one, point) for question in design.weights for one, point in question.at.items())
    outside = list(dict.fromkeys(pair for pair in at if pair[1].is_outside))
    for variable in dict.fromkeys(one for one, _ in outside):
        seen = design.values[variable].seen
        texts = [point.text for one, point in outside if one is variable]
        yield (
            f"In the sample {variable.name} runs from {seen.low:.7g} to {seen.high:.7g}, and --at "
            f"goes beyond that with {listing(texts)}."
        )
    estimates = [effect for effect in effects if not effect.why_omitted]
    for model in dict.fromkeys(one.model for one in estimates if np.isnan(one.estimate.se)):
        yield (
            f"{spec.model(model).title}: some effects have no standard error, since a variance or "
            "covariance of their coefficients is undefined."
        )


def _nothing_estimable(first: Effect, comparison: Comparison) -> Exception:
    if comparison.failed:
        return EstimationError(comparison.failure_lines()[0])
    return InputError(str(first.estimate.caution))


def _labels(study: Study, design: Design) -> dict[str, str]:
    """Those of the terms, of the variables, and of each value that has one."""
    columns = [Variable(one.name, one.node, Term("x", (one.node,))) for one in design.values]
    labels = term_labels(columns, study.sample.source)
    labels = {one.name: labels[one.name] for one in design.values}
    for variable, values in design.values.items():
        codes = values.levels.labels if values.levels else []
        labels |= level_labels(variable.name, labels[variable.name], codes, study.sample.source)
    return labels | study.labels
