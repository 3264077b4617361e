"""What goes with what: the one table behind the refusals and docs/combinations.md.

A *choice* is a command, a model or a flag, spelled as the user types it, or else a fact about the
data. A flag that cannot apply is refused, and never ignored.
"""

from collections.abc import Callable, Sequence

from .catalog import (
    COVARIANCES,
    DEFAULT_COVARIANCE,
    FAMILIES,
    GMM_SETTINGS,
    LINEAR,
    MAX_CR3_LEVELS,
    MODELS,
    CovarianceKind,
    Model,
    covariance_name,
    models_taking,
    suits_bootstrap,
)
from .errors import InputError, and_list, listing
from .settings import flag, given
from .spec import DEFAULT_FEVD_SE, FEVD_ERRORS, Spec

TWO_CLUSTERS = "two cluster columns"
PAIRS = "two columns that name the members of a pair"
SPLIT_UNITS = "clusters that split units"
VARYING_WEIGHTS = "weights that vary within units"
RARE_Z = "a rarely changing z"
MANY_LEVELS = "more absorbed levels than a model may have columns"
TOO_MANY_FOR_CR3 = "more absorbed levels than CR3 can take"
POISSON = "--family poisson"
LAGS = "Lags and differences (L., F., D.)"

# These change every model's estimates, so a table must not mix models with and without them.
FOR_EVERY_MODEL = ("instruments", "ar1")
_FOR_SOME_MODELS = ("endog", "ht_style", "fevd_se", "bias_correct", *GMM_SETTINGS)


class Rule:
    """It refuses a command that makes a choice from each of `groups`, and none from `unless`.

    In the message, {0} lists the choices made from the first group, and {0[0]} is the first one.
    """

    def __init__(self, message: str, *groups: str | list[str], unless: Sequence[str] = ()) -> None:
        self.message, self.unless = message, unless
        self.groups = [[group] if isinstance(group, str) else group for group in groups]

    def made(self, chosen: Sequence[str]) -> list["_Made"]:
        """The choices made from each group if the rule refuses them, and else nothing."""
        made = [_Made(group, chosen) for group in self.groups]
        return made if all(made) and set(chosen).isdisjoint(self.unless) else []


def _models(trait: Callable[[Model], object]) -> list[str]:
    return [name for name, model in MODELS.items() if trait(model)]


def _vcovs(trait: Callable[[CovarianceKind], object]) -> list[str]:
    return [f"--vcov {name}" for name, kind in COVARIANCES.items() if trait(kind)]


def _only_for_its_models(setting: str) -> Rule:
    taking = models_taking(setting)
    others = [name for name in MODELS if name not in taking]
    message = f"{{0}} does not apply to {{1}}. It is for {listing(taking)}."
    message += "" if setting in FOR_EVERY_MODEL else " Choose one of those, or remove it."
    return Rule(message, flag(setting), others, unless=() if setting in FOR_EVERY_MODEL else taking)


_RESAMPLED, _CR2 = _vcovs(lambda v: v.resamples), _vcovs(lambda v: v.bias_reduced)
_UNCLUSTERED, _DYADIC = _vcovs(lambda v: not v.clustered), _vcovs(lambda v: v.dyadic)
_NOT_LINEAR = _vcovs(lambda v: LINEAR not in v.families)
_BY_PERIOD, _DRAWN = _vcovs(lambda v: v.needs_time), _vcovs(lambda v: v.draws)
_ALWAYS_DRAWN, _TIMED = _models(lambda m: m.always_bootstrap), _models(lambda m: m.needs_time)
_WITH_EFFECTS, _ON_MEANS = _models(lambda m: m.unit_effects), _models(lambda m: m.uses_only_means)
_OTHER_FEVD_SE = [f"--fevd-se {name}" for name in FEVD_ERRORS if name != DEFAULT_FEVD_SE]
_NEED_PLAIN_STAGES = ["--ar1", *_OTHER_FEVD_SE, "--ht-style stata"]
_POISSON_MODELS = list(FAMILIES["poisson"])
_LINEAR_FLAGS = ["--endog", "--weights", "--ar1", "--rho"]
_LINEAR_FLAGS += ["--bias-correct", "--fevd-se", "--ht-style", "--absorb-style", "--scheduler"]
_LINEAR_FLAGS += ["--lags", "--pcse", *map(flag, GMM_SETTINGS)]
_GMM = _models(lambda m: m.is_gmm)
_NOT_IN_GMM = ["--absorb", "--absorb-style", "--weights", "--ar1", "--rho", "--lags", "--pcse"]

