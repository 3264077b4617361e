"""Checking the settings of `simulate`, and running its grid."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..analysis.records import Origin
from ..analysis.rules import settle, takers
from ..analysis.study import load_study
from ..errors import InputError, excerpt, listing
from ..estimators.registry import MODELS
from ..inference.fitting import RESAMPLED
from ..parallel import steady_arithmetic
from ..readers import open_source
from ..settings import flag, given
from ..spec import DEFAULT_SEED, Spec
from . import own_panel
from .designs import FAMILIES, Process, Setting
from .experiment import Plan, Spreader, run_experiment
from .spec import (
    ABOUT_DATA,
    DEFAULT_BOOTSTRAP_REPS,
    DEFAULT_REPS,
    DESIGNS,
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
    settings: list[Setting]
    processes: Sequence[Process]
    focus: Sequence[str]
    origin: Origin | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def plan(self) -> Plan:
        spec = self.spec
        counts = (spec.reps or 0, spec.seed or 0, spec.level, spec.bootstrap_reps or 0)
        return Plan(spec.models, spec.vcov, *counts, spec.ht_style or "gls", spec.fevd_se or "iv")

    def run(self, spread: Spreader | None) -> tuple[list[Record], dict[str, str]]:
        """The results, and the reason for each model that failed in some setting."""
        findings = run_experiment(self.processes, self.plan, spread)
        return summarise(self.settings, self.processes, self.plan, findings), findings.failures


def _numbers(name: str, texts: Sequence[str], limits: tuple[float, float]) -> list[float]:
    whole, values = name in ("n", "t"), []
    for text in texts:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not limits[0] <= value <= limits[1] or (whole and value % 1):
            kind = f"{'whole ' * whole}numbers from {limits[0]:,} to {limits[1]:,}"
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


def _settled(spec: SimulationSpec, default_models: tuple[str, ...]) -> SimulationSpec:
    models = tuple(dict.fromkeys(spec.models or default_models))
    kinds = tuple(
        dict.fromkeys("cluster" if k == "robust" else k for k in spec.vcov or ["cluster"])
    )
    if spec.design == "pliskin":
        unfit = [name for name in models if name in MODELS and name not in takers("instruments")]
    else:
        unfit = [name for name in models if name not in MODELS]
    if unfit:
        raise InputError(f"--models {listing(unfit)} does not apply to this design. Remove it.")
    for name in ("fevd_se", "ht_style"):
        _refuse(spec, [name] * set(models).isdisjoint(takers(name)), listing(models))
    for kind in kinds:
        barred = [SECOND_STAGE_ONLY] if kind in RESAMPLED else ["be"] * (kind in ("dk", "pcse"))
        if unfit := [name for name in barred if name in models]:
            raise InputError(f"--vcov {kind} does not apply to {unfit[0]}. Remove one of them.")
        _refuse(spec, ["fevd_se"] * (kind in RESAMPLED and spec.fevd_se != "iv"), f"--vcov {kind}")
    bootstraps = "bootstrap" in kinds
    _refuse(spec, ["bootstrap_reps"] * (not bootstraps), f"--vcov {listing(kinds)}")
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
        raise InputError(f"simulate needs DATA, or --design with one of {listing(DESIGNS)}.")
    family = FAMILIES[spec.design]
    fixable = spec.design == "pluemper-troeger"
    foreign = [
        *ABOUT_DATA,
        *(n for n in GRID if n not in family.grid),
        *["fixed_moments"] * (not fixable),
    ]
    _refuse(spec, foreign, f"--design {spec.design}")
    spec, cells = _grid(_settled(spec, family.models), family.grid, family.limits)
    if max(cell["n"] * cell["t"] for cell in cells) > MAX_ROWS:
        raise InputError(f"--n times --t is over {MAX_ROWS:,} rows, the limit. Lower one of them.")
    settings: list[Setting] = [
        c | {"fixed_moments": spec.fixed_moments} if fixable else c for c in cells
    ]
    with steady_arithmetic():
        processes = [family.process(setting) for setting in settings]
    return Simulation(spec, settings, processes, family.focus)


def of_data(data: Any, spec: SimulationSpec) -> Simulation:
    foreign = ["design", "fixed_moments", *(name for name in GRID if name != "endogeneity")]
    _refuse(spec, foreign, "your own data, whose regressors and shape are kept")
    spec = _settled(spec, own_panel.DEFAULT_MODELS)
    spec, cells = _grid(
        spec, {"endogeneity": own_panel.DEFAULT_ENDOGENEITY}, {"endogeneity": (-100, 100)}
    )
    timed = [f"--vcov {kind}" for kind in spec.vcov if kind in ("dk", "pcse")]
    timed += [m for m in spec.models if MODELS[m].differenced or MODELS[m].needs_periods]
    if timed and not spec.time:
        raise InputError(f"{timed[0]} needs the period. Name its column with --time.")
    shared = {name: getattr(spec, name) for name in ABOUT_DATA}
    model, _ = settle(Spec(**shared, models=("fevd", "ht")), "compare")
    with steady_arithmetic(), open_source(data, model) as source:
        study = load_study(source, model)
        design, notes = own_panel.with_suspect(study, bool(spec.endog))
        base = own_panel.fitted_process(study, design)
        origin = Origin.of("simulate", study.spec, source, data, hashed=True)
    rows = study.panel.moments.rows
    shape = {"n": len(rows), "t": float(rows.mean())}
    notes = [note for note in study.notes if not note.startswith("No --endog")] + notes
    return Simulation(
        replace(spec, y=study.spec.y, endog=tuple(design.named(design.endog))),
        [shape | cell for cell in cells],
        [replace(base, endogeneity=cell["endogeneity"]) for cell in cells],
        design.named(own_panel.suspects_of(design)),
        origin,
        notes,
    )
