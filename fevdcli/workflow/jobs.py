"""The commands that give a result, and the settings that each one takes."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..catalog import MODELS
from ..errors import InputError, suggestion
from ..report.display import Display
from ..settings import Setting, build, flag, given, setting, settings_of
from ..simulation.parameters import REPLICATIONS, ReplicationSpec, SimulationSpec
from ..spec import FILE_SETTINGS, Spec

_EVERYWHERE = ("format", "output", "digits")
_CAPTIONED = (*_EVERYWHERE, "plot", "labels", "title", "note", "rename")
_FOR_REGRESSIONS = (*_CAPTIONED, "show", "beneath", "stats", "stars", "no_brackets")
_FOR_MODELS = (*_FOR_REGRESSIONS, "save_fitted", "scheduler")
_FILE = (*FILE_SETTINGS, "date_order")
_DESCRIBE = ("y", "id", "time", "x", "z", "where", "calendar", *_FILE)
_DIAGNOSE = (
    *_DESCRIBE,
    *("endog", "ht_style", "instrumented", "instruments", "time_effects"),
    *("vcov", "cluster", "lags"),
)
_SENSITIVITY = (
    *_DESCRIBE,
    *("endog", "correlation", "absorb", "bias_correct", "time_effects", "weights"),
    *("vcov", "cluster", "level"),
)
_OWN_COMMANDS = {"models": "compare", "correlation": "sensitivity"}


@dataclass(frozen=True)
class TableSpec:
    models: tuple[str, ...] = setting(
        "list",
        "The models to take from each result. Default: all.",
        "MODELS",
        section="Table",
        choices=tuple(MODELS),
    )
    names: tuple[str, ...] = setting(
        "list", "A heading for each column, or for each result.", "LIST", section="Table"
    )


@dataclass(frozen=True, eq=False)
class Command:
    group: Any  # the dataclass of its settings
    takes: tuple[str, ...]

    def settings(self) -> dict[str, Setting]:
        """All that it can be given, so that the rest are refused by name rather than unknown."""
        return settings_of(self.group) | settings_of(Display)


_COMPARE = (*(name for name in settings_of(Spec) if name != "correlation"), *_FOR_MODELS)
_MODEL = Command(Spec, tuple(name for name in _COMPARE if name != "models"))
COMMANDS = {
    "compare": Command(Spec, _COMPARE),
    **dict.fromkeys(MODELS, _MODEL),
    "describe": Command(Spec, (*_DESCRIBE, *_EVERYWHERE, "plot", "labels", "show", "scheduler")),
    "diagnose": Command(Spec, (*_DIAGNOSE, *_EVERYWHERE, "labels")),
    "sensitivity": Command(Spec, (*_SENSITIVITY, *_CAPTIONED)),
    "table": Command(TableSpec, (*settings_of(TableSpec), *_FOR_REGRESSIONS)),
    "simulate": Command(
        SimulationSpec,
        (*settings_of(SimulationSpec), *_EVERYWHERE, "plot", "show", "save_data", "scheduler"),
    ),
    "replicate": Command(
        ReplicationSpec, (*settings_of(ReplicationSpec), *_EVERYWHERE, "plot", "scheduler")
    ),
}


@dataclass(frozen=True, eq=False)
class Job:
    command: str
    data: Any  # a path, "-", a DataFrame, or None; for table, a list of results
    spec: Any
    display: Display


def make_job(command: str, data: Any, values: Mapping[str, Any]) -> Job:
    if command not in COMMANDS:
        raise InputError(f"There is no command {command!r}. {suggestion(command, list(COMMANDS))}")
    declared = COMMANDS[command]
    known, shown = declared.settings(), settings_of(Display)
    for name in values:
        if name not in known:
            raise InputError(
                f"{command} has no setting {name!r}. {suggestion(name, declared.takes)}"
            )
    spec: Any = build(declared.group, {k: v for k, v in values.items() if k not in shown})
    display = build(Display, {k: v for k, v in values.items() if k in shown})
    for name in (*given(spec), *given(display)):
        repeats_command = name == "models" and spec.models == (command,)  # as saved results do
        if name not in declared.takes and not repeats_command:
            advice = f"Use fevd {_OWN_COMMANDS[name]}" if name in _OWN_COMMANDS else "Remove it"
            raise InputError(f"{flag(name)} does not apply to {command}. {advice}.")
    if command == "replicate" and (data is not None or not spec.name):
        raise InputError(f"replicate takes no data, but a name: {', '.join(REPLICATIONS)}.")
    if data is None and command not in ("simulate", "replicate"):
        raise InputError(f"{command} needs data. Give the path of a file.")
    if command != "table":
        return Job(command, _expanded(data), spec, display)
    if not data:
        raise InputError("table needs results. Name the JSON files that --output saved.")
    results = data if isinstance(data, list | tuple) else [data]
    return Job(command, [_expanded(result) for result in results], spec, display)


def _expanded(data: Any) -> Any:
    """Done here, once, so that the guard on outputs sees the file that is opened."""
    return os.path.expanduser(data) if isinstance(data, str | os.PathLike) else data
