"""From the settings as they were typed to those that are used, with the defaults filled in."""

from dataclasses import replace

from ..catalog import (
    DEFAULT_MODELS,
    FAMILIES,
    MAX_CR3_LEVELS,
    MODELS,
    covariance_kind,
    covariance_name,
    models_taking,
)
from ..combinations import (
    FOR_EVERY_MODEL,
    MANY_LEVELS,
    RARE_Z,
    SPLIT_UNITS,
    TOO_MANY_FOR_CR3,
    VARYING_WEIGHTS,
    check_choices,
    choices_of,
)
from ..errors import InputError, listing
from ..panel.panel import Panel
from ..panel.roles import ColumnRoles
from ..sample.sample import Sample
from ..settings import flag
from ..spec import (
    CENTRED,
    DEFAULT_FEVD_SE,
    DEFAULT_HT_STYLE,
    DEFAULT_PCSE,
    DEFAULT_REPS,
    DEFAULT_RHO,
    DEFAULT_SEED,
    Spec,
    gmm_lag_range,
)
from ..terms.roles import MAX_COLUMNS


def settle(spec: Spec, command: str) -> tuple[Spec, list[str]]:
    """The spec of a command that fits models, and notes on what was decided."""
    if bool(spec.instrumented) != bool(spec.instruments):
        raise InputError("--instrumented and --instruments go together. Give both.")
    if not (spec.x or spec.z or spec.instrumented or spec.time_effects):
        raise InputError("The model has no regressors. Name them with --x and --z.")
    spec, notes = replace(spec, vcov=covariance_name(spec.vcov)), []
    if covariance_kind(spec.vcov).dyadic and len(spec.id) == 2 and len(spec.cluster) not in (0, 2):
        notes.append(
            f"--cluster {','.join(spec.cluster)} is set aside: --vcov {spec.vcov} joins all the "
            f"rows that share a member of {' or '.join(spec.id)}."
        )
        spec = replace(spec, cluster=())
    models = [command] if command in MODELS else list(dict.fromkeys(spec.models))
    if command in ("compare", "margins") and not models:
        models, left_out = _default_models(spec, command)
        notes += left_out
    spec = replace(spec, models=tuple(models))
    check_choices(choices_of(spec, command))
    if command == "diagnose":  # it tests HT, though it shows no model
        spec = replace(spec, ht_style=spec.ht_style or DEFAULT_HT_STYLE)
    return _with_defaults(spec), notes


def _default_models(spec: Spec, command: str) -> tuple[list[str], list[str]]:
    """Stage 2 has no coefficients for X, so few effects could be read from it."""
    if not spec.is_linear:
        return list(FAMILIES[str(spec.family)]), []
    models = [name for name in DEFAULT_MODELS if command == "compare" or not MODELS[name].unit_rows]
    notes = []
    for setting in (setting for setting in FOR_EVERY_MODEL if getattr(spec, setting)):
        if unfit := [name for name in models if name not in models_taking(setting)]:
            models = [name for name in models if name not in unfit]
            notes.append(
                f"{flag(setting)} does not apply to {listing(unfit)}, so that column is left out."
            )
    return models, notes


def _with_defaults(spec: Spec) -> Spec:
    """A setting that applies to no model stays None, so that the spec can be run again."""
    if covariance_kind(spec.vcov).draws or bootstraps_anyway(spec):
        seed = DEFAULT_SEED if spec.seed is None else spec.seed
        spec = replace(spec, reps=spec.reps or DEFAULT_REPS, seed=seed)
    if "pcse" in covariance_kind(spec.vcov).takes:
        spec = replace(spec, pcse=spec.pcse or DEFAULT_PCSE)
    if spec.ar1:
        spec = replace(spec, rho=spec.rho or DEFAULT_RHO)
    taken = {setting for name in spec.models for setting in spec.model(name).takes}
    if "ht_style" in taken:
        spec = replace(spec, ht_style=spec.ht_style or DEFAULT_HT_STYLE)
    if spec.uses_gmm:
        spec = replace(spec, gmm_style=spec.gmm_style or CENTRED)
    if spec.gmm_lags:
        nearest, deepest = gmm_lag_range(spec.gmm_lags)
        spec = replace(spec, gmm_lags=f"{nearest}:{deepest or ''}")
    if "fevd_se" in taken:
        spec = replace(spec, fevd_se=spec.fevd_se or DEFAULT_FEVD_SE)
    return spec


def bootstraps_anyway(spec: Spec) -> bool:
    """Whether some model is bootstrapped under any --vcov."""
    return any(MODELS[name].always_bootstrap for name in spec.models)


def has_unit_effects(spec: Spec) -> bool:
    """Whether some model has. So do those behind a command without --models."""
    return any(MODELS[name].unit_effects for name in spec.models or ["fe"])


def fits_hausman_taylor(spec: Spec) -> bool:
    """Of a settled spec, which has a style only where some model or test takes one."""
    return spec.ht_style is not None


def check_shape(spec: Spec, command: str, panel: Panel, sample: Sample) -> None:
    """The refusals that only the data can reveal."""
    levels = sum(encoder.count for encoder in sample.effect_encoders)
    facts = {
        VARYING_WEIGHTS: panel.weights_vary,
        SPLIT_UNITS: panel.clusters_cut_units,
        MANY_LEVELS: spec.absorb and levels + len(sample.variables) > MAX_COLUMNS,
        TOO_MANY_FOR_CR3: levels > MAX_CR3_LEVELS,
        "--scheduler": sample.scanner,
    }
    chosen = choices_of(spec, command) + [fact for fact, holds in facts.items() if holds]
    columns = {"weights": spec.weights, "cluster": ",".join(spec.cluster)}
    check_choices(chosen, None, **columns, levels=levels, limit=MAX_COLUMNS)


def check_rarely_changing(spec: Spec, command: str, roles: ColumnRoles) -> None:
    if rare := roles.rarely_changing:
        check_choices([*choices_of(spec, command), RARE_Z], rare=roles.listed(rare))
