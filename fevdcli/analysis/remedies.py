"""What the user can do about a caution. Advice names only flags that the command would accept."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..catalog import MODELS, Model, covariance_kind, mean_term, models_taking
from ..errors import InputError, listing
from ..inference.cautions import Cautions
from ..inference.fitted import Fitted
from ..settings import flag
from ..spec import DEFAULT_REPS, DEFAULT_SEED, Spec
from .settling import bootstraps_anyway, check_shape, settle
from .study import Study

_NO_REMEDY = " No correction works with these settings."


def _of_present_errors(spec: Spec) -> list[str]:
    """The settings that were given for this covariance, and that another would refuse."""
    always_drawn = bootstraps_anyway(spec)
    given = {
        "lags": spec.lags is not None,
        "reps": spec.reps not in (None, DEFAULT_REPS) and not always_drawn,
        "seed": spec.seed not in (None, DEFAULT_SEED) and not always_drawn,
    }
    return [name for name in given if given[name]]


def advise_covariance(study: Study, kind: str, by_unit: bool = False) -> str:
    """The advice to take another covariance, or nothing if the command would refuse it."""
    if not accepts(study, vcov=kind, **({"cluster": ()} if by_unit else {})):
        return ""
    dropped = [*(["cluster"] if by_unit else []), *_of_present_errors(study.spec)]
    without = f" without {' or '.join(map(flag, dropped))}" if dropped else ""
    return f" Use --vcov {kind}{without}."


def accepts(study: Study, **changes: Any) -> bool:
    """Whether the same command would run with these settings, so that advice can name them."""
    spec = replace(study.spec, **changes)
    if "vcov" in changes:
        spec = replace(spec, lags=None)
        if not bootstraps_anyway(spec):
            spec = replace(spec, reps=None, seed=None)
    # New clusters may be the units, of which the present ones say nothing.
    by_unit = not spec.cluster or covariance_kind(spec.vcov).dyadic
    panel = replace(study.panel, clusterings=()) if by_unit else study.panel
    try:
        check_shape(settle(spec, study.command)[0], study.command, panel, study.sample)
    except InputError:
        return False
    return True


def remedy_for_few_clusters(study: Study) -> str:
    advice = advise_covariance(study, "cr2") or advise_covariance(study, "cr2", by_unit=True)
    return advice or _NO_REMEDY


def remedy_for_lags(study: Study, correctable: bool) -> str:
    dynamics, roles = study.dynamics, study.roles
    if dynamics.entangled or roles.rarely_changing:
        return " It can be corrected only with plain lags of y and time-invariant z."
    if not correctable:
        return f" It can be corrected in {listing(models_taking('bias_correct'))}."
    steps = [f"write {roles.names[c]} as {term}" for c, term in dynamics.ready_made.items()]
    if accepts(study, bias_correct=True):
        steps.append("use --bias-correct")
    elif accepts(study, bias_correct=True, vcov="cluster", cluster=()):
        steps.append("use --bias-correct, with errors clustered by unit")
    advice = " and ".join(steps)
    return f" {advice[0].upper()}{advice[1:]}." if advice else _NO_REMEDY


@dataclass(frozen=True, eq=False)
class _Remedies:
    study: Study
    model: Model

    def for_lags(self) -> str:
        return remedy_for_lags(self.study, "bias_correct" in self.model.takes)

    def for_few_clusters(self) -> str:
        return "" if self.model.always_bootstrap else remedy_for_few_clusters(self.study)

    def for_pairs(self) -> str:
        spec = self.study.spec
        other_members = len(spec.cluster) == 2 and set(spec.cluster) != set(spec.id)
        advice = partial(advise_covariance, self.study, by_unit=other_members)
        return advice("dyadic-jackknife") or advice("dyadic")

    def for_rejected_instruments(self) -> str:
        roles = self.study.roles
        if "endog" not in self.model.takes:
            return " Remove the least credible of --instruments."
        changing = [
            c for c in (*roles.rarely_changing, *roles.z_taken_as_x) if c not in roles.endog
        ]
        if changing and set(roles.listed_x) <= set(roles.endog):  # their means are the instruments
            return f" Move {roles.listed(changing)} to --x, and into any --endog."
        return " Move more of --x into --endog."


def cautions_of(study: Study, name: str, fitted: Fitted) -> Cautions:
    model, roles = MODELS[name], fitted.roles
    bases = [variable.name for variable in study.sample.variables if variable.is_base]
    lags = [column for column in study.dynamics.columns if column not in roles.instrumented]
    is_biased = lags and model.unit_effects and not fitted.fit.bias_corrected
    biased = roles.named([*lags, *roles.z]) if is_biased else []
    return Cautions(fitted, _Remedies(study, model), [*bases, *map(mean_term, bases)], biased)
