"""Which settings go with which models. One that cannot apply is refused, never ignored."""

import math
from collections.abc import Mapping
from dataclasses import replace

from ..catalog import (
    DEFAULT_MODELS,
    MODELS,
    covariance_kind,
    covariance_name,
    models_taking,
    suits_bootstrap,
)
from ..errors import InputError, excerpt, listing
from ..panel.panel import Panel
from ..settings import flag
from ..spec import (
    DEFAULT_FEVD_SE,
    DEFAULT_HT_STYLE,
    DEFAULT_REPS,
    DEFAULT_SEED,
    Spec,
)

# These change every model's estimates, so a table must not mix models with and without them.
_FOR_ALL = ("instruments", "ar1", "absorb")
_DEFAULT_CORRELATIONS = tuple(f"{tenths / 10:g}" for tenths in range(-5, 6))
_FOR_SOME = ("endog", "ht_style", "fevd_se", "bias_correct")


def settle(spec: Spec, command: str) -> tuple[Spec, list[str]]:
    """The spec with its defaults filled in, and notes on what was decided."""
    if command == "describe":
        return spec, []
    if bool(spec.instrumented) != bool(spec.instruments):
        raise InputError("--instrumented and --instruments go together. Give both.")
    if not (spec.x or spec.z or spec.instrumented or spec.time_effects):
        raise InputError("The model has no regressors. Name them with --x and --z.")
    spec = replace(spec, vcov=covariance_name(spec.vcov))
    spec, set_aside = _for_pairs(spec)
    if spec.absorb:
        _check_absorption(spec)
    if spec.bias_correct:
        _check_correction(spec)
    if command == "diagnose":
        kind = covariance_kind(spec.vcov)
        if kind.resamples or kind.bias_reduced:
            raise InputError(f"--vcov {spec.vcov} does not apply to diagnose. Use --vcov cluster.")
        _check_covariance(spec)
        return replace(spec, ht_style=spec.ht_style or DEFAULT_HT_STYLE), set_aside
    if command == "sensitivity":
        return _for_sensitivity(spec), set_aside
    if spec.correlation:
        raise InputError(f"--correlation does not apply to {command}. Use fevd sensitivity.")
    spec, notes = _choose_models(spec, command)
    _check_covariance(spec)
    _check_models(spec)
    return _with_defaults(spec), set_aside + notes


def _for_pairs(spec: Spec) -> tuple[Spec, list[str]]:
    if not covariance_kind(spec.vcov).dyadic or len(spec.cluster) == 2:
        return spec, []
    if len(spec.id) != 2:
        raise InputError(
            f"--vcov {spec.vcov} needs the two members of each pair. Name their columns in --id "
            "or --cluster, as in --id exporter,importer."
        )
    if not spec.cluster:
        return spec, []
    note = (
        f"--cluster {spec.cluster[0]} is set aside: --vcov {spec.vcov} joins all the rows that "
        f"share a member of {' or '.join(spec.id)}."
    )
    return replace(spec, cluster=()), [note]


def _check_correction(spec: Spec) -> None:
    kind = covariance_kind(spec.vcov)
    unfit = {
        f"--vcov {spec.vcov}": kind.resamples or kind.bias_reduced or not kind.clustered,
        "--instruments": spec.instruments,
    }
    _refuse_beside("--bias-correct", spec, unfit)


def _check_absorption(spec: Spec) -> None:
    kind = covariance_kind(spec.vcov)
    unfit = {
        f"--vcov {spec.vcov}": kind.resamples or kind.bias_reduced,
        "--bias-correct": spec.bias_correct,
    }
    _refuse_beside("--absorb", spec, unfit)


def _refuse_beside(option: str, spec: Spec, unfit: Mapping[str, object]) -> None:
    """Besides `unfit`, these need the panel's own rows or a third stage."""
    unfit = {
        **unfit,
        "--ar1": spec.ar1,
        f"--fevd-se {spec.fevd_se}": spec.fevd_se not in (None, DEFAULT_FEVD_SE),
        "--ht-style stata": spec.ht_style == "stata",
    }
    for name in (name for name, used in unfit.items() if used):
        raise InputError(f"{name} does not apply to {option}. Remove one of them.")


