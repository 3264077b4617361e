"""Which settings go with which models. One that cannot apply is refused, never ignored."""

from dataclasses import replace

from ..errors import InputError, listing
from ..estimators.registry import MODELS
from ..inference.fitting import RESAMPLED
from ..settings import flag
from ..spec import DEFAULT_MODELS, DEFAULT_REPS, DEFAULT_SEED, Spec

# These change every model's estimates, so a table must not mix models with and without them.
_FOR_ALL = ("instruments", "ar1")
_FOR_SOME = ("endog", "ht_style", "fevd_se")


def settle(spec: Spec, command: str) -> tuple[Spec, list[str]]:
    """The spec with its defaults filled in, and notes on what was decided."""
    if command == "describe":
        return spec, []
    if bool(spec.instrumented) != bool(spec.instruments):
        raise InputError("--instrumented and --instruments go together. Give both.")
    if not (spec.x or spec.z or spec.instrumented or spec.time_effects):
        raise InputError("The model has no regressors. Name them with --x and --z.")
    spec = replace(spec, vcov="cluster" if spec.vcov == "robust" else spec.vcov or "cluster")
    if command == "diagnose":
        if spec.vcov in RESAMPLED:
            raise InputError(f"--vcov {spec.vcov} does not apply to diagnose. Use --vcov cluster.")
        _check_covariance(spec)
        return replace(spec, ht_style=spec.ht_style or "gls"), []
    spec, notes = _choose_models(spec, command)
    _check_covariance(spec)
    _check_models(spec)
    return _with_defaults(spec), notes


def takers(setting: str) -> list[str]:
    return [name for name, model in MODELS.items() if setting in model.takes]


def bootstraps(spec: Spec) -> bool:
    return spec.vcov == "bootstrap" or any(MODELS[name].always_bootstrap for name in spec.models)


def _choose_models(spec: Spec, command: str) -> tuple[Spec, list[str]]:
    named = spec.models if command == "compare" else (command,)
    models, notes = list(dict.fromkeys(named or DEFAULT_MODELS)), []
    for setting in (*_FOR_ALL, *_FOR_SOME):
        unfit = [name for name in models if name not in takers(setting)]
        if not getattr(spec, setting) or not unfit:
            continue
        refusal = f"{flag(setting)} does not apply to {listing(unfit)}"
        if setting in _FOR_ALL and not named:
            models = [name for name in models if name not in unfit]
            notes.append(f"{refusal}, so that column is left out.")
        elif setting in _FOR_ALL or unfit == models:
            raise InputError(f"{refusal}. It is for {listing(takers(setting))}.")
    return replace(spec, models=tuple(models)), notes


def _check_covariance(spec: Spec) -> None:
    resamples = spec.vcov in RESAMPLED or bootstraps(spec)
    if spec.cluster and spec.vcov != "cluster" and not resamples:
        raise InputError(f"--cluster does not apply to --vcov {spec.vcov}. Remove one of them.")
    if len(spec.cluster) > 1 and resamples:
        raise InputError("--cluster takes one column under the jackknife or bootstrap. Choose one.")
    if spec.lags is not None and spec.vcov != "dk":
        raise InputError("--lags applies only to --vcov dk. For a lagged regressor write L.x.")
    for name in ("reps", "seed"):
        if getattr(spec, name) is not None and not bootstraps(spec):
            raise InputError(
                f"{flag(name)} applies only to --vcov bootstrap, pretest and shrink. Remove it."
            )
    if spec.vcov in ("dk", "pcse") and not spec.time:
        raise InputError(f"--vcov {spec.vcov} needs the period. Name its column with --time.")


def _check_models(spec: Spec) -> None:
    models = {name: MODELS[name] for name in spec.models}
    timed = [name for name, model in models.items() if model.differenced or model.needs_periods]
    if (timed or spec.ar1) and not spec.time:
        who = timed[0] if timed else "--ar1"
        raise InputError(f"{who} needs the period. Name its column with --time.")
    only_bootstrap = all(model.always_bootstrap for model in models.values())
    if only_bootstrap and spec.vcov not in ("cluster", "bootstrap"):
        raise InputError(
            f"--vcov {spec.vcov} does not apply to {listing(models)}, "
            "which always uses the bootstrap. Remove it."
        )
    if "be" in models and spec.vcov in ("dk", "pcse"):
        raise InputError(
            f"--vcov {spec.vcov} does not apply to be, which has no periods. Use --vcov cluster."
        )
    if spec.fevd_se not in (None, "iv") and spec.vcov in RESAMPLED:
        raise InputError(
            f"--fevd-se {spec.fevd_se} does not apply to --vcov {spec.vcov}, "
            "which repeats all three stages. Remove one of them."
        )


def _with_defaults(spec: Spec) -> Spec:
    """A setting that applies to no model stays None, so that the spec can be run again."""

    def applies(setting: str) -> bool:
        return not set(spec.models).isdisjoint(takers(setting))

    if bootstraps(spec):
        seed = DEFAULT_SEED if spec.seed is None else spec.seed
        spec = replace(spec, reps=spec.reps or DEFAULT_REPS, seed=seed)
    return replace(
        spec,
        ht_style=spec.ht_style or "gls" if applies("ht_style") else None,
        fevd_se=spec.fevd_se or "iv" if applies("fevd_se") else None,
    )