_CLASH = "{1[0]} does not apply to {0}. Remove one of them."
_USE_CLUSTER = "{1} does not apply to {0}. Use --vcov cluster."
_NEEDS_TIME = "{0[0]} needs the period. Name its column with --time."
_NEEDS_INVARIANT_Z = "{1} needs time-invariant --z, and {rare} changes. Move it to --x."
_IS_DRAWN = "{0} does not apply to {1}, which always uses the bootstrap. Remove "
_VARYING = (
    "--weights {weights} varies within units, which only pols allows, not %s. "
    "Give each unit one weight."
)
_TOO_MANY_DUMMIES = (
    "{1[0]} takes the effects of --absorb as dummies, and their {levels:,} levels would pass the "
    "limit of {limit:,} columns. Absorb fewer or coarser effects"
)
_SPLIT = (
    "--cluster {cluster} cuts across units, which %s cannot take. "
    "Cluster by the unit, or by groups of whole units."
)

# The first rule that applies gives the error.
RULES = [
    # Poisson and GMM go first, so that no other rule asks for a flag that they refuse.
    Rule(
        f"{{0}} has no model {{1[0]}}. Choose from {listing(_POISSON_MODELS)}.",
        POISSON,
        [name for name in MODELS if name not in _POISSON_MODELS],
    ),
    Rule(
        "{1} is for linear models, and does not take {0}. Use fevd compare.",
        POISSON,
        ["diagnose", "sensitivity"],
    ),
    Rule(
        "--instrumented and --instruments do not apply to {0}. Remove them.",
        [POISSON, *_GMM],
        ["--instrumented", "--instruments"],
    ),
    Rule(_CLASH, POISSON, _LINEAR_FLAGS),
    Rule(_USE_CLUSTER, POISSON, _vcovs(lambda v: "poisson" not in v.families)),
    Rule(
        "{2} ignores the unit effects, which are part of the error of {1} under {0}. "
        "Use --vcov cluster.",
        POISSON,
        "fevd",
        "--vcov hc1",
    ),
    Rule(_CLASH, _GMM, _NOT_IN_GMM),
    Rule(_USE_CLUSTER, _GMM, _vcovs(lambda v: v is not COVARIANCES[DEFAULT_COVARIANCE])),
    Rule("--cluster takes one column in {0[0]}. Choose one.", _GMM, TWO_CLUSTERS),
    Rule(_USE_CLUSTER, ["diagnose", "sensitivity"], _NOT_LINEAR),
    Rule(
        "{0} is for --family poisson. Choose another --vcov for a linear model.",
        _NOT_LINEAR,
        unless=[POISSON],
    ),
    Rule(
        "{1} cannot run under --scheduler. Remove one of them.",
        "--scheduler",
        [*_TIMED, "--ar1", "--absorb", *_vcovs(lambda v: v.holds_residuals), "--save-fitted", LAGS],
    ),
    Rule(
        "{0} needs the two members of each pair. Name their columns in --id or --cluster, as in "
        "--id exporter,importer.",
        _DYADIC,
        unless=[PAIRS],
    ),
    # Flags and commands that exclude one another.
    Rule(_CLASH, "--absorb", _NEED_PLAIN_STAGES),
    Rule(
        "{1[0]} does not apply to {0}. With few clusters, use --vcov jackknife.",
        "--bias-correct",
        _CR2,
    ),
    Rule(
        _CLASH,
        "--bias-correct",
        [*_UNCLUSTERED, "--instruments", *_NEED_PLAIN_STAGES],
    ),
    Rule(_USE_CLUSTER, "diagnose", _RESAMPLED + _CR2),
    Rule(_USE_CLUSTER, "sensitivity", _RESAMPLED + _CR2 + _UNCLUSTERED),
    # The flags that only some models take.
    *map(_only_for_its_models, (*FOR_EVERY_MODEL, *_FOR_SOME_MODELS)),
    Rule(
        "{0} applies only with --absorb. Add that, or remove it.",
        "--absorb-style",
        unless=["--absorb"],
    ),
    Rule("{0} applies only with --ar1. Add that, or remove it.", "--rho", unless=["--ar1"]),
    # What each covariance takes and needs.
    Rule(_CLASH, _UNCLUSTERED, "--cluster", unless=_ALWAYS_DRAWN),
    Rule(
        "--cluster takes one column under {1}. Choose one.",
        TWO_CLUSTERS,
        _vcovs(lambda v: v.adjusts_residuals),
    ),
    Rule(_IS_DRAWN + "one of them.", _DYADIC, _ALWAYS_DRAWN),
    Rule(
        "--cluster takes one column under the jackknife or bootstrap. Choose one.",
        TWO_CLUSTERS,
        _RESAMPLED + _ALWAYS_DRAWN,
        unless=_DYADIC,
    ),
    Rule(
        "--lags applies only to --vcov dk. For a lagged regressor write L.x.",
        "--lags",
        unless=_vcovs(lambda v: "lags" in v.takes),
    ),
    Rule(
        "--pcse applies only with --vcov pcse. Add that, or remove it.",
        "--pcse",
        unless=_vcovs(lambda v: "pcse" in v.takes),
    ),
    Rule(
        f"{{0[0]}} applies only to {and_list(_DRAWN + _ALWAYS_DRAWN)}. Remove it.",
        ["--reps", "--seed"],
        unless=_DRAWN + _ALWAYS_DRAWN,
    ),
    Rule(_NEEDS_TIME, _BY_PERIOD, unless=["--time"]),
    # What each model needs.
    Rule(
        "{0[0]} needs --instrumented and --instruments. Without, use re.",
        _models(lambda m: m.needs_instruments),
        unless=["--instruments"],
    ),
    Rule(_NEEDS_TIME, [*_TIMED, "--ar1"], unless=["--time"]),
    Rule(
        _IS_DRAWN + "it.",
        [f"--vcov {name}" for name in COVARIANCES if not suits_bootstrap(name)],
        _ALWAYS_DRAWN,
        unless=_models(lambda m: not m.always_bootstrap),
    ),
    Rule(
        "{0} does not apply to {1}, which has no periods. Use --vcov cluster.",
        _BY_PERIOD,
        _ON_MEANS,
    ),
    Rule(
        "{0} does not apply to {1}, which repeats all three stages. Remove one of them.",
        _OTHER_FEVD_SE,
        _RESAMPLED,
    ),
    Rule(_CLASH, _CR2, _OTHER_FEVD_SE),
    # What only the data can reveal.
    Rule(_VARYING % "{1}", VARYING_WEIGHTS, _WITH_EFFECTS),
    Rule(_VARYING % "fevd", VARYING_WEIGHTS, "sensitivity"),
    Rule(_SPLIT % "{1[0]}", SPLIT_UNITS, _ON_MEANS, unless=_RESAMPLED),
    Rule(_SPLIT % "the bootstrap of {1[0]}", SPLIT_UNITS, _TIMED, _DRAWN),
    Rule(_SPLIT % "the bootstrap of {1[0]}", SPLIT_UNITS, list(MODELS), _DRAWN, "--ar1"),
    Rule(_SPLIT % "{2} with {1[0]}", SPLIT_UNITS, _WITH_EFFECTS, _CR2),
    Rule(_SPLIT % "{1}", SPLIT_UNITS, ["--bias-correct", "--vcov cr3", *_GMM]),
    Rule(_SPLIT % "{2} under {1}", SPLIT_UNITS, POISSON, "fevd"),
    Rule(_SPLIT % "resampling under {1}", SPLIT_UNITS, "--scheduler", _RESAMPLED + _ALWAYS_DRAWN),
    Rule("{1} needs clusters of whole units. Change --cluster.", SPLIT_UNITS, "sensitivity"),
    Rule(
        _TOO_MANY_DUMMIES + ", or leave {1[0]} out.",
        MANY_LEVELS,
        [*_models(lambda m: not m.sweeping), *_CR2, "--bias-correct"],
    ),
    Rule(_TOO_MANY_DUMMIES + ".", MANY_LEVELS, "diagnose"),
    Rule(
        f"{{1}} takes at most {MAX_CR3_LEVELS:,} absorbed levels, and --absorb has {{levels:,}}. "
        "Absorb fewer or coarser effects, or choose another --vcov.",
        TOO_MANY_FOR_CR3,
        "--vcov cr3",
    ),
    Rule(_NEEDS_INVARIANT_Z, RARE_Z, ["--bias-correct", *_GMM]),
    Rule(_NEEDS_INVARIANT_Z.replace("{1}", "{2} under {1}"), RARE_Z, POISSON, "fevd"),
    Rule(_NEEDS_INVARIANT_Z, RARE_Z, "--absorb", _models(lambda m: m.two_stage)),
]


