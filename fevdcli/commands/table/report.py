"""The table of several saved results."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ...analysis.records import Comparison
from ...catalog import MODELS
from ...errors import InputError, counted, listing
from ...report.columns import TableColumn
from ...report.display import Display
from ...report.documents import document, plain
from ...report.lineup import Lineup
from ...report.regression_parts import shown_stats
from ...report.results import data_facts, lineup_report
from ...report.table import Report
from ...workflow.jobs import Job
from ...workflow.saved import read_result, saved_files
from .alignment import Alignment
from .restoring import merged_order, restored

Saved = str | dict[str, Any]  # a path or wildcard, or a result's content


def run(job: Job) -> Report:
    spec, display = job.spec, job.display
    alignment, analyses, notes = Alignment(), [], []
    for name, saved in _contents(job.data):
        analyses.append(_chosen(restored(name, saved, alignment), spec.models, name))
        notes += _notes_on(name, saved, analyses[-1], display)
    notes += alignment.notes
    known = {name for a in analyses for name in (*a.failed, *(m.model for m in a.models))}
    if absent := [model for model in spec.models if model not in known]:
        raise InputError(f"--models: no result holds {listing(absent)}. Remove it.")
    lineup = _lineup(analyses, spec.names)
    named, renaming = lineup.named(display)
    notes += [*renaming, *lineup.failures]
    models = [
        plain(column.model)
        | {
            "column": column.title,
            "spec": column.spec,
            "data": data_facts(column.analysis.provenance),
        }
        for column in lineup.columns
    ]
    tests = [plain(test) | {"column": c.title} for c in lineup.columns for test in c.tests]
    content = document("table", spec, None, models=models, tests=tests, notes=notes)
    return lineup_report(lineup, named, display, content, notes, titled=True)


def _notes_on(
    name: str, saved: dict[str, Any], analysis: Comparison, display: Display
) -> list[str]:
    """The result's own warnings, and what an earlier release did not save."""
    notes = [f"{note} ({name})" for note in analysis.notes if note.startswith("Warning: ")]
    origin = f"{name} was saved by fevd {saved.get('version')}"
    if not any("caution" in term for model in saved["models"] for term in model["terms"]):
        notes.append(f"{origin}, which had no daggers. Run that analysis again to have them.")
    if any(model.absorbed and "r2_within" in shown_stats(model) for model in analysis.models):
        notes.append(
            f"{origin}, whose R² within counts the absorbed effects as part of the fit. "
            "Run that analysis again for the R² net of effects."
        )
    if display.labels and not analysis.labels:
        notes.append(f"{name} was saved without its labels. Run it again, or use --rename.")
    return notes


def _contents(results: Sequence[Saved]) -> list[tuple[str, dict[str, Any]]]:
    found = []
    for place, result in enumerate(results, 1):
        if isinstance(result, str):
            if not (paths := saved_files(result)):
                raise InputError(f"No file matches {result}. Check the path.")
            found += [(str(path), read_result(path)) for path in paths]
        else:
            found.append((f"Result {place}", result))
    return found


def _chosen(analysis: Comparison, wanted: Sequence[str], name: str) -> Comparison:
    held = {model.model: model for model in analysis.models}
    models = [held[model] for model in dict.fromkeys(wanted or held) if model in held]
    failed = {m: cause for m, cause in analysis.failed.items() if m in (wanted or MODELS)}
    chosen = replace(analysis, models=models, failed=failed)
    if not models:
        cause = " ".join(chosen.failure_lines()) or f"It holds {listing(held)}."
        raise InputError(f"{name} gives no column. {cause} Leave it out, or change --models.")
    return chosen


def _titles(analyses: Sequence[Comparison], names: Sequence[str]) -> list[str]:
    models = [[own.model(model.model).title for model in own.models] for own in analyses]
    count = sum(map(len, models))
    if not names:
        return models[0] if len(models) == 1 else [f"({place + 1})" for place in range(count)]
    if len(set(names)) < len(names):
        raise InputError("--names repeats a name. Give each column its own.")
    if len(names) == count:
        return list(names)
    if len(names) == len(models):
        return [f"{name} {title}" for name, own in zip(names, models, strict=True) for title in own]
    raise InputError(
        f"--names has {counted(len(names), 'name')} for {counted(count, 'column')} from "
        f"{counted(len(models), 'result')}. Give one for each column or for each result."
    )


def _lineup(analyses: Sequence[Comparison], names: Sequence[str]) -> Lineup:
    titles = iter(_titles(analyses, names))
    columns, failures = [], []
    for analysis in analyses:
        own = [TableColumn(next(titles), model, analysis) for model in analysis.models]
        columns += own
        where = f"Beside {own[0].title}, " if len(analyses) > 1 else ""
        failures += [where + line for line in analysis.failure_lines()]
    labels = {k: v for analysis in reversed(analyses) for k, v in analysis.labels.items()}
    return Lineup(
        columns, merged_order([analysis.order for analysis in analyses]), labels, failures
    )
