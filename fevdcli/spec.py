"""One frozen description of an analysis, whether from flags, TOML or keywords."""

from dataclasses import dataclass
from functools import partial

from .catalog import MODELS, VCOV_CHOICES, models_taking
from .settings import setting

FEVD_ERRORS = ("iv", "stage3", "stage3-ols", "greene")
THIRD_STAGE_ERRORS = ("stage3", "stage3-ols")
DEFAULT_FEVD_SE = "iv"
DEFAULT_HT_STYLE = "gls"
FILE_SETTINGS = ("sheet", "sep", "decimal", "encoding", "skip_rows", "na")
DEFAULT_REPS = 999
DEFAULT_SEED = 2007
SEEDS = (0, 2**63 - 1)
# Each puts a setting in that section of the help.
_of_inference = partial(setting, section="Inference")
_of_file = partial(setting, section="File")


def _taking(name: str) -> str:
    return ", ".join(models_taking(name))


@dataclass(frozen=True)
class Spec:
    """Everything that decides the numbers. None or () means that a setting was not given."""

    y: str | None = setting(
        "text",
        "Dependent variable. Default: a column named y, else the first free time-varying number.",
        "TERM",
    )
    id: tuple[str, ...] = setting("list", "The unit. Several columns combine into one.", "COLS")
    time: str | None = setting(
        "text", "The period. Needed for lags, differences, time effects, dk and pcse.", "COL"
    )
    x: tuple[str, ...] = setting(
        "list", "Time-varying regressors, such as x, L.x, D.x, log(x), x^2, i.g, a#b.", "TERMS"
    )
    z: tuple[str, ...] = setting("list", "Time-invariant or rarely changing regressors.", "TERMS")
    endog: tuple[str, ...] = setting(
        "list", "Regressors correlated with the unit effect. Default: all of --x.", "TERMS"
    )
    models: tuple[str, ...] = setting(
        "list",
        f"The columns, from {', '.join(MODELS)}. Default: the first five.",
        "MODELS",
        choices=MODELS,
    )
    ht_style: str | None = setting(
        "text",
        "Hausman-Taylor on unbalanced panels: gls (default) or stata.",
        "STYLE",
        choices=("gls", "stata"),
    )
    instrumented: tuple[str, ...] = setting(
        "list", "Regressors that get outside instruments.", "TERMS"
    )
    instruments: tuple[str, ...] = setting("list", "The outside instruments.", "TERMS")
    absorb: tuple[str, ...] = setting(
        "list", "Effects to control for and not show, such as exporter#year,importer#year.", "TERMS"
    )
    absorb_style: str | None = setting(
        "text",
        "areg (default), or reghdfe: drop singletons, and do not count effects nested in clusters.",
        "STYLE",
        choices=("areg", "reghdfe"),
    )
    time_effects: bool = setting("switch", "Add period dummies.")
    ar1: bool = setting("switch", f"Prais-Winsten correction ({_taking('ar1')}).")
    bias_correct: bool = setting(
        "switch", f"Remove the bias that lags of y cause ({_taking('bias_correct')})."
    )
    weights: str | None = setting("text", "Analytic weights.", "COL")
    where: str | None = setting("text", "Row filter, such as 'year>=1980 & c!=\"DE\"'.", "EXPR")
    vcov: str | None = _of_inference(
        "text",
        f"Covariance: cluster (default), {', '.join(VCOV_CHOICES[1:])}.",
        "KIND",
        choices=VCOV_CHOICES,
    )
    cluster: tuple[str, ...] = _of_inference(
        "list", "One or two cluster variables; a#b combines two. Default: the unit.", "COLS"
    )
    fevd_se: str | None = _of_inference(
        "text",
        "FEVD's errors: iv (default, valid), stage3, stage3-ols or greene.",
        "KIND",
        choices=FEVD_ERRORS,
    )
    lags: int | None = _of_inference("integer", "Driscoll-Kraay lags.", "N", within=(0, 100_000))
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
        'Test linear restrictions, such as "x1 = x2". Commas join them in one test.',
        "EXPR",
    )
    lincom: tuple[str, ...] = _of_inference(
        "list", 'Estimate a combination, such as "x1 + 2*x2".', "EXPR"
    )
    correlation: tuple[str, ...] = _of_inference(
        "list",
        "Correlations of z with the unit effect. Default: -0.5 to 0.5 in steps of 0.1.",
        "LIST",
    )
    calendar: str | None = setting(
        "text",
        "observed: the periods that occur in the file are consecutive.",
        "KIND",
        choices=("observed",),
    )
    sheet: str | None = _of_file(
        "text", "A workbook's sheet, by name or number; or R's data frame.", "NAME"
    )
    sep: str | None = _of_file("text", "CSV separator: one character, tab or space.", "CHAR")
    decimal: str | None = _of_file("text", "Decimal mark: . or ,", "CHAR", choices=(".", ","))
    encoding: str | None = _of_file("text", "Text encoding, such as cp1251.", "NAME")
    skip_rows: int | None = _of_file("integer", "Lines above the header.", "N", within=(0, 10_000))
    na: tuple[str, ...] = _of_file(
        "list", "More cells to read as missing, such as -66,-77.", "MARKS"
    )
    date_order: str | None = _of_file(
        "text", "dmy or mdy, for dates such as 2/1/2001.", "ORDER", choices=("dmy", "mdy")
    )
