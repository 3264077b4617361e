"""One frozen description of an analysis, whether from flags, TOML or keywords."""

import re
from dataclasses import dataclass
from functools import partial

from .catalog import FAMILIES, LINEAR, MODELS, VCOV_CHOICES, Model
from .errors import InputError, excerpt
from .settings import setting

FEVD_ERRORS = ("iv", "stage3", "stage3-ols", "greene")
THIRD_STAGE_ERRORS = ("stage3", "stage3-ols")
DEFAULT_FEVD_SE = "iv"
DEFAULT_HT_STYLE = "gls"
DEFAULT_PCSE = "pairwise"
DEFAULT_RHO = "common"
GMM_STYLES = CENTRED, XTABOND2, XTDPDSYS = "centred", "xtabond2", "xtdpdsys"
FILE_SETTINGS = ("sheet", "sep", "decimal", "encoding", "skip_rows", "na")
DEFAULT_REPS = 999
DEFAULT_SEED = 2007
SEEDS = (0, 2**63 - 1)
# Each puts a setting in that section of the help.
_of_inference = partial(setting, section="Inference")
_of_gmm = partial(setting, section="GMM")
_of_effects = partial(setting, section="Effects")
_of_file = partial(setting, section="File")


@dataclass(frozen=True)
class Spec:
    """Everything that decides the numbers. None or () means that a setting was not given."""

    y: str | None = setting(
        "text",
        "The dependent variable. Without it, fevd takes a column named y, or else the first other "
        "numeric column that varies over time.",
        "TERM",
    )
    id: tuple[str, ...] = setting(
        "list",
        "The column that identifies the unit. Give two for pairs, as in exporter,importer.",
        "COLS",
    )
    time: str | None = setting(
        "text", "The column of periods. Lags, differences and --time-effects need it.", "COL"
    )
    x: tuple[str, ...] = setting(
        "list",
        'Time-varying regressors, as in "age,age^2,L.x,i.g". '
        "Stata's D.x, log(x), a#b and a##b work too.",
        "TERMS",
    )
    z: tuple[str, ...] = setting("list", "Time-invariant or rarely changing regressors.", "TERMS")
    gen: tuple[str, ...] = setting(
        "lines",
        'Make a variable for this run, as in "old = age>60" or "ever = unit_max(treated)". '
        "Repeat the flag for each.",
        "NAME=EXPR",
    )
    endog: tuple[str, ...] = setting(
        "list",
        "For HT and GMM, the regressors that may be correlated with the unit effect. Name all of "
        "them, from both --x and --z, since the rest serve as instruments. Default: all of --x and "
        "none of --z.",
        "TERMS",
    )
    models: tuple[str, ...] = setting(
        "list",
        f"The models to show, as in fe,fevd,ht. Choose from {', '.join(MODELS)}; the first five "
        f"are the default, or {', '.join(FAMILIES['poisson'])} under --family poisson.",
        "MODELS",
        choices=MODELS,
    )
    family: str | None = setting(
        "text",
        "linear (default), or poisson for counts, trade and any other y that may be zero but is "
        "never negative. Poisson has the models pols, fe and fevd.",
        "KIND",
        choices=FAMILIES,
    )
    ht_style: str | None = setting(
        "text",
        "Hausman-Taylor on an unbalanced panel: gls (default), or stata for the numbers of "
        "xthtaylor.",
        "STYLE",
        choices=("gls", "stata"),
    )
    instrumented: tuple[str, ...] = setting(
        "list",
        "Regressors that may be correlated with the disturbance, and so get --instruments.",
        "TERMS",
    )
    instruments: tuple[str, ...] = setting(
        "list", "The instruments for those, from outside the model.", "TERMS"
    )
    absorb: tuple[str, ...] = setting(
        "list",
        "Further fixed effects to control for and not show, such as exporter#year,importer#year.",
        "TERMS",
    )
    absorb_style: str | None = setting(
        "text",
        "Whose standard errors to give under --absorb: areg (default), or reghdfe, which drops "
        "singletons and does not count effects nested in the clusters.",
        "STYLE",
        choices=("areg", "reghdfe"),
    )
    time_effects: bool = setting("switch", "Add a dummy for each period.")
    ar1: bool = setting("switch", "Correct for AR(1) disturbances by Prais and Winsten's method.")
    rho: str | None = setting(
        "text",
        "Under --ar1: common (default) for one autocorrelation, or unit for one in each unit, to "
        "replicate work that used xtpcse's psar1.",
        "KIND",
        choices=("common", "unit"),
    )
    bias_correct: bool = setting(
        "switch", "Remove the bias that a lag of y causes beside unit effects (Nickell bias)."
    )
    weights: str | None = setting("text", "Analytic weights, as in Stata's aweight.", "COL")
    where: str | None = setting(
        "text",
        "Use only the rows that meet a condition, as with Stata's if. Quote it: --where "
        '"year>=1980 & age<65".',
        "EXPR",
    )
    min_rows: int | None = setting(
        "integer", "Keep only the units that have at least this many rows.", "K", within=(1, 10**9)
    )
    balanced: bool = setting("switch", "Keep only the units that have a row in every period.")
    vcov: str | None = _of_inference(
        "text",
        "The kind of standard errors, clustered by default. As in xtreg, robust means cluster.",
        "KIND",
        choices=VCOV_CHOICES,
        hint="What to cluster by goes in --cluster.",
    )
    cluster: tuple[str, ...] = _of_inference(
        "list",
        "What to cluster by, if not the unit. Give a,b for two-way clustering, or a#b for their "
        "combinations.",
        "COLS",
    )
    fevd_se: str | None = _of_inference(
        "text",
        "FEVD's standard errors: iv (default, valid); greene, by his formula; or stage3 or "
        "stage3-ols, the invalid ones of published papers.",
        "KIND",
        choices=FEVD_ERRORS,
    )
    lags: int | None = _of_inference(
        "integer", "The number of lags in --vcov dk.", "N", within=(0, 100_000)
    )
    pcse: str | None = _of_inference(
        "text",
        "Under --vcov pcse, as in xtpcse: pairwise (default), casewise (Stata's default), hetonly "
        "or independent.",
        "KIND",
        choices=("pairwise", "casewise", "hetonly", "independent"),
    )
    reps: int | None = _of_inference(
        "integer", f"Bootstrap draws. Default: {DEFAULT_REPS}.", "N", within=(2, 1_000_000)
    )
    seed: int | None = _of_inference(
        "integer", f"Random seed. Default: {DEFAULT_SEED}.", "N", within=SEEDS
    )
    level: float = _of_inference(
        "number",
        "Confidence level in percent. Default: 95.",
        "PCT",
        within=(10, 99.99),
        default=95.0,
    )
    wald: tuple[str, ...] = _of_inference(
        "lines",
        'Test linear restrictions, as Stata\'s test does: "x1 = x2". For a joint test write '
        '"x1=1, x2=1" or "(x1=1) (x2=1)".',
        "EXPR",
    )
    lincom: tuple[str, ...] = _of_inference(
        "list",
        'Estimate a function of the coefficients, as in "x1 + 2*x2", "x1/x2" or "exp(_b[x1])-1".',
        "EXPR",
    )
    predetermined: tuple[str, ...] = _of_gmm(
        "list",
        "The --x that may respond to past shocks, but not to the present one. A name covers its "
        "lags too. Any x that is in neither this list nor the next is strictly exogenous.",
        "TERMS",
    )
    simultaneous: tuple[str, ...] = _of_gmm(
        "list", "The --x that may respond to the present shock as well.", "TERMS"
    )
    gmm_lags: str | None = _of_gmm(
        "text",
        "The lags that serve as instruments, as in 2:4, or 2: for all. A predetermined x takes "
        "lags that are one nearer. Default: 2:4, or more if the model has deeper lags.",
        "A:B",
    )
    no_collapse: bool = _of_gmm(
        "switch", "Use an instrument for each lag and period, as Stata does, not one for each lag."
    )
    one_step: bool = _of_gmm("switch", "Use one-step GMM, not two steps.")
    orthogonal: bool = _of_gmm(
        "switch", "Use forward orthogonal deviations, not differences. They lose no rows to gaps."
    )
    gmm_style: str | None = _of_gmm(
        "text",
        "centred (default), whose estimates do not move when a constant is added to y; or "
        "xtabond2 or xtdpdsys, for the numbers of those Stata commands.",
        "STYLE",
        choices=GMM_STYLES,
    )
    correlation: tuple[str, ...] = _of_inference(
        "list",
        "Correlations of z with the unit effect. Default: -0.5 to 0.5 in steps of 0.1.",
        "LIST",
    )
    effect: tuple[str, ...] = _of_effects(
        "list", "The variables whose effects to estimate, as in Stata's dydx().", "VARS"
    )
    at: tuple[str, ...] = _of_effects(
        "lines",
        "A variable and the values to set it to, as in age=25,45 or age=20(10)60. A name alone "
        "takes values over its whole range. Repeat the flag for several variables.",
        "VAR=LIST",
    )
    by: str | None = setting(
        "text", "Describe each value of this column apart, as Stata's tabstat, by() does.", "COL"
    )
    correlate: bool = setting("switch", "Show the correlations of the variables.")
    calendar: str | None = setting(
        "text",
        "With the value observed, the file's periods count as consecutive, as elections do, even "
        "when they are unevenly spaced.",
        "KIND",
        choices=("observed",),
    )
    sheet: str | None = _of_file(
        "text",
        "The sheet of a workbook, by name or number, or the data frame in an R file.",
        "NAME",
    )
    sep: str | None = _of_file("text", "CSV separator: one character, tab or space.", "CHAR")
    decimal: str | None = _of_file("text", "Decimal mark: . or ,", "CHAR", choices=(".", ","))
    encoding: str | None = _of_file("text", "Text encoding, such as cp1251.", "NAME")
    skip_rows: int | None = _of_file(
        "integer", "The number of lines above the header.", "N", within=(0, 10_000)
    )
    na: tuple[str, ...] = _of_file(
        "list", "Further values to read as missing, as in --na=-66,-77.", "MARKS"
    )
    date_order: str | None = _of_file(
        "text", "dmy or mdy, for dates such as 2/1/2001.", "ORDER", choices=("dmy", "mdy")
    )

    @property
    def is_linear(self) -> bool:
        return self.family in (None, LINEAR)

    @property
    def uses_gmm(self) -> bool:
        return any(MODELS[name].is_gmm for name in self.models)

    def model(self, name: str) -> Model:
        """Its record, in the family that was chosen."""
        return FAMILIES[self.family or LINEAR][name]


def default_gmm_lags(deepest: int) -> str:
    """`deepest` is the deepest lag of an instrumented variable among the regressors."""
    return f"2:{max(deepest, 1) + 3}"


def gmm_lag_range(typed: str) -> tuple[int, int | None]:
    """The nearest lag and the deepest, which may be left open. Stata writes 2: as "2 ."."""
    found = re.fullmatch(r"([0-9]{1,6})[:, ]+(?:([0-9]{1,6})|\.?)", typed.strip())
    if not found or not 2 <= int(found[1]) <= int(found[2] or found[1]):
        raise InputError(
            "--gmm-lags takes the nearest lag, from 2 up, and then the deepest. Write 2:4, say, or "
            f"2: for all lags, not {excerpt(typed)}."
        )
    return int(found[1]), int(found[2]) if found[2] else None
