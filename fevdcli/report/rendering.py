"""A report in a chosen format. Each format's library loads only when it is asked for."""

from collections.abc import Collection
from importlib import import_module

from . import documents
from .table import Report

_MODULES = {"docx": "word", "xlsx": "excel"}


def format_notes(report: Report, kinds: Collection[str]) -> list[str]:
    """What the user must know in order to use these formats."""
    if "latex" not in kinds:
        return []
    from .formats import latex, latex_text

    advice = latex_text.preamble_advice(latex.render(report.tables))
    return [f"For LaTeX: {advice[0].lower()}{advice[1:]}"] if advice else []


def rendered(
    report: Report, kind: str, name: str = "", colour: bool = False, width: int | None = None
) -> bytes:
    """`name` is the file's, for LaTeX's label. `colour` and `width` are the terminal's."""
    content: str | bytes
    if kind == "json":
        content = documents.as_json(report.document)
    elif kind == "csv":
        content = documents.as_csv(report.records)
    elif kind == "table":
        from .formats import text

        content = text.render(report.tables, colour, width)
    elif kind == "latex":
        from .formats import latex

        content = latex.render(report.tables, name)
    else:
        content = import_module(f".formats.{_MODULES.get(kind, kind)}", __package__).render(
            report.tables
        )
    return content if isinstance(content, bytes) else content.encode()
