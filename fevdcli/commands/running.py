"""From a command's name and its settings to a job, and from a job to its report."""

import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from ..catalog import loaded
from ..combinations import MANY_LEVELS, check_choices, choices_of, go_together
from ..errors import InputError, TooManyColumns, shell_word, suggestion
from ..report.display import Display
from ..report.rendering import format_notes
from ..report.table import Report
from ..settings import build, flag, given, settings_of
from ..spec import Spec
from ..workflow.jobs import Job
from .declarations import COMMANDS, ELSEWHERE, JOB_COMMANDS
from .simulate.parameters import REPLICATIONS


def make_job(command: str, data: Any, values: Mapping[str, Any]) -> Job:
    if command not in JOB_COMMANDS:
        raise InputError(
            f"There is no command {command!r}. {suggestion(command, list(JOB_COMMANDS))}"
        )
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
            advice = ELSEWHERE.get(name, "Remove it")
            raise InputError(f"{flag(name)} does not apply to {command}. {advice}.")
    (argument,) = declared.arguments
    if argument.setting and (data is not None or not spec.name):
        raise InputError(f"{command} takes no data, but a name: {', '.join(REPLICATIONS)}.")
    if data is None and not (argument.optional or argument.setting):
        raise InputError(f"{command} needs data. Give the path of a file.")
    if not argument.many:
        return Job(command, _expanded(data), spec, display)
    if not data:
        raise InputError(f"{command} needs results. Name the JSON files that --output saved.")
    results = data if isinstance(data, list | tuple) else [data]
    return Job(command, [_expanded(result) for result in results], spec, display)


def _expanded(data: Any) -> Any:
    """Done here, once, so that the guard on outputs sees the file that is opened."""
    return os.path.expanduser(data) if isinstance(data, str | os.PathLike) else data


def _choices(job: Job) -> list[str]:
    return [*choices_of(job.spec, job.command), *map(flag, given(job.display))]


def _advise_absorbing(job: Job, factors: Sequence[str]) -> str:
    if (
        not factors
        or "absorb" not in COMMANDS[job.command].takes
        or set(factors) == set(job.spec.id)
    ):
        return ""
    if not go_together(*_choices(job), "--absorb", MANY_LEVELS):
        return ""
    effect = shell_word("#".join(factors))
    return (
        f" If you only want to control for these dummies, write --absorb {effect} in their place."
    )


def compute(job: Job, hashed: bool) -> Report:
    """Run a job. `hashed` asks for the data's SHA-256, which only JSON shows."""
    with ExitStack() as cleanup:
        if job.display.scheduler:
            from ..workflow.dask_scanner import connected

            if isinstance(job.spec, Spec):
                check_choices(_choices(job), about="--scheduler")
            job = replace(job, scanner=cleanup.enter_context(connected(job.display.scheduler)))
        try:
            report = loaded(COMMANDS[job.command].run)(replace(job, hashed=hashed))
        except TooManyColumns as error:
            raise InputError(f"{error}{_advise_absorbing(job, error.factors)}") from None
    kinds = [kind for _, kind in job.display.destinations()]
    return replace(report, notes=[*report.notes, *format_notes(report, kinds)])
