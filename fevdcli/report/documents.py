"""The machine-readable formats: JSON and tidy CSV."""

import csv
import io
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

from ..version import __version__
from .table import printable

SCHEMA = 1


def plain(value: Any) -> Any:
    """Records as JSON values. `extra` fields join their parent, and undefined numbers are null."""
    if is_dataclass(value):
        value = {entry.name: getattr(value, entry.name) for entry in fields(value)}
        value |= value.pop("extra", {})
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def document(
    command: str, spec: Any, data: Mapping[str, Any] | None, **parts: Any
) -> dict[str, Any]:
    head = {"schema": SCHEMA, "version": __version__, "command": command}
    return dict(plain(head | {"data": data, "spec": spec} | parts))


def as_json(content: Mapping[str, Any]) -> str:
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def inert(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    text = printable(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def as_csv(records: Sequence[Mapping[str, Any]]) -> str:
    page = io.StringIO()
    names = list(dict.fromkeys(name for record in records for name in record))
    writer = csv.DictWriter(page, names, lineterminator="\n")
    writer.writeheader()
    for record in records:
        writer.writerow({k: inert(v) if isinstance(v, str) else v for k, v in record.items()})
    return page.getvalue()
