"""`fevd table`: saved results side by side, without their data."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import fields, replace
from typing import Any

from ..analysis.records import Comparison, ModelResult, Provenance, TermResult, TestResult
from ..analysis.run import failure_lines
from ..catalog import COVARIANCES, DELTA, MODELS
from ..errors import InputError, counted, listing
from ..report.display import Display
from ..report.documents import document, plain
from ..report.lineup import Lineup, TableColumn
from ..report.results import data_facts, lineup_drawing, term_records
from ..report.side_by_side import lineup_table
from ..report.table import Report
from ..settings import build
from ..spec import Spec
from ..terms.meaning import meaning
from .jobs import TableSpec
from .saved import read_result, result_files

Saved = str | dict[str, Any]  # a path or wildcard, or a result's content
_LAST_TERMS = ("_cons", DELTA)
_TERM_EXTRAS: tuple[str, ...] = ("se_stage3", "weight_ht")
_TERM_NUMBERS = ("coef", "se", "stat", "p", "ci_low", "ci_high")


def tabulate(results: Sequence[Saved], spec: TableSpec, display: Display) -> Report:
    spellings: dict[Hashable, str] = {}
    analyses, notes = [], []
    for name, saved in _contents(results):
        analysis = _chosen(_restored(name, saved, spellings), spec.models, name)
        analyses.append(analysis)
        notes += [f"{note} ({name})" for note in analysis.notes if note.startswith("Warning: ")]
        if not any("caution" in term for model in saved["models"] for term in model["terms"]):
            notes.append(
                f"{name} was saved by fevd {saved.get('version')}, which gave no cautions. "
                "Run that analysis again to have them."
            )
        if display.labels and not analysis.labels:
            notes.append(f"{name} was saved without its labels. Run it again, or use --rename.")
    known = {name for a in analyses for name in (*a.failed, *(m.model for m in a.models))}
    if absent := [model for model in spec.models if model not in known]:
        raise InputError(f"--models: no result holds {listing(absent)}. Remove it.")
    lineup, renaming = _lineup(analyses, spec.names).named(display)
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
    records, table = term_records(lineup, display, titled=True), lineup_table(lineup, display)
    return Report(content, records, [table], notes, lineup_drawing(lineup, display))


def _contents(results: Sequence[Saved]) -> list[tuple[str, dict[str, Any]]]:
    found = []
    for place, result in enumerate(results, 1):
        if isinstance(result, str):
            if not (paths := result_files(result)):
                raise InputError(f"No file matches {result}. Check the path.")
            found += [(str(path), read_result(path)) for path in paths]
        else:
            found.append((f"Result {place}", result))
    return found


def _number(value: Any) -> float:
    return math.nan if value is None else float(value)


def _optional(value: Any) -> float | None:
    return None if value is None else float(value)


def _own_fields(record: Any, saved: dict[str, Any]) -> dict[str, Any]:
    return {entry.name: saved[entry.name] for entry in fields(record) if entry.name in saved}


def _restored(name: str, saved: dict[str, Any], spellings: dict[Hashable, str]) -> Comparison:
    """A saved result as records, its terms spelled as the results before it spell them."""
    if saved["command"] not in ("compare", *MODELS):
        raise InputError(
            f"{name} is a result of {saved['command']}. Give those of compare or of one model."
        )
    try:
        return _comparison(saved, spellings)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        cause = str(error).rstrip(".") if isinstance(error, InputError) else repr(error)
        raise InputError(
            f"{name} is damaged, or from a newer fevd ({cause}). Save the result again."
        ) from None


def _comparison(saved: dict[str, Any], spellings: dict[Hashable, str]) -> Comparison:
    earlier, own = dict(spellings), dict[Hashable, str]()

    def aligned(term: str) -> str:
        key = meaning(term)
        spellings.setdefault(key, term)
        # Two terms of one result stay two, even if their names read alike.
        return earlier.get(key, term) if own.setdefault(key, term) == term else term

    def term_of(entry: dict[str, Any], name: str) -> TermResult:
        coef, se, stat, p, low, high = (_number(entry[key]) for key in _TERM_NUMBERS)
        extra = {key: _number(entry[key]) for key in _TERM_EXTRAS if key in entry}
        pieces, caution = entry.get("ar_set"), entry.get("caution")
        return TermResult(
            *(name, coef, se, stat, p, low, high, entry["df"], extra),
            caution=caution and str(caution),
            effective_clusters=_optional(entry.get("effective_clusters")),
            ar_set=pieces and [[_optional(start), _optional(end)] for start, end in pieces],
        )

    def model_of(entry: dict[str, Any]) -> ModelResult:
        if entry["model"] not in MODELS or entry["vcov"] not in COVARIANCES:
            raise InputError(f"it has {entry['model']} with --vcov {entry['vcov']}")
        parts: dict[str, Any] = {
            "terms": [term_of(term, aligned(term["term"])) for term in entry["terms"]],
            "long_run": [term_of(t, aligned(t["term"])) for t in entry.get("long_run", [])],
            "lincom": [term_of(term, str(term["term"])) for term in entry["lincom"]],
            "omitted": [o | {"term": aligned(o["term"])} for o in entry["omitted"]],
            "absorbed": [a | {"effect": aligned(a["effect"])} for a in entry.get("absorbed", [])],
            "n_obs": int(entry["n_obs"]),
            "n_groups": int(entry["n_groups"]),
        }
        if not all(isinstance(value, int | float | None) for value in entry["stats"].values()):
            raise InputError("its stats are not numbers")
        return ModelResult(**_own_fields(ModelResult, entry) | parts)

    def test_of(entry: dict[str, Any]) -> TestResult:
        known = _own_fields(TestResult, entry)
        known |= {key: _number(entry[key]) for key in ("stat", "p")}
        extra = {key: value for key, value in entry.items() if key not in known}
        if isinstance(extra.get("term"), str):
            extra["term"] = aligned(extra["term"])
        return TestResult(**known, extra=extra | {"model": entry["model"]})

    spec, data = build(Spec, saved["spec"]), saved["data"]
    models = [model_of(entry) for entry in saved["models"]]
    lists = [[term.term for term in model.terms] for model in models]
    omitted = [[entry["term"] for entry in model.omitted] for model in models]
    order = _merged([*sorted(lists, key=len, reverse=True), *omitted])
    periods = [t for t in order if spec.time_effects and _is_period_dummy(t, str(spec.time))]
    path = data["path"] and str(data["path"])
    return Comparison(
        provenance=Provenance(saved["command"], spec, path, data["sha256"], data["rows_read"]),
        models=models,
        failed={entry["model"]: entry["reason"] for entry in saved["failed"]},
        tests=[test_of(entry) for entry in saved["tests"]],
        notes=[str(note) for note in saved["notes"]],
        outcome=aligned(str(spec.y)),
        suspects=[aligned(term) for term in spec.endog if term in spec.z],
        order=order,
        period_terms=periods,
        labels={earlier.get(meaning(k), k): str(v) for k, v in saved.get("labels", {}).items()},
    )


def _is_period_dummy(term: str, time: str) -> bool:
    """2001.year is one; L.year and 2.g#2001.year are not."""
    level = term.removesuffix(f".{time}")
    is_operator = level.rstrip("0123456789") in ("L", "F", "D", "c")
    return level != term and "#" not in level and not is_operator


