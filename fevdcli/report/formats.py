"""A report in a chosen format. Each format's library loads only when it is asked for."""

from importlib import import_module

from . import documents
from .table import Report

_MODULES = {"docx": "word", "xlsx": "excel"}


def rendered(report: Report, kind: str, colour: bool = False) -> bytes:
    content: str | bytes
    if kind == "json":
        content = documents.as_json(report.document)
    elif kind == "csv":
        content = documents.as_csv(report.records)
    elif kind == "table":
        from . import text

        content = text.render(report.tables, colour)
    else:
        content = import_module(f".{_MODULES.get(kind, kind)}", __package__).render(report.tables)
    return content if isinstance(content, bytes) else content.encode()
