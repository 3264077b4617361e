"""Reading saved files. A result may come from anyone, so nothing in it is obeyed."""

import glob
import json
import os
import re
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..report.display import Display
from ..report.documents import SCHEMA
from ..settings import settings_of


def decoded(path: Path) -> str:
    """A saved text file, also as Windows editors and PowerShell's > write it."""
    from ..readers.text.sniff import encoding_of

    try:
        content = path.read_bytes()
        return content.decode(encoding_of(content[:400], None) or "utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None


def saved_files(name: str) -> list[Path]:
    """Wildcards are expanded here, since neither Windows' shells nor a spec file do it."""
    if os.path.exists(name) or not glob.has_magic(name):
        return [Path(name)]
    return [Path(match) for match in sorted(glob.glob(name), key=_natural_order)]


def _natural_order(name: str) -> tuple[list[str | int], str]:
    """s2 comes before s10."""
    pieces = re.split("([0-9]+)", name.replace(os.sep, "/"))
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)], name


def read_result(path: Path) -> dict[str, Any]:
    """Its `spec` keeps only the settings that determine numbers: none that write or connect."""
    text = decoded(path)
    try:
        saved = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Save the result again.") from None
    schema = saved.get("schema") if isinstance(saved, dict) else None
    if isinstance(schema, int) and schema > SCHEMA:
        raise InputError(f"{path} has schema {schema}, from a newer fevd. Upgrade fevd.")
    shapes = {"spec": dict, "command": str, "data": dict | None}
    if schema != SCHEMA or not all(isinstance(saved.get(k), t) for k, t in shapes.items()):
        raise InputError(f"{path} is not a result of fevd. Save one with --format json.")
    of_display = settings_of(Display)
    return {**saved, "spec": {k: v for k, v in saved["spec"].items() if k not in of_display}}