def choices_of(spec: Spec, command: str) -> list[str]:
    """All that the flags alone tell."""
    chosen = [*(spec.models or [command]), f"--vcov {covariance_name(spec.vcov)}"]
    chosen += map(flag, given(spec))
    chosen += [f"{flag(name)} {getattr(spec, name)}" for name in ("family", "fevd_se", "ht_style")]
    facts = {TWO_CLUSTERS: len(spec.cluster) > 1, PAIRS: 2 in (len(spec.cluster), len(spec.id))}
    return chosen + [fact for fact, holds in facts.items() if holds]


class _Made(list[str]):
    """The choices made from a group: models in the user's order, then flags in the group's."""

    def __init__(self, group: Sequence[str], chosen: Sequence[str]) -> None:
        models = [name for name in chosen if name in group and name in MODELS]
        super().__init__(models + [one for one in group if one in chosen and one not in models])

    def __format__(self, _: str) -> str:
        return listing(self)


def refusal(chosen: Sequence[str], about: str | None = None, **details: object) -> str | None:
    """Why a command with these choices cannot run, if it cannot. `about` keeps to the rules on
    one choice. `details` are the columns that a message may name."""
    for rule in RULES:
        if (about is None or [about] in rule.groups) and (made := rule.made(chosen)):
            return rule.message.format(*made, **details)
    return None


def check_choices(chosen: Sequence[str], about: str | None = None, **details: object) -> None:
    if message := refusal(chosen, about, **details):
        raise InputError(message)


# What comes with a choice, whether or not the user thinks of it.
_IMPLIED = {
    "ec2sls": "--instruments",
    "--instrumented": "--instruments",
    "--bias-correct": LAGS,
    "--absorb-style": "--absorb",
    "--rho": "--ar1",
    "--vcov cr3": POISSON,
    "--ht-style stata": "--ht-style",
    "--fevd-se stage3": "--fevd-se",
    TWO_CLUSTERS: "--cluster",
    SPLIT_UNITS: "--cluster",
}


def go_together(*choices: str) -> bool:
    """Whether a command with these choices can run, given any period or pairs that it needs."""
    chosen = [*choices, *(_IMPLIED[one] for one in choices if one in _IMPLIED), "--time", PAIRS]
    return not any(rule.made(chosen) for rule in RULES)
