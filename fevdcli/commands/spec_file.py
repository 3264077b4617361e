"""Saved analyses as TOML. Keys are the flags' names, and paths are relative to the file."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, suggestion
from ..settings import given
from ..workflow.jobs import Job
from ..workflow.saved import decoded
from .declarations import JOB_COMMANDS
from .running import make_job

VERSION = 1
_PATH_KEYS = ("data", "results", "output", "plot", "save_fitted", "save_data")
_BACKSLASHES = (
    "Inside double quotes, a backslash starts a special character. Write a path with forward "
    'slashes, as in "C:/data/trade.dta", or put it in single quotes.'
)


def _key(name: str) -> str:
    return name.replace("_", "-")


def read_jobs(path: Path) -> dict[str, Job]:
    """Every analysis in the file, checked before any runs."""
    content = _load(path)
    version, analyses = content.pop("version", None), content.pop("analysis", None)
    if version != VERSION or isinstance(version, bool):
        if isinstance(version, int) and version > VERSION:
            raise InputError(f"{path} has version {version}, from a newer fevd. Upgrade fevd.")
        raise InputError(f"{path} must state its format. Put version = {VERSION} at the top.")
    shared = _normalised(content, f"{path}, top level")
    tables = isinstance(analyses, dict) and all(isinstance(a, dict) for a in analyses.values())
    if not analyses or not tables:
        raise InputError(f"{path} names no analysis. Start each with a line like [analysis.main].")
    jobs = {}
    unused = set(shared) - {"command", "data"}
    for name, own in analyses.items():
        place = f"{path}, analysis {name}"
        values = _normalised(own, place)
        command = str(values.pop("command", shared.get("command", "compare")))
        takes = JOB_COMMANDS[command].takes if command in JOB_COMMANDS else ()
        unused -= set(takes)
        # A shared key goes to the commands that take it, so describe can sit beside compare.
        inherited = {key: value for key, value in shared.items() if key in takes}
        without_data = command == "replicate" or "design" in values
        inherited = {
            k: v for k, v in inherited.items() if not without_data or k in ("seed", "digits")
        }
        try:
            if command == "table":
                data = values.pop("results", [])
                paths = data if isinstance(data, list) else [data]
                if "data" in values or not all(isinstance(path, str) for path in paths):
                    raise InputError('table takes no data, but results = ["a.json", "b.json"].')
            else:
                data = values.pop("data", None if without_data else shared.get("data"))
                if not isinstance(data, str | None):
                    raise InputError("data takes a path, in quotes.")
            jobs[name] = make_job(command, data, inherited | values)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    if unused:
        raise InputError(
            f"{path}: no analysis takes the shared key {_key(min(unused))}. Remove it."
        )
    return jobs


def _load(path: Path) -> dict[str, Any]:
    text = decoded(path)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        at_fault = text.split("\n")[int(line[1]) - 1 if line else -1]
        advice = _BACKSLASHES if re.search(r'"[^"]*\\', at_fault) else "Correct that line."
        raise InputError(f"{path} is not valid TOML: {error}. {advice}") from None


def _normalised(table: Mapping[str, Any], place: str) -> dict[str, Any]:
    names = {
        "command",
        "data",
        "results",
        *(name for c in JOB_COMMANDS.values() for name in c.takes),
    }
    values = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in names:
            advice = suggestion(key, sorted(["analysis", *map(_key, names)]))
            raise InputError(f"{place}: there is no key {key!r}. {advice}")
        if name in values:
            raise InputError(f"{place}: {key} is given twice. Keep one.")
        for path in value if isinstance(value, list) else [value]:
            if name in _PATH_KEYS and re.search("[\b\t\n\f\r]", str(path)):
                raise InputError(
                    f"{place}: {key} has a tab or another control character. {_BACKSLASHES}"
                )
        values[name] = value
    return values


def spec_text(job: Job, path: Path) -> str:
    """The file that runs this job again from wherever `path` ends up."""
    import tomli_w

    def relative(name: str) -> str:
        if name == "-":
            return name
        target = os.path.join(os.path.realpath(Path(name).parent), Path(name).name)
        try:
            route = Path(os.path.relpath(target, path.resolve().parent)).as_posix()
        except ValueError:  # another drive
            return Path(target).as_posix()
        return f"./{route}" if route.startswith("~") else route

    data = {} if job.data is None else {"results" if job.reads_results else "data": job.data}
    values: dict[str, Any] = {"command": job.command} | data | given(job.spec) | given(job.display)
    for name in set(_PATH_KEYS) & set(values):
        value = values[name]
        values[name] = relative(value) if isinstance(value, str) else [relative(v) for v in value]
    if "rename" in values:
        values["rename"] = dict(job.display.rename)
    analysis = {_key(name): value for name, value in values.items()}
    return tomli_w.dumps({"version": VERSION, "analysis": {"main": analysis}})
