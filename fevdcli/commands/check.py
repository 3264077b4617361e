"""Running a saved result again, and finding the numbers that moved."""

import os
from collections.abc import Sequence
from pathlib import Path, PurePath, PureWindowsPath
from typing import Any

from ..errors import EstimationError, InputError, counted
from ..report.documents import document, plain
from ..report.table import Report, Row, Table, label, word
from ..version import __version__
from ..workflow.changes import Change, changes, numbers_of
from .running import compute, make_job

_ROWS_SHOWN = 40
_UPGRADING = "CHANGELOG.md lists the results that were corrected."


def find_data(recorded: Any, result: Path) -> str:
    """The hash plays no part: an old copy that still matches would hide a changed file."""
    if not isinstance(recorded, str) or recorded in ("-", ""):
        raise InputError(
            f"{result} was computed from a pipe or a DataFrame. Name the file with --data."
        )
    from ..readers.locate import exists

    folders = [*result.resolve().parents, Path.cwd()]
    for candidate in places_to_look(os.path.expanduser(recorded), folders):
        if exists(str(candidate)):
            # Not normpath, which takes link/.. for another folder than the system does.
            return os.path.join(os.path.realpath(candidate.parent), candidate.name)
    raise InputError(f"Cannot find {recorded}, the data of {result}. Name the file with --data.")


def places_to_look(recorded: str, folders: Sequence[PurePath]) -> list[PurePath]:
    """An absolute path as it stands, and then its ends under each folder, since after a move only
    an end still holds. The longest end comes first. A relative path is tried under each folder."""
    path = PureWindowsPath(recorded)  # which reads the paths of every system
    ends = ["/".join(path.parts[start:]) for start in range(1, len(path.parts))]
    as_it_stands = type(folders[0])(recorded)
    places = [as_it_stands] if as_it_stands.anchor else []
    places += [
        folder / end for end in (ends if path.root else [path.as_posix()]) for folder in folders
    ]
    return places + [folder / path.name for folder in (folders[0], folders[-1]) if path.name]


def _as_asked(saved: dict[str, Any]) -> Any:
    """0.1.0 wrote out the default of --endog even where naming it gives another model."""
    by_default = "No --endog was given" in str(saved.get("notes"))
    if saved.get("version") == "0.1.0" and by_default:
        return {key: value for key, value in saved["spec"].items() if key != "endog"}
    return saved["spec"]


def check(path: Path, saved: dict[str, Any], data: str | None, rtol: float) -> Report:
    if saved["command"] in ("table", "check"):
        raise InputError(
            f"{path} is the output of {saved['command']}. Check the results behind it."
        )
    try:
        before = numbers_of(saved)
    except (KeyError, IndexError, TypeError, ValueError, RecursionError):
        before = {}
    if not before:
        raise InputError(f"{path} holds no readable numbers. Save the result again.")
    version = saved.get("version", __version__)
    versions = f"{path} was saved by fevd {version}, and this is {__version__}. {_UPGRADING}"
    try:
        again = compute(make_job(saved["command"], data, _as_asked(saved)), hashed=True)
        now, notes = again.document, list(again.failures)
    except EstimationError as error:
        now, notes = {}, [str(error)]
    except InputError as error:
        if version == __version__:
            raise
        raise InputError(f"{error} {versions}") from None
    moved = changes(before, numbers_of(now), rtol)
    if moved and version != __version__:
        notes.append(versions)
    hashes = [(result.get("data") or {}).get("sha256") for result in (saved, now)]
    changed = hashes[0] != hashes[1] if all(hashes) else None
    verdict = f"{len(moved):,} of {counted(len(before), 'number')} moved by more than {rtol:g}"
    verdict = verdict if moved else f"All {counted(len(before), 'number')} agree within {rtol:g}"
    states = {True: "has changed", False: "is unchanged", None: "could not be compared"}
    facts = [f"The hash of {data} {states[changed]}."] if data else []
    rows: list[Row] = [_row(change) for change in moved[:_ROWS_SHOWN]]
    if len(moved) > _ROWS_SHOWN:
        facts.append(f"The first {_ROWS_SHOWN} are shown; --format csv lists them all.")
    header = ["", "Saved", "Now", "Relative"]
    table = (
        Table(f"{path}: {verdict}.", header, [rows], facts)
        if moved
        else Table(f"{path}: {verdict}.", [], [], facts)
    )
    summary = {"agrees": not moved, "data_changed": changed, "changes": moved}
    summary["saved_version"] = saved.get("version")
    content = document("check", {"result": str(path), "rtol": rtol}, now.get("data"), **summary)
    return Report(content, plain(moved), [table], notes)


def _row(change: Change) -> Row:
    figures = [word("none" if v is None else f"{v:.8g}") for v in (change.saved, change.now)]
    comparable = change.saved and change.now is not None
    relative = f"{abs(change.now / change.saved - 1):.1e}" if comparable else ""  # type: ignore[operator]
    return [label(change.what), *figures, word(relative)]
