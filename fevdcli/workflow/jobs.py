"""A job, which is a command with its data and settings; and the safe writing of its outputs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files import check_destinations, write_file
from ..report.display import Display
from ..report.rendering import has_daggers, rendered
from ..report.table import Report
from .saved import saved_files


@dataclass(frozen=True, eq=False)
class Job:
    command: str
    data: Any  # a path, "-", a DataFrame, or None; for table, a list of results
    spec: Any  # the settings that decide the numbers
    display: Display = field(default_factory=Display)
    hashed: bool = False  # whether to record the data's SHA-256
    scanner: Any = None  # the connection to --scheduler

    @property
    def reads_results(self) -> bool:
        """In place of data."""
        return isinstance(self.data, list)


def inputs_of(job: Job) -> list[str]:
    """The paths that a job reads: its data, or a table's results."""
    if not job.reads_results:
        return [job.data] if isinstance(job.data, str) else []
    names = (name for name in job.data if isinstance(name, str))
    return [str(path) for name in names for path in saved_files(name)]


def guard(outputs: Sequence[Path], inputs: Sequence[str]) -> None:
    """Refuse outputs that would overwrite an input or each other, before any work is done."""
    if not outputs:
        return
    from ..readers.locate import input_files, would_be_read

    check_destinations(outputs, [file for name in inputs for file in input_files(name)])
    for output in outputs:
        for name in (name for name in inputs if would_be_read(output, name)):
            raise InputError(f"{output} would become part of the input {name}. Write it elsewhere.")


def guard_together(jobs: Sequence[Job], spec_file: Path) -> None:
    """As `guard`, but a table may read the results that the analyses write."""
    analyses = [job for job in jobs if not job.reads_results]
    tables = [job for job in jobs if job.reads_results]
    data = [name for job in analyses for name in inputs_of(job)]
    guard([path for job in jobs for path in job.display.files()], [str(spec_file), *data])
    results = [name for job in tables for name in inputs_of(job)]
    others = [
        path
        for job in analyses
        for path in job.display.files()
        if (path, "json") not in job.display.destinations()
    ]
    guard([*others, *(path for job in tables for path in job.display.files())], results)


def deliver(
    display: Display, report: Report, show: Callable[[Report, str], None]
) -> dict[Path, bool | None]:
    """Everything is rendered before anything is written. `show` writes to standard output.

    Returns the files written, each with whether it has daggers; None where there can be none.
    """
    destinations = display.destinations()
    if report.failures and not report.tables:  # keep old tables rather than blank them
        destinations = [(path, kind) for path, kind in destinations if kind == "json"]
    contents = {path: rendered(report, kind, path.stem) for path, kind in destinations if path}
    daggers = {path: has_daggers(report, kind) for path, kind in destinations if path}
    if display.plot and report.tables:
        from ..report.figure import image

        if report.draw is None:
            raise InputError("--plot does not apply here: this result has no figure. Remove it.")
        plot = Path(display.plot)
        contents[plot], daggers[plot] = image(report.draw, plot.suffix.lower()[1:])
    for file, content in contents.items():
        write_file(file, content)
    for kind in (kind for path, kind in destinations if not path):
        show(report, kind)
    has_estimates = any("caution" in record for record in report.records)
    return {path: found if has_estimates else None for path, found in daggers.items()}
