"""Every model and covariance, declared once. Other modules ask these records, not their names.

Nothing here imports numpy, so that the command line starts quickly.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal

DELTA = "_delta"  # FEVD's coefficient on its own second-stage residual
# How absorbed effects are swept out: for no second stage, or by the weights that it has.
Sweeping = Literal["pooled", "within", "weighted", "unweighted", "quasi_demeaned"]


@dataclass(frozen=True, eq=False)
class Model:
    title: str
    summary: str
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
    always_bootstrap: bool = False  # it has no analytic covariance
    two_stage: bool = False  # g comes from a regression of the estimated effects on Z
    unit_rows: bool = False  # its regression has one row a unit
    adds_unit_means: bool = False  # as the terms mean(x)
    third_stage: bool = False  # it also reports the errors that Plümper and Troeger published
    reads_rows: bool = False  # it needs more than the moments, so resampling must redraw rows
    stata_command: str | None = None  # the one that --ht-style stata reproduces

    @property
    def needs_time(self) -> bool:
        return self.differenced or self.needs_balance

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

MODELS = {
    "pols": Model(
        "POLS",
        "Pooled OLS, with no unit effects.",
        ("instruments", "ar1"),
        sweeping="pooled",
        unit_effects=False,
        can_be_pooled=True,
    ),
    "fe": Model(
        "FE",
        "Fixed effects (the within estimator).",
        ("instruments", "ar1", "bias_correct"),
        sweeping="within",
        removes_units=True,
        example="training",
    ),
    "stage2": Model(
        "Stage 2",
        "FEVD's second stage: the unit effects regressed on --z.",
        ("instruments", "ar1", "bias_correct"),
        sweeping="weighted",
        two_stage=True,
        unit_rows=True,
    ),
    "fevd": Model(
        "FEVD",
        "Fixed-effects vector decomposition, with valid errors.",
        ("instruments", "ar1", "fevd_se", "bias_correct"),
        sweeping="weighted",
        two_stage=True,
        third_stage=True,
    ),
    "ht": Model(
        "HT",
        "Hausman-Taylor.",
        (*_HT, "bias_correct"),
        example="wages",
        sweeping="quasi_demeaned",
        quasi_demeans=True,
        stata_command="xthtaylor",
    ),
    "re": Model(
        "RE",
        "Random effects; with instruments, G2SLS.",
        ("instruments",),
        quasi_demeans=True,
        can_be_pooled=True,
    ),
    "ec2sls": Model(
        "EC2SLS",
        "Baltagi's random effects with instruments.",
        ("instruments",),
        example="instrumented",
        quasi_demeans=True,
        needs_instruments=True,
    ),
    "be": Model(
        "BE", "The between estimator: OLS on the unit means.", ("instruments",), unit_rows=True
    ),
    "fd": Model(
        "FD",
        "First differences.",
        ("instruments",),
        example="training by year",
        removes_units=True,
        differenced=True,
    ),
    "mundlak": Model(
        "Mundlak",
        "Random effects with the unit means of --x added.",
        quasi_demeans=True,
        adds_unit_means=True,
    ),
    "fef": Model(
        "FEF",
        "Pesaran and Zhou's fixed-effects filter.",
        ("instruments", "bias_correct"),
        sweeping="unweighted",
        two_stage=True,
    ),
    "am": Model(
        "AM",
        "Amemiya-MaCurdy, for balanced panels.",
        _HT,
        example="wages by year",
        quasi_demeans=True,
        needs_balance=True,
    ),
    "bms": Model(
        "BMS",
        "Breusch-Mizon-Schmidt, for balanced panels.",
        _HT,
        example="wages by year",
        quasi_demeans=True,
        needs_balance=True,
    ),
    "efficient": Model(
        "Efficient",
        "Hausman-Taylor with every --z trusted as an instrument.",
        _HT,
        example="wages",
        quasi_demeans=True,
    ),
    "pretest": Model(
        "Pretest",
        "HT or efficient, as a test of the endogenous --z decides.",
        _HT,
        example="wages",
        quasi_demeans=True,
        always_bootstrap=True,
    ),
    "shrink": Model(
        "Shrink",
        "HT shrunk towards efficient, to lower the mean squared error.",
        _HT,
        example="wages",
        quasi_demeans=True,
        always_bootstrap=True,
    ),
}
DEFAULT_MODELS = ("pols", "fe", "stage2", "fevd", "ht")


def models_taking(setting: str) -> list[str]:
    return [name for name, model in MODELS.items() if setting in model.takes]


@dataclass(frozen=True, eq=False)
class CovarianceKind:
    description: str  # for a table's footnote; {by}, {reps}, {seed} and {lags} are filled in
    formula: str  # the function that computes it, as `loaded` takes it
    takes: tuple[str, ...] = ()  # of cluster, lags, reps and seed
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
    def independent_clusters(self) -> bool:
        return self.clustered and not self.dyadic


_SANDWICH, _RESAMPLING = "inference.covariances.formulas", "inference.covariances.resampling"
COVARIANCES = {
    "cluster": CovarianceKind("clustered by {by}", f"{_SANDWICH}.cluster", ("cluster",)),
    "cr2": CovarianceKind(
        "CR2, clustered by {by}",
        "linear.covariances.cr2",
        ("cluster",),
        analytic_kin="cluster",
        bias_reduced=True,
    ),
    "classical": CovarianceKind("classical", "linear.covariances.classical"),
    "hc1": CovarianceKind(
        "heteroskedasticity-robust (HC1)", f"{_SANDWICH}.hc1", ignores_unit_effects=True
    ),
    "jackknife": CovarianceKind(
        "jackknife by {by}",
        f"{_RESAMPLING}.jackknife",
        ("cluster",),
        resamples=True,
        analytic_kin="cluster",
    ),
    "bootstrap": CovarianceKind(
        "bootstrap by {by} ({reps} draws, seed {seed}, BCa intervals)",
        f"{_RESAMPLING}.bootstrap",
        ("cluster", "reps", "seed"),
        resamples=True,
        analytic_kin="cluster",
    ),
    "pcse": CovarianceKind(
        "panel-corrected",
        "linear.covariances.panel_corrected",
        needs_time=True,
        holds_residuals=True,
        ignores_unit_effects=True,
    ),
    "dk": CovarianceKind(
        "Driscoll-Kraay ({lags} lags)",
        f"{_SANDWICH}.driscoll_kraay",
        ("lags",),
        needs_time=True,
        ignores_unit_effects=True,
    ),
    "dyadic": CovarianceKind("dyadic", f"{_SANDWICH}.dyadic", ("cluster",), dyadic=True),
    "dyadic-jackknife": CovarianceKind(
        "dyadic jackknife",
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