def _for_sensitivity(spec: Spec) -> Spec:
    unfit = ("instruments", "ar1", "fevd_se", "ht_style", "wald", "lincom", "models")
    for name in (name for name in unfit if getattr(spec, name)):
        raise InputError(f"{flag(name)} does not apply to sensitivity. Remove it.")
    kind = covariance_kind(spec.vcov)
    if kind.resamples or kind.bias_reduced or not kind.clustered:
        raise InputError(f"--vcov {spec.vcov} does not apply to sensitivity. Use --vcov cluster.")
    _check_covariance(spec)
    spec = replace(spec, correlation=spec.correlation or _DEFAULT_CORRELATIONS)
    correlations(spec)
    return spec


def correlations(spec: Spec) -> list[float]:
    """The values of --correlation, in order."""
    values = set()
    for text in spec.correlation:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not -1 < value < 1:
            raise InputError(f"--correlation takes numbers between -1 and 1, not {excerpt(text)}.")
        values.add(value + 0.0)
    return sorted(values)


def bootstraps(spec: Spec) -> bool:
    return covariance_kind(spec.vcov).draws or bool(_bootstrapped(spec))


def fits_hausman_taylor(spec: Spec) -> bool:
    """Of a settled spec, which has a style only where some model or test takes one."""
    return spec.ht_style is not None


def _bootstrapped(spec: Spec) -> list[str]:
    return [name for name in spec.models if MODELS[name].always_bootstrap]


def _choose_models(spec: Spec, command: str) -> tuple[Spec, list[str]]:
    named = spec.models if command == "compare" else (command,)
    models, notes = list(dict.fromkeys(named or DEFAULT_MODELS)), []
    for setting in (*_FOR_ALL, *_FOR_SOME):
        unfit = [name for name in models if name not in models_taking(setting)]
        if not getattr(spec, setting) or not unfit:
            continue
        refusal = f"{flag(setting)} does not apply to {listing(unfit)}"
        if setting in _FOR_ALL and not named:
            models = [name for name in models if name not in unfit]
            notes.append(f"{refusal}, so that column is left out.")
        elif setting in _FOR_ALL or unfit == models:
            raise InputError(f"{refusal}. It is for {listing(models_taking(setting))}.")
    return replace(spec, models=tuple(models)), notes


def _check_covariance(spec: Spec) -> None:
    kind = covariance_kind(spec.vcov)
    resamples = kind.resamples or bootstraps(spec)
    if spec.cluster and not kind.clustered and not resamples:
        raise InputError(f"--cluster does not apply to --vcov {spec.vcov}. Remove one of them.")
    if len(spec.cluster) > 1 and kind.bias_reduced:
        raise InputError(f"--cluster takes one column under --vcov {spec.vcov}. Choose one.")
    if kind.dyadic and bootstraps(spec):
        raise InputError(
            f"--vcov {spec.vcov} does not apply to {listing(_bootstrapped(spec))}, "
            "which always uses the bootstrap. Remove one of them."
        )
    if len(spec.cluster) > 1 and resamples and not kind.dyadic:
        raise InputError("--cluster takes one column under the jackknife or bootstrap. Choose one.")
    if spec.lags is not None and "lags" not in kind.takes:
        raise InputError("--lags applies only to --vcov dk. For a lagged regressor write L.x.")
    for name in ("reps", "seed"):
        if getattr(spec, name) is not None and not bootstraps(spec):
            raise InputError(
                f"{flag(name)} applies only to --vcov bootstrap, pretest and shrink. Remove it."
            )
    if kind.needs_time and not spec.time:
        raise InputError(f"--vcov {spec.vcov} needs the period. Name its column with --time.")


