"""What each command does once its flags are read. Each returns the exit code."""

from contextlib import chdir
from os.path import expanduser
from pathlib import Path
from typing import Any

from ..commands.running import compute, make_job
from ..errors import EstimationError, FevdError, InputError, and_list, listing, suggestion
from ..files import same_file, write_file
from ..report.display import Display
from ..settings import build, flag, given
from ..workflow.jobs import Job, deliver, guard, guard_together, inputs_of
from ..workflow.saved import read_result, saved_files
from . import streams


def _check_streams(display: Display, inputs: list[str]) -> None:
    for path, kind in display.destinations():
        if path is None:
            streams.refuse_binary_on_terminal(kind)
            streams.refuse_input_as_output(inputs)


def _perform(job: Job) -> int:
    kinds = {kind for _, kind in job.display.destinations()}
    report = compute(job, hashed="json" in kinds)
    written = deliver(job.display, report, streams.show)
    for note in report.notes:
        streams.say(note)
    idle = ["digits", "beneath", "stats", "stars"]
    if not job.display.plot:
        idle += ["title", "note", "no_brackets"]
    if kinds == {"json"} and not job.display.plot:
        idle += ["show", "rename"]
    if kinds <= {"json", "csv"} and (unused := [flag(n) for n in given(job.display) if n in idle]):
        verb = "affects" if len(unused) == 1 else "affect"
        streams.say(f"{and_list(unused)} {verb} only tables, not {listing(sorted(kinds))}.")
    for name in filter(None, (job.display.save_fitted, job.display.save_data)):
        written |= {Path(name): None} if report.tables else {}
    for path, has_daggers in written.items():
        streams.say_written(path, has_daggers)
    for failure in report.failures:
        streams.say(failure, "Error")
    return EstimationError.exit_code if report.failures else 0


def analyse(command: str, data: Any, values: dict[str, Any], save_spec: str | None) -> int:
    job = make_job(command, data, values)
    save_spec = save_spec and expanduser(save_spec)
    _check_streams(job.display, inputs_of(job))
    guard([*job.display.files(), *([Path(save_spec)] if save_spec else [])], inputs_of(job))
    code = _perform(job)
    if save_spec:
        from ..commands.spec_file import spec_text

        write_file(Path(save_spec), spec_text(job, Path(save_spec)).encode())
        streams.say_written(save_spec)
        if data == "-":
            streams.say(
                f"{save_spec} reads standard input too. Pipe the data in, or edit its data key."
            )
    return code


def _matching(names: list[str]) -> list[Path]:
    """Each saved file once, whether the shell has expanded the wildcards or not."""
    found = {name: saved_files(expanduser(name)) for name in names}
    for name in (name for name in names if not found[name]):
        raise InputError(f"{name} matches no file. Check the path.")
    return list(dict.fromkeys(path for name in names for path in found[name]))


def run_specs(spec: str, words: list[str] | None) -> int:
    """The words after the first file name its analyses, or further spec files."""
    from ..commands.spec_file import read_jobs

    files = {path: read_jobs(path) for path in _matching([spec])}
    known = {name for jobs in files.values() for name in jobs}
    further = [w for w in words or () if w.lower().endswith(".toml") and w not in known]
    files |= {path: read_jobs(path) for path in _matching(further)}
    names = [word for word in words or () if word not in further]
    for path, jobs in files.items():
        for name in (name for name in names if name not in jobs):
            raise InputError(f"{path} has no analysis {name!r}. {suggestion(name, list(jobs))}")
    worst = 0
    for path, jobs in files.items():
        if len(files) > 1:
            streams.say(str(path), "Running")
        worst = max(worst, _run_spec(path, jobs, names))
    return worst


def _run_spec(spec: Path, jobs: dict[str, Job], names: list[str]) -> int:
    whole_path = spec.resolve()
    in_order = sorted(names or jobs, key=lambda name: jobs[name].reads_results)
    chosen = {name: jobs[name] for name in in_order}  # a table follows the results that it shows
    worst, unwritten = 0, list[Path]()
    with chdir(whole_path.parent):
        guard_together(list(jobs.values()), whole_path)
        for job in chosen.values():
            _check_streams(job.display, inputs_of(job))
        for name, job in chosen.items():
            if len(chosen) > 1:
                streams.say(name, "Running")
            try:
                for result in inputs_of(job):
                    if any(same_file(path, Path(result)) for path in unwritten):
                        raise EstimationError(
                            f"{result} is out of date, since its analysis failed. Fix that first."
                        )
                worst = max(worst, _perform(job))
            except FevdError as error:
                if not isinstance(error, EstimationError):
                    raise InputError(f"{spec}, analysis {name}: {error}") from None
                streams.say(f"{spec}, analysis {name}: {error}", "Error")
                worst = error.exit_code
                unwritten += job.display.files()
    return worst


def check_results(results: list[str], data: str | None, rtol: float, **values: Any) -> int:
    if not 0 <= rtol < 1:
        raise InputError(f"--rtol takes a number from 0 to below 1, not {rtol}.")
    paths, display = _matching(results), build(Display, values)
    if len(paths) > 1 and display.destinations() != [(None, "table")]:
        raise InputError(
            f"--format and --output take one result, not {len(paths)}. Check them one at a time."
        )
    worst = 0
    for path in paths:
        if path != paths[0]:
            streams.emit(b"\n")
        try:
            worst = max(worst, _check_result(path, data, rtol, display))
        except InputError as error:
            raise InputError(
                str(error) if len(paths) == 1 or str(path) in str(error) else f"{path}: {error}"
            ) from None
    return worst


def _check_result(path: Path, data: str | None, rtol: float, display: Display) -> int:
    from ..commands import check

    saved = read_result(path)
    if data:
        data = expanduser(data)
    elif saved.get("data"):
        data = check.find_data(saved["data"].get("path"), path)
    inputs = [str(path), data] if data else [str(path)]
    _check_streams(display, inputs)
    guard(display.files(), inputs)
    report = check.check(path, saved, data, rtol)
    written = deliver(display, report, streams.show)
    for note in report.notes:
        streams.say(note)
    for path in written:
        streams.say_written(path)
    return 0 if report.document["agrees"] else 1
