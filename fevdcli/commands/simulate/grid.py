"""Checking the settings of `simulate`, and running its grid."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ...analysis.records import DEFAULT_ENDOG, NO_X_IN_ENDOG, Provenance
from ...analysis.study import opened_study
from ...catalog import COVARIANCES, MODELS, covariance_name, models_taking
from ...combinations import go_together
from ...errors import InputError, excerpt, listing
from ...passes.parallel import steady_arithmetic
from ...settings import flag, given
from ...spec import DEFAULT_FEVD_SE, DEFAULT_SEED, Spec
from . import own_panel
from .designs import DESIGNS, GridPoint, Process
from .experiment import DrawMapper, run_experiment
from .parameters import (
    ABOUT_DATA,
    CORRECTED,
    DEFAULT_BOOTSTRAP_REPS,
    DEFAULT_REPS,
    DESIGN_NAMES,
    GRID,
    SECOND_STAGE_ONLY,
    SimulationSpec,
)
from .summary import Record, summarise

MAX_SETTINGS = 10_000
MAX_ROWS = 5_000_000


@dataclass(frozen=True)
class Simulation:
    spec: SimulationSpec
    settings: list[GridPoint]
    processes: Sequence[Process]
    focus: Sequence[str]
    provenance: Provenance | None = None
    notes: list[str] = field(default_factory=list)

    def run(self, map_draws: DrawMapper | None) -> tuple[list[Record], dict[str, str]]:
        """The results, and the reason for each model that failed in some setting."""
        findings = run_experiment(self.processes, self.spec, map_draws)
        return summarise(self.settings, self.processes, self.spec, findings), findings.failures


def _numbers(name: str, texts: Sequence[str], limits: tuple[float, float]) -> list[float]:
    whole, values = name in ("n", "t"), []
    for text in texts:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not limits[0] <= value <= limits[1] or (whole and value % 1):
            kind = f"{'whole ' if whole else ''}numbers from {limits[0]:,} to {limits[1]:,}"
            raise InputError(f"{flag(name)} takes {kind}, not {excerpt(text)}.")
        values.append(int(value) if whole else value)
    return list(dict.fromkeys(values))


def _grid(
    spec: SimulationSpec, defaults: Mapping[str, Sequence[float]], limits: Mapping[str, Any]
) -> tuple[SimulationSpec, list[dict[str, float]]]:
    texts: dict[str, Any] = {n: getattr(spec, n) or tuple(map(str, v)) for n, v in defaults.items()}
    axes = {name: _numbers(name, values, limits[name]) for name, values in texts.items()}
    if math.prod(map(len, axes.values())) > MAX_SETTINGS:
        raise InputError(f"The grid has over {MAX_SETTINGS:,} settings, the limit. Shorten a list.")
    cells = [dict(zip(axes, cell, strict=True)) for cell in itertools.product(*axes.values())]
    return replace(spec, **texts), cells


def _refuse(spec: SimulationSpec, names: Sequence[str], subject: str) -> None:
    for name in (name for name in names if name in given(spec)):
        raise InputError(f"{flag(name)} does not apply to {subject}. Remove it.")


def _needs_instruments(model: str) -> bool:
    return model in MODELS and MODELS[model].needs_instruments


def _supports(model: str, kind: str) -> bool:
    if model == SECOND_STAGE_ONLY:
        return not (COVARIANCES[kind].resamples or COVARIANCES[kind].bias_reduced)
    chosen = [CORRECTED[model], "--bias-correct"] if model in CORRECTED else [model]
    # Here a model that is always bootstrapped gives only its estimates under any other --vcov.
    return MODELS[chosen[0]].always_bootstrap or go_together(*chosen, f"--vcov {kind}")


def _unused_fevd_se(spec: SimulationSpec) -> list[str]:
    option = f"--fevd-se {spec.fevd_se}"
    return [
        f"Warning: {option} does not apply to --vcov {kind}, so those rows are without it."
        for kind in spec.vcov
        if not go_together(f"--vcov {kind}", option)
    ]


def _settled(spec: SimulationSpec, default_models: tuple[str, ...]) -> SimulationSpec:
    models = tuple(dict.fromkeys(spec.models or default_models))
    kinds = tuple(dict.fromkeys(map(covariance_name, spec.vcov or [None])))
    if spec.design == "pliskin":
        unfit = [
            name for name in models if name in MODELS and name not in models_taking("instruments")
        ]
        unfit += [name for name in models if name in CORRECTED]
    else:
        static = [name for name, model in MODELS.items() if not model.is_gmm]
        known = [*MODELS, *CORRECTED] if spec.design == "dynamic" else static
        unfit = [name for name in models if name not in known or _needs_instruments(name)]
    if unfit:
        raise InputError(f"--models {listing(unfit)} does not apply to this design. Remove it.")
    for name in ("fevd_se", "ht_style"):
        if set(models).isdisjoint(models_taking(name)):
            _refuse(spec, [name], listing(models))
    for kind in kinds:
        if unfit := [name for name in models if not _supports(name, kind)]:
            raise InputError(f"--vcov {kind} does not apply to {unfit[0]}. Remove one of them.")
        if COVARIANCES[kind].resamples and spec.fevd_se != DEFAULT_FEVD_SE:
            _refuse(spec, ["fevd_se"], f"--vcov {kind}")
    bootstraps = any(COVARIANCES[kind].draws for kind in kinds)
    if not bootstraps:
        _refuse(spec, ["bootstrap_reps"], f"--vcov {listing(kinds)}")
    return replace(
        spec,
        models=models,
        vcov=kinds,
        reps=spec.reps or DEFAULT_REPS,
        seed=DEFAULT_SEED if spec.seed is None else spec.seed,
        bootstrap_reps=spec.bootstrap_reps or DEFAULT_BOOTSTRAP_REPS if bootstraps else None,
    )


def of_design(spec: SimulationSpec) -> Simulation:
    if not spec.design:
        raise InputError(f"simulate needs DATA, or --design with one of {listing(DESIGN_NAMES)}.")
    design = DESIGNS[spec.design]
    fixable = spec.design == "pluemper-troeger"
    foreign = [*ABOUT_DATA, *(n for n in GRID if n not in design.grid)]
    if not fixable:
        foreign.append("fixed_moments")
    _refuse(spec, foreign, f"--design {spec.design}")
    spec, cells = _grid(_settled(spec, design.models), design.grid, design.limits)
    if max(cell["n"] * cell["t"] for cell in cells) > MAX_ROWS:
        raise InputError(f"--n times --t is over {MAX_ROWS:,} rows, the limit. Lower one of them.")
    settings: list[GridPoint] = [
        c | {"fixed_moments": spec.fixed_moments} if fixable else c for c in cells
    ]
    with steady_arithmetic():
        processes = [design.process(setting) for setting in settings]
    return Simulation(spec, settings, processes, design.focus, notes=_unused_fevd_se(spec))


def of_data(data: Any, spec: SimulationSpec) -> Simulation:
    foreign = ["design", "fixed_moments", *(name for name in GRID if name != "endogeneity")]
    _refuse(spec, foreign, "your own data, whose regressors and shape are kept")
    spec = _settled(spec, own_panel.DEFAULT_MODELS)
    spec, cells = _grid(
        spec, {"endogeneity": own_panel.DEFAULT_ENDOGENEITY}, {"endogeneity": (-100, 100)}
    )
    timed = [f"--vcov {kind}" for kind in spec.vcov if COVARIANCES[kind].needs_time]
    timed += [m for m in spec.models if MODELS[m].needs_time]
    if timed and not spec.time:
        raise InputError(f"{timed[0]} needs the period. Name its column with --time.")
    shared = {name: getattr(spec, name) for name in ABOUT_DATA}
    with opened_study("compare", data, Spec(**shared, models=("fevd", "ht"))) as study:
        roles, notes = own_panel.with_endogenous_z(study, bool(spec.endog))
        base = own_panel.fitted_process(study, roles)
        provenance = Provenance.of("simulate", study.spec, study.sample.source, data, hashed=True)
    rows = study.panel.moments.rows
    shape = {"n": len(rows), "t": float(rows.mean())}
    # The draws make every x outside --endog exogenous, so HT's assumptions need no note.
    others = [note for note in study.notes if not note.startswith((DEFAULT_ENDOG, NO_X_IN_ENDOG))]
    notes = others + notes + _unused_fevd_se(spec)
    return Simulation(
        replace(spec, y=study.spec.y, endog=tuple(roles.named(roles.endog))),
        [shape | cell for cell in cells],
        [replace(base, endogeneity=cell["endogeneity"]) for cell in cells],
        roles.named(roles.endogenous_z),
        provenance,
        notes,
    )