def _check_models(spec: Spec) -> None:
    models = {name: MODELS[name] for name in spec.models}
    for name in (name for name, model in models.items() if model.needs_instruments):
        if not spec.instruments:
            raise InputError(f"{name} needs --instrumented and --instruments. Without, use re.")
    timed = [name for name, model in models.items() if model.needs_time]
    if (timed or spec.ar1) and not spec.time:
        who = timed[0] if timed else "--ar1"
        raise InputError(f"{who} needs the period. Name its column with --time.")
    only_bootstrap = all(model.always_bootstrap for model in models.values())
    if only_bootstrap and not suits_bootstrap(spec.vcov):
        raise InputError(
            f"--vcov {spec.vcov} does not apply to {listing(models)}, "
            "which always uses the bootstrap. Remove it."
        )
    timeless = [name for name, model in models.items() if model.uses_only_means]
    if timeless and covariance_kind(spec.vcov).needs_time:
        raise InputError(
            f"--vcov {spec.vcov} does not apply to {listing(timeless)}, which has no periods. "
            "Use --vcov cluster."
        )
    if spec.fevd_se not in (None, DEFAULT_FEVD_SE) and covariance_kind(spec.vcov).resamples:
        raise InputError(
            f"--fevd-se {spec.fevd_se} does not apply to --vcov {spec.vcov}, "
            "which repeats all three stages. Remove one of them."
        )
    if spec.fevd_se not in (None, DEFAULT_FEVD_SE) and covariance_kind(spec.vcov).bias_reduced:
        raise InputError(
            f"--fevd-se {spec.fevd_se} does not apply to --vcov {spec.vcov}. Remove one of them."
        )


def _with_defaults(spec: Spec) -> Spec:
    """A setting that applies to no model stays None, so that the spec can be run again."""

    def applies(setting: str) -> bool:
        return not set(spec.models).isdisjoint(models_taking(setting))

    if bootstraps(spec):
        seed = DEFAULT_SEED if spec.seed is None else spec.seed
        spec = replace(spec, reps=spec.reps or DEFAULT_REPS, seed=seed)
    return replace(
        spec,
        ht_style=spec.ht_style or DEFAULT_HT_STYLE if applies("ht_style") else None,
        fevd_se=spec.fevd_se or DEFAULT_FEVD_SE if applies("fevd_se") else None,
    )


def check_shape(spec: Spec, panel: Panel, distributed: bool) -> None:
    """Refusals that only the data can reveal."""
    # A command without --models, such as sensitivity, fits unit effects.
    with_effects = [name for name in spec.models or ["fevd"] if MODELS[name].unit_effects]
    if panel.weights_vary and with_effects:
        raise InputError(
            f"--weights {spec.weights} varies within units, which only pols allows, not "
            f"{listing(with_effects)}. Give each unit one weight."
        )
    if not panel.clusters_cut_units:
        return
    models = {name: MODELS[name] for name in spec.models}
    resamples = covariance_kind(spec.vcov).resamples
    unfit = [name for name, model in models.items() if model.uses_only_means and not resamples]
    if bootstraps(spec):
        drawn = {
            n: m
            for n, m in models.items()
            if m.always_bootstrap or covariance_kind(spec.vcov).draws
        }
        timed = [name for name, m in drawn.items() if m.needs_time or spec.ar1]
        unfit += [f"the bootstrap of {name}" for name in timed]
    if covariance_kind(spec.vcov).bias_reduced:
        with_effects = [name for name, model in models.items() if model.unit_effects]
        unfit += [f"--vcov {spec.vcov} with {name}" for name in with_effects]
    if spec.bias_correct:
        unfit.append("--bias-correct")
    if distributed and (bootstraps(spec) or resamples):
        unfit.append("resampling under --scheduler")
    if unfit:
        raise InputError(
            f"--cluster {','.join(spec.cluster)} cuts across units, which {unfit[0]} cannot "
            "take. Cluster by the unit, or by groups of whole units."
        )
