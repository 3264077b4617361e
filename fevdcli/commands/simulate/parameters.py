"""The settings of `simulate` and `replicate`."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from ...catalog import LINEAR, MODELS, VCOV_CHOICES, covariance_kind, models_taking
from ...settings import as_field, setting, settings_of
from ...spec import DEFAULT_SEED, FILE_SETTINGS, SEEDS, Spec

DESIGN_NAMES = ("breusch", "pluemper-troeger", "pliskin", "dynamic")
REPLICATIONS = (
    "rodrigues",
    "greene",
    "breusch-table1",
    "breusch-figure1",
    "breusch-figure2",
    "pluemper-troeger",
    "pliskin",
)
SECOND_STAGE_ONLY = "second-stage-only"
# The dynamic design sets these beside the same models without --bias-correct.
CORRECTED = {f"{name}-corrected": name for name in models_taking("bias_correct")}
DEFAULT_REPS = 1000
DEFAULT_BOOTSTRAP_REPS = 199
GRID = (
    *("n", "t", "strength", "endogeneity", "x_endogeneity", "ratio"),
    *("persistence", "missing", "feedback"),
)
SIMULATED_VCOVS = tuple(
    name
    for name in VCOV_CHOICES
    if LINEAR in covariance_kind(name).families and not covariance_kind(name).dyadic
)
ABOUT_DATA = (
    *("y", "id", "time", "x", "z", "endog", "time_effects", "where", "ht_style"),
    *("gen", "min_rows", "balanced"),
    *(*FILE_SETTINGS, "date_order", "calendar"),
)
# Each puts a setting in that section of the help.
_of_experiment = partial(setting, section="Experiment")
_of_inference = partial(setting, section="Inference")


def _as_in_models(name: str) -> Any:
    return as_field(settings_of(Spec)[name])


def _grid(help: str) -> Any:
    return _of_experiment("list", help, "LIST")


def _reps() -> Any:
    text = f"Draws for each setting. Default: {DEFAULT_REPS}."
    return _of_experiment("integer", text, "N", within=(2, 1_000_000))


def _seed() -> Any:
    text = f"Random seed. Default: {DEFAULT_SEED}."
    return _of_experiment("integer", text, "N", within=SEEDS)


@dataclass(frozen=True)
class SimulationSpec:
    design: str | None = _of_experiment(
        "text", f"The design: {', '.join(DESIGN_NAMES)}.", "NAME", choices=DESIGN_NAMES
    )
    n: tuple[str, ...] = _grid("Numbers of units. Every combination of the lists is run.")
    t: tuple[str, ...] = _grid("Numbers of periods.")
    strength: tuple[str, ...] = _grid("Strengths of the instrument (breusch, pliskin, dynamic).")
    endogeneity: tuple[str, ...] = _grid(
        "How strongly the regressor is correlated with the unit effect."
    )
    x_endogeneity: tuple[str, ...] = _grid(
        "Correlations of x3 with the unit effect (pluemper-troeger)."
    )
    ratio: tuple[str, ...] = _grid(
        "z3's between SD over its within SD; inf makes it time-invariant (pluemper-troeger)."
    )
    persistence: tuple[str, ...] = _grid("Coefficients of the lag of y (dynamic).")
    missing: tuple[str, ...] = _grid("Shares of the rows left out, which makes gaps (dynamic).")
    feedback: tuple[str, ...] = _grid("Responses of x2 to the last period's shock (dynamic).")
    fixed_moments: bool = _of_experiment(
        "switch", "Fix the unit effect's sample moments, as Plümper and Troeger's code did."
    )
    models: tuple[str, ...] = _of_experiment(
        "list",
        "The estimators. Each design has its own default. For one with --bias-correct, write a "
        "name such as fevd-corrected.",
        "MODELS",
        choices=(*MODELS, SECOND_STAGE_ONLY, *CORRECTED),
    )
    reps: int | None = _reps()
    seed: int | None = _seed()
    vcov: tuple[str, ...] = _of_inference(
        "list",
        f"Kinds of standard error: cluster (default), {', '.join(SIMULATED_VCOVS[1:])}.",
        "KINDS",
        choices=SIMULATED_VCOVS,
    )
    fevd_se: str | None = _as_in_models("fevd_se")
    bootstrap_reps: int | None = _of_inference(
        "integer",
        f"Bootstrap draws inside each draw. Default: {DEFAULT_BOOTSTRAP_REPS}.",
        "N",
        within=(2, 100_000),
    )
    level: float = _as_in_models("level")
    y: str | None = _as_in_models("y")
    id: tuple[str, ...] = _as_in_models("id")
    time: str | None = _as_in_models("time")
    x: tuple[str, ...] = _as_in_models("x")
    z: tuple[str, ...] = _as_in_models("z")
    endog: tuple[str, ...] = setting(
        "list", "Regressors correlated with the unit effect. Default: the first --z.", "TERMS"
    )
    time_effects: bool = _as_in_models("time_effects")
    where: str | None = _as_in_models("where")
    gen: tuple[str, ...] = _as_in_models("gen")
    min_rows: int | None = _as_in_models("min_rows")
    balanced: bool = _as_in_models("balanced")
    ht_style: str | None = _as_in_models("ht_style")
    sheet: str | None = _as_in_models("sheet")
    sep: str | None = _as_in_models("sep")
    decimal: str | None = _as_in_models("decimal")
    encoding: str | None = _as_in_models("encoding")
    skip_rows: int | None = _as_in_models("skip_rows")
    na: tuple[str, ...] = _as_in_models("na")
    date_order: str | None = _as_in_models("date_order")
    calendar: str | None = _as_in_models("calendar")

    @property
    def n_draws(self) -> int:
        return self.reps or DEFAULT_REPS


@dataclass(frozen=True)
class ReplicationSpec:
    name: str | None = setting("text", f"{', '.join(REPLICATIONS)}.", "NAME", choices=REPLICATIONS)
    reps: int | None = _reps()
    seed: int | None = _seed()
