"""Every model, family and covariance, declared once.

Other modules ask these records, not their names. Nothing here imports numpy, so that the command
line starts quickly.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, Literal

DELTA = "_delta"  # FEVD's coefficient on its own second-stage residual
# How GMM treats a time-varying regressor.
LAG_OF_Y, STRICTLY_EXOGENOUS = "lag of y", "strictly exogenous"
PREDETERMINED, SIMULTANEOUS = "predetermined", "simultaneous"
# How absorbed effects are swept out: for no second stage, or by the weights that it has; or by
# the estimator itself, whose weights change as it goes.
Sweeping = Literal["pooled", "within", "weighted", "unweighted", "quasi_demeaned", "itself"]


@dataclass(frozen=True, eq=False)
class Model:
    title: str
    summary: str
    about: str  # for its help: what it does, what it assumes, and when to use it
    takes: tuple[str, ...] = ()  # of the settings that not every model takes
    example: str = "trade"  # the example of its --help, from commands/declarations.py
    sweeping: Sweeping | None = None  # None if --absorb needs explicit dummies
    unit_effects: bool = True
    quasi_demeans: bool = False  # it takes θ_i times the unit means from each column
    can_be_pooled: bool = False  # it is pooled OLS if the units have no effects
    removes_units: bool = False  # and with them all that never changes within a unit
    differenced: bool = False
    needs_balance: bool = False  # it uses each period's values
    needs_instruments: bool = False
    unscaled_means: bool = False  # unit means are among its instruments, not times 1 − θ_i
    always_bootstrap: bool = False  # it has no analytic covariance
    two_stage: bool = False  # g comes from a regression of the estimated effects on Z
    unit_rows: bool = False  # its regression has one row a unit
    adds_unit_means: bool = False  # as the terms mean(x)
    third_stage: bool = False  # it also reports the errors that Plümper and Troeger published
    reads_rows: bool = False  # it needs more than the moments, so resampling must redraw rows
    is_xthtaylor: bool = False  # --ht-style stata reproduces that command of Stata
    trusts_z: bool = False  # it takes a z as exogenous even if --endog names it
    full_name: str = ""  # what its title stands for, in a paper's footnote
    r2_title: str = "R²"

    @property
    def is_hausman_taylor(self) -> bool:
        return "ht_style" in self.takes

    @property
    def is_gmm(self) -> bool:
        return "gmm_style" in self.takes

    @property
    def needs_time(self) -> bool:
        return self.differenced or self.needs_balance or self.is_gmm

    @property
    def has_within_slopes(self) -> bool:
        """Whether its coefficients of X are those of `fe`."""
        return (
            (self.removes_units and not self.differenced) or self.two_stage or self.adds_unit_means
        )

    @property
    def uses_only_means(self) -> bool:
        """Whether it never sees single rows, and so cannot sum scores by period."""
        return self.unit_rows and not self.two_stage


_HT = ("endog", "ht_style")
GMM_SETTINGS = (
    *("predetermined", "simultaneous", "gmm_lags"),
    *("no_collapse", "one_step", "orthogonal", "gmm_style"),
)

MODELS = {
    "pols": Model(
        "POLS",
        "Pooled OLS, with no unit effects.",
        "Pooled OLS regresses y on --x and --z over all rows, as Stata's regress does. It assumes "
        "that no regressor is correlated with the unit effect. Use it as a benchmark, to see what "
        "allowing for unit effects changes.",
        ("instruments", "ar1"),
        sweeping="pooled",
        unit_effects=False,
        can_be_pooled=True,
        full_name="pooled OLS",
    ),
    "fe": Model(
        "FE",
        "Fixed effects (the within estimator).",
        "Fixed effects uses only the changes within each unit, as Stata's xtreg, fe does. It lets "
        "every regressor be correlated with the unit effect, but assumes that none responds to "
        "past or present disturbances. Use it when you need no coefficient for a time-invariant "
        "variable, since it can estimate none.",
        ("instruments", "ar1", "bias_correct"),
        sweeping="within",
        removes_units=True,
        example="training",
        full_name="fixed effects",
    ),
    "stage2": Model(
        "Stage 2",
        "FEVD's second stage: FE's unit effects regressed on --z.",
        "Stage 2 regresses the unit effects that FE estimates on --z, with one observation for "
        "each unit. It assumes that every --z is uncorrelated with the rest of the unit effect, "
        "and its standard errors take FE's slopes as known. Use it to see where FEVD's "
        "coefficients come from, and report fevd.",
        ("instruments", "ar1", "bias_correct"),
        sweeping="weighted",
        two_stage=True,
        unit_rows=True,
        r2_title="R² of stage 2",
    ),
    "fevd": Model(
        "FEVD",
        "Fixed-effects vector decomposition, with valid standard errors.",
        "FEVD takes the slopes of --x from fixed effects, and those of --z from a regression of "
        "the estimated unit effects on --z. It lets --x be correlated with the unit effect, but "
        "assumes that no --z is. Use it when you can defend that, as you might for distance or "
        "climate.",
        ("instruments", "ar1", "fevd_se", "bias_correct"),
        sweeping="weighted",
        two_stage=True,
        third_stage=True,
        full_name="fixed-effects vector decomposition",
        r2_title="R² with unit effects",
    ),
    "ht": Model(
        "HT",
        "Hausman-Taylor, which lets some --z be endogenous.",
        "Hausman-Taylor uses the unit means of the exogenous --x as instruments for the "
        "endogenous --z, as Stata's xthtaylor does. It assumes that every regressor left out of "
        "--endog is uncorrelated with the unit effect, and needs an exogenous --x for each "
        "endogenous --z. Use it when a time-invariant regressor, such as schooling, may be "
        "correlated with the unit effect.",
        (*_HT, "bias_correct"),
        example="wages",
        sweeping="quasi_demeaned",
        quasi_demeans=True,
        is_xthtaylor=True,
        full_name="Hausman-Taylor",
    ),
    "re": Model(
        "RE",
        "Random effects; with instruments, G2SLS.",
        "Random effects weighs the variation within and between units by GLS, as Stata's xtreg, "
        "re does. It assumes that no regressor is correlated with the unit effect. Use it if you "
        "can defend that and fevd diagnose does not reject it, since it is then more precise than "
        "FE.",
        ("instruments",),
        quasi_demeans=True,
        can_be_pooled=True,
        full_name="random effects",
    ),
    "ec2sls": Model(
        "EC2SLS",
        "Baltagi's random effects with instruments.",
        "EC2SLS is random effects by two-stage least squares, as in Stata's xtivreg, re ec2sls. "
        "It assumes that the instruments and the other regressors are uncorrelated with both the "
        "unit effect and the disturbance. Use it when you have an outside instrument and can "
        "defend random effects.",
        ("instruments",),
        example="instrumented",
        quasi_demeans=True,
        needs_instruments=True,
        unscaled_means=True,
        full_name="error-components two-stage least squares",
    ),
    "be": Model(
        "BE",
        "The between estimator: OLS on the unit means.",
        "The between estimator is OLS on the unit means, as Stata's xtreg, be is. It assumes that "
        "no regressor is correlated with the unit effect. Use it to describe how units differ, "
        "for comparison with FE.",
        ("instruments",),
        unit_rows=True,
        full_name="between estimator",
    ),
    "fd": Model(
        "FD",
        "First differences.",
        "First differences regresses the change in y on the changes in --x, which removes the "
        "unit effect and every --z. It assumes, as FE does, that no regressor responds to past or "
        "present disturbances. Use it in place of FE when the disturbances are close to a random "
        "walk.",
        ("instruments",),
        example="training by year",
        removes_units=True,
        differenced=True,
        full_name="first differences",
        r2_title="R² of differences",
    ),
    "mundlak": Model(
        "Mundlak",
        "Random effects with the unit means of --x added.",
        "Mundlak's model adds the unit means of --x to random effects, which gives --x the slopes "
        "of FE. It assumes that --z is uncorrelated with the unit effect once those means are "
        "held fixed. Use it when you want the coefficients of --z to control for those means.",
        quasi_demeans=True,
        adds_unit_means=True,
        full_name="random effects with unit means",
    ),
    "fef": Model(
        "FEF",
        "Pesaran and Zhou's fixed-effects filter.",
        "The fixed-effects filter is FEVD with equal weight on every unit in the second stage, so "
        "the two agree on a balanced panel. It assumes that no --z is correlated with the unit "
        "effect. Use it when units with many rows should not count for more.",
        ("instruments", "bias_correct"),
        sweeping="unweighted",
        two_stage=True,
        full_name="fixed-effects filter",
    ),
    "am": Model(
        "AM",
        "Amemiya-MaCurdy, for balanced panels.",
        "Amemiya-MaCurdy is Hausman-Taylor with each period's value of the exogenous --x as "
        "further instruments. It assumes that each of those values, and not only their mean, is "
        "uncorrelated with the unit effect. Use it on a balanced panel when HT's instruments are "
        "too weak.",
        _HT,
        example="wages by year",
        quasi_demeans=True,
        needs_balance=True,
        full_name="Amemiya-MaCurdy",
    ),
    "bms": Model(
        "BMS",
        "Breusch-Mizon-Schmidt, for balanced panels.",
        "Breusch-Mizon-Schmidt adds to Amemiya-MaCurdy's instruments each period's deviation of "
        "every --x from its unit mean. It assumes that an endogenous --x is equally correlated "
        "with the unit effect in every period. Use it on a balanced panel when you can defend "
        "that and need more precision.",
        _HT,
        example="wages by year",
        quasi_demeans=True,
        needs_balance=True,
        full_name="Breusch-Mizon-Schmidt",
    ),
    "efficient": Model(
        "Efficient",
        "Hausman-Taylor with every --z taken as exogenous.",
        "The efficient estimator is Hausman-Taylor with every --z as its own instrument, even one "
        "in --endog. It assumes what FEVD does, and also that the --x outside --endog are "
        "exogenous. Use it as the alternative to HT that the Durbin-Wu-Hausman test compares.",
        _HT,
        example="wages",
        quasi_demeans=True,
        full_name="Hausman-Taylor with exogenous time-invariant regressors",
        trusts_z=True,
    ),
    "pretest": Model(
        "Pretest",
        "HT or efficient, as a test of the endogenous --z decides.",
        "The pretest estimator is HT if a test rejects the exogeneity of the --z in --endog, and "
        "the efficient estimator if not. It assumes that HT's instruments are valid, and strong "
        "enough for the test to have power. Use it to follow Breusch et al., but not for "
        "inference, since its intervals are too short.",
        _HT,
        example="wages",
        quasi_demeans=True,
        always_bootstrap=True,
        full_name="Hausman-Taylor or its efficient variant, as a test decides",
    ),
    "shrink": Model(
        "Shrink",
        "HT shrunk towards efficient, to lower the mean squared error.",
        "The shrinkage estimator averages HT and the efficient estimator, with more weight on HT "
        "the more they differ. It assumes that HT's instruments are valid. Use it when you accept "
        "some bias for a smaller variance, but not for inference, since its intervals are too "
        "short.",
        _HT,
        example="wages",
        quasi_demeans=True,
        always_bootstrap=True,
        full_name="Hausman-Taylor shrunk towards its efficient variant",
    ),
    "diff-gmm": Model(
        "Diff GMM",
        "Arellano-Bond, for regressors that respond to past shocks.",
        "Difference GMM removes the unit effect by differencing, and instruments the lags of y and "
        "any --predetermined x by their own earlier values, as Stata's xtabond does. It assumes "
        "that the disturbances are serially uncorrelated, and its second stage that --z is "
        "exogenous. Use it on a short panel with many units when some x responds to past shocks.",
        ("endog", *GMM_SETTINGS),
        example="dynamic",
        reads_rows=True,
        full_name="Arellano and Bond's difference GMM",
    ),
    "sys-gmm": Model(
        "Sys GMM",
        "Blundell-Bond, which adds the equation in levels.",
        "System GMM adds to difference GMM the equation in levels, instrumented by earlier "
        "changes, as Stata's xtdpdsys and xtabond2 do. It also assumes that those changes are "
        "uncorrelated with the unit effect, as they are once each unit has settled at its long-run "
        "level. Use it when you can defend that, and diff-gmm has weak instruments.",
        ("endog", *GMM_SETTINGS),
        example="dynamic",
        reads_rows=True,
        full_name="Blundell and Bond's system GMM",
    ),
}
DEFAULT_MODELS = ("pols", "fe", "stage2", "fevd", "ht")


def _poisson(name: str, **changes: Any) -> Model:
    own = replace(MODELS[name], takes=(), sweeping="itself", reads_rows=True, third_stage=False)
    return replace(own, **changes)


LINEAR = "linear"
# The models of each --family. Those of any but the linear one are in models/FAMILY.py.
FAMILIES: dict[str, Mapping[str, Model]] = {
    LINEAR: MODELS,
    "poisson": {
        "pols": _poisson("pols", title="PPML", full_name="pooled Poisson"),
        "fe": _poisson("fe"),
        "fevd": _poisson("fevd"),
    },
}
MAX_CR3_LEVELS = 12_000  # absorbed ones, whose matrix is inverted
MOST_CHECKED_LEVELS = 2000  # for CR3 to be computed unasked


def models_taking(setting: str) -> list[str]:
    return [name for name, model in MODELS.items() if setting in model.takes]


@dataclass(frozen=True, eq=False)
class CovarianceKind:
    description: str  # it ends "Standard errors are"; {by} and the settings are filled in
    use: str  # for the help of --vcov
    formula: str  # the function that computes it, as `loaded` takes it
    takes: tuple[str, ...] = ()  # of cluster, lags, pcse, reps and seed
    families: tuple[str, ...] = tuple(FAMILIES)
    resamples: bool = False
    analytic_kin: str | None = None  # the sandwich for whatever it does not cover
    dyadic: bool = False  # the clusters are pairs, and those that share a member are correlated
    bias_reduced: bool = False  # each coefficient has its own df
    ignores_unit_effects: bool = False  # robust, but not to errors that a unit's rows share
    needs_time: bool = False
    holds_residuals: bool = False  # all of them at once, on one machine

    @property
    def clustered(self) -> bool:
        return "cluster" in self.takes

    @property
    def draws(self) -> bool:
        """Whether it resamples at random."""
        return "reps" in self.takes

    @property
    def adjusts_residuals(self) -> bool:
        """For their leverage, so that its formula needs the fits and not only their scores."""
        return bool(self.analytic_kin) and not self.resamples

    @property
    def leaves_clusters_out(self) -> bool:
        """Whether it is a jackknife, or approximates one."""
        return bool(self.analytic_kin) and not (self.draws or self.bias_reduced)

    @property
    def independent_clusters(self) -> bool:
        return self.clustered and not self.dyadic


_SANDWICH, _RESAMPLING = "inference.covariances.formulas", "inference.covariances.resampling"
COVARIANCES = {
    "cluster": CovarianceKind(
        "clustered by {by}",
        "clustered by unit or by --cluster (default)",
        f"{_SANDWICH}.cluster",
        ("cluster",),
    ),
    "cr2": CovarianceKind(
        "clustered by {by}, with the CR2 correction",
        "clustered, and corrected for few clusters",
        "linear.covariances.cr2",
        ("cluster",),
        (LINEAR,),
        analytic_kin="cluster",
        bias_reduced=True,
    ),
    "cr3": CovarianceKind(
        "clustered by {by}, with the CR3 correction",
        "clustered, and corrected for large clusters; Poisson only",
        "glm.influence.cr3",
        ("cluster",),
        ("poisson",),
        analytic_kin="cluster",
    ),
    "classical": CovarianceKind(
        "classical",
        "for independent disturbances; Stata's default",
        "linear.covariances.classical",
        families=(LINEAR,),
    ),
    "hc1": CovarianceKind(
        "heteroskedasticity-robust (HC1)",
        "robust to heteroskedasticity only",
        f"{_SANDWICH}.hc1",
        ignores_unit_effects=True,
    ),
    "jackknife": CovarianceKind(
        "from a jackknife by {by}",
        "refits without each cluster in turn",
        f"{_RESAMPLING}.jackknife",
        ("cluster",),
        resamples=True,
        analytic_kin="cluster",
    ),
    "bootstrap": CovarianceKind(
        "from a bootstrap by {by} ({reps} draws, seed {seed}, BCa intervals)",
        "refits on clusters drawn at random",
        f"{_RESAMPLING}.bootstrap",
        ("cluster", "reps", "seed"),
        resamples=True,
        analytic_kin="cluster",
    ),
    "pcse": CovarianceKind(
        "panel-corrected{pcse}",
        "Beck and Katz's, for units with shared shocks",
        "linear.covariances.panel_corrected",
        ("pcse",),
        (LINEAR,),
        needs_time=True,
        holds_residuals=True,
        ignores_unit_effects=True,
    ),
    "dk": CovarianceKind(
        "of the Driscoll-Kraay kind ({lags} lags)",
        "Driscoll and Kraay's, for shared shocks in long panels",
        f"{_SANDWICH}.driscoll_kraay",
        ("lags",),
        (LINEAR,),
        needs_time=True,
        ignores_unit_effects=True,
    ),
    "dyadic": CovarianceKind(
        "dyadic",
        "for pairs of 50 or more countries",
        f"{_SANDWICH}.dyadic",
        ("cluster",),
        dyadic=True,
    ),
    "dyadic-jackknife": CovarianceKind(
        "from a dyadic jackknife",
        "for pairs; refits without each country",
        f"{_RESAMPLING}.dyadic_jackknife",
        ("cluster",),
        resamples=True,
        analytic_kin="dyadic",
        dyadic=True,
    ),
}
DEFAULT_COVARIANCE = "cluster"
_ALIASES = {"robust": "cluster"}  # as in xtreg
VCOV_CHOICES = tuple(dict.fromkeys([DEFAULT_COVARIANCE, *_ALIASES, *COVARIANCES]))


def covariance_name(typed: str | None) -> str:
    """The key in COVARIANCES for a value of --vcov."""
    return _ALIASES.get(typed, typed) if typed else DEFAULT_COVARIANCE


def suits_bootstrap(typed: str | None) -> bool:
    """Whether a model that always uses the bootstrap goes against nothing that was asked."""
    return covariance_name(typed) == DEFAULT_COVARIANCE or covariance_kind(typed).draws


def covariance_kind(typed: str | None) -> CovarianceKind:
    return COVARIANCES[covariance_name(typed)]


def mean_term(name: str) -> str:
    """The name of a regressor's unit mean, in Mundlak's model."""
    return f"mean({name})"


def loaded(path: str) -> Any:
    """A function of this package, by a path such as models.fe.fe. Declarations name functions in
    this way so that a run imports only the code that it uses."""
    module, _, function = path.rpartition(".")
    return getattr(import_module(f"{__package__}.{module}"), function)