def _merged(orders: Sequence[Sequence[str]]) -> list[str]:
    """One order, in which a new term stands before the term that follows it in its own list."""
    merged: list[str] = []
    for order in orders:
        place = len(merged)
        for term in reversed(order):
            if term in merged:
                place = merged.index(term)
            else:
                merged.insert(place, term)
    last = [term for term in _LAST_TERMS if term in merged]
    return [term for term in merged if term not in last] + last


def _chosen(analysis: Comparison, wanted: Sequence[str], name: str) -> Comparison:
    held = {model.model: model for model in analysis.models}
    models = [held[model] for model in dict.fromkeys(wanted or held) if model in held]
    failed = {m: cause for m, cause in analysis.failed.items() if m in (wanted or MODELS)}
    chosen = replace(analysis, models=models, failed=failed)
    if not models:
        cause = " ".join(failure_lines(chosen)) or f"It holds {listing(held)}."
        raise InputError(f"{name} gives no column. {cause} Leave it out, or change --models.")
    return chosen


def _titles(analyses: Sequence[Comparison], names: Sequence[str]) -> list[str]:
    models = [[MODELS[model.model].title for model in analysis.models] for analysis in analyses]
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
        failures += [where + line for line in failure_lines(analysis)]
    labels = {k: v for analysis in reversed(analyses) for k, v in analysis.labels.items()}
    return Lineup(columns, _merged([analysis.order for analysis in analyses]), labels, failures)
