"""The footnotes that say how saved results differ, when one table shows several."""

from functools import partial
from pathlib import PureWindowsPath

from ..readers.wide import mentions
from ..spec import Spec
from .columns import TableColumn
from .lineup import Describe, Lineup, by_column


def differences(lineup: Lineup) -> list[str]:
    """The settings in which saved results differ, but for those that have a row or a note."""
    if len({id(column.analysis) for column in lineup.columns}) == 1:
        return []
    names = {_file_name(column) for column in lineup.columns}
    hashes = {column.analysis.provenance.sha256 for column in lineup.columns}

    def data(column: TableColumn) -> str:
        sha256 = column.analysis.provenance.sha256
        if len(hashes) == 1:
            return ""
        told_by_name = len(names) == len(hashes) or not sha256
        return _file_name(column) if told_by_name else f"{_file_name(column)} ({str(sha256)[:7]})"

    def ht_style(column: TableColumn) -> str:
        return (column.spec.ht_style or "") if column.estimator.is_hausman_taylor else ""

    described: dict[str, Describe] = {
        "Data:": data,
        "Sample:": lambda c: _sample(c.spec),
        "Units:": lambda c: "-".join(c.spec.id),
        "Also read as missing:": lambda c: ", ".join(c.spec.na) or "nothing",
        "Sheet:": lambda c: c.spec.sheet or "",
        "Calendar:": lambda c: c.spec.calendar or "regular",
        "AR(1) correction:": lambda c: _ar1_correction(c.spec),
        "Absorb style:": lambda c: (c.spec.absorb_style or "areg") if c.spec.absorb else "",
        "Hausman-Taylor style:": ht_style,
    }
    for name in dict.fromkeys(name for c in lineup.columns for name in _definitions(c.spec)):
        described[f"{name} is"] = partial(_definition, name)
    notes = []
    for heading, describe in described.items():
        if len(set(lineup.grouped(describe)) - {""}) > 1:
            notes += by_column(lineup, heading, describe)
    return notes


def _sample(spec: Spec) -> str:
    rules = {
        spec.where: spec.where,
        f"units with {spec.min_rows} rows or more": spec.min_rows,
        "units with every period": spec.balanced,
    }
    return ", ".join(str(rule) for rule, applies in rules.items() if applies) or "all rows"


def _ar1_correction(spec: Spec) -> str:
    if not spec.ar1:
        return "none"
    return "Prais-Winsten, by unit" if spec.rho == "unit" else "Prais-Winsten"


def _definitions(spec: Spec) -> dict[str, str]:
    """What --gen made, without the spaces in which two spellings of it may differ."""
    return dict("".join(text.split()).partition("=")[::2] for text in spec.gen)


def _definition(name: str, column: TableColumn) -> str:
    is_used = any(
        mentions(term, name) for term in (column.analysis.outcome, *column.analysis.order)
    )
    return _definitions(column.spec).get(name, "the file's own column" if is_used else "")


def _file_name(column: TableColumn) -> str:
    path = column.analysis.provenance.path
    return PureWindowsPath(path).name if path else "a DataFrame"  # either slash separates
