"""What stands beneath a regression table."""

from collections.abc import Callable, Sequence
from pathlib import PureWindowsPath

from ..catalog import COVARIANCES, DELTA, MODELS
from ..errors import listing
from ..spec import Spec
from ..terms.meaning import meaning
from .columns import TableColumn
from .daggers import ShownCaution, caution_notes
from .display import Display
from .lineup import Lineup, find_term
from .table import number_text

Describe = Callable[[TableColumn], str]
NO_SERIAL_CORRELATION = (
    "The bias correction assumes that the errors have no serial correlation. The test of that "
    "often misses it in short panels."
)


def by_column(lineup: Lineup, heading: str, describe: Describe) -> list[str]:
    """One sentence, which names the columns unless it holds for all of them."""
    groups = lineup.grouped(describe)
    if len(groups) == 1:
        return [f"{heading} {text}." for text in groups if text]
    parts = (f"{text} in {', '.join(titles)}" for text, titles in groups.items() if text)
    return [f"{heading} {'; '.join(parts)}."]


def covariance_in_words(spec: Spec, kind: str) -> str:
    by = " and ".join(spec.cluster) or "-".join(spec.id)
    description = COVARIANCES[kind].description
    return description.format(by=by, reps=spec.reps, seed=spec.seed, lags=spec.lags)


def _covariance(column: TableColumn) -> str:
    return covariance_in_words(column.spec, column.model.vcov)


def covariance_note(lineup: Lineup) -> str:
    users = lineup.grouped(_covariance)
    usual, *others = sorted(users, key=lambda name: -len(users[name]))
    if others and len(users[usual]) == len(users[others[0]]):
        return by_column(lineup, "Covariance:", _covariance)[0]
    exceptions = (f"{', '.join(users[name])}: {name}" for name in others)
    return "; ".join([f"Covariance: {usual}", *exceptions]) + "."


def stars_note(display: Display) -> list[str]:
    levels = [
        f"{level:.2f}" if level == round(level, 2) else f"{level:g}" for level in display.levels()
    ]
    legend = ", ".join(f"{'*' * count} p < {level}" for count, level in enumerate(levels, 1))
    return [f"{legend}."] if levels else []


def footnotes(lineup: Lineup, display: Display, brackets: bool, digits: int) -> list[str]:
    terms = lineup.visible_terms(display)
    notes = caution_notes(_estimates_shown(lineup, terms, lineup.long_run_terms(display)))
    notes += _third_stage_notes(lineup, terms if brackets else [])
    for term in terms:
        notes += _set_notes(lineup, term, digits)
    if display.title and len(lineup.grouped(lambda column: column.analysis.outcome)) == 1:
        notes.append(f"Dependent variable: {lineup.name(lineup.columns[0].analysis.outcome)}.")
    notes += by_column(lineup, "Instrumented:", _instruments)
    notes += by_column(lineup, "Weighted by", lambda column: column.spec.weights or "")
    if any(column.model.bias_corrected for column in lineup.columns):
        notes.append(NO_SERIAL_CORRELATION)
    return [*notes, *_differences(lineup), *lineup.failures, *display.note]


def _estimates_shown(
    lineup: Lineup, terms: Sequence[str], lasting: Sequence[str]
) -> list[ShownCaution]:
    cells = []
    for column in lineup.columns:
        model = column.model
        rows = [(lineup.name(t.term), t) for t in model.terms if t.term in terms]
        rows += [(lineup.name(t.term), t) for t in model.lincom]
        rows += [
            (f"long-run {lineup.name(t.term)}", t) for t in model.long_run if t.term in lasting
        ]
        cells += [ShownCaution(row, column.title, term.caution) for row, term in rows]
    return cells


def _instruments(column: TableColumn) -> str:
    spec = column.spec
    return (
        f"{', '.join(spec.instrumented)}, by {', '.join(spec.instruments)}"
        if spec.instruments
        else ""
    )


def _third_stage_notes(lineup: Lineup, bracketed: Sequence[str]) -> list[str]:
    def errors(column: TableColumn) -> str:
        if not MODELS[column.model.model].third_stage:
            return ""
        if not column.has_valid_errors:
            return "FEVD's errors{} are those of its third stage, which are too small."
        if column.spec.fevd_se == "greene":
            return "FEVD's errors{} for time-invariant terms follow Greene's equation 14."
        return ""

    notes = []
    ratios = [
        (term.se / term.extra["se_stage3"], term.term)
        for column in lineup.columns
        for term in column.model.terms
        if column.has_valid_errors and term.term in bracketed
        if term.term not in ("_cons", DELTA) and term.extra.get("se_stage3", 0) > 0 and term.se > 0
    ]
    if ratios:
        ratio, worst = max(ratios)
        factor = f"{float(f'{ratio:.2g}'):,.{0 if ratio >= 9.95 else 1}f}"
        notes.append(
            "Brackets: FEVD's third-stage errors, which are not valid; they understate by a "
            f"factor of up to {factor} ({lineup.name(worst)})."
        )
    elif bracketed:
        notes.append("Brackets: FEVD's third-stage errors, which are not valid.")
    for sentence, titles in lineup.grouped(errors).items():
        if sentence:
            notes.append(sentence.format("" if titles == ["FEVD"] else f" in {', '.join(titles)}"))
    return notes


def set_in_words(pieces: Sequence[Sequence[float | None]], digits: int) -> str:
    def piece(low: float | None, high: float | None) -> str:
        if low is None:
            return "every value" if high is None else f"up to {number_text(high, digits)}"
        start = number_text(low, digits)
        return f"from {start} up" if high is None else f"{start} to {number_text(high, digits)}"

    if not pieces:
        return "empty (every value is rejected)"
    shape = ["unbounded"] if any(end is None for ends in pieces for end in ends) else []
    if len(pieces) > 1:
        shape.append(f"in {'two' if len(pieces) == 2 else len(pieces)} parts")
    values = ", and ".join(piece(*ends) for ends in pieces)
    return f"{', '.join(shape)} ({values})" if shape else values


def _set_notes(lineup: Lineup, name: str, digits: int) -> list[str]:
    notes = []
    for level in dict.fromkeys(column.spec.level for column in lineup.columns):

        def words(column: TableColumn, level: float = level) -> str:
            term = find_term(column.model.terms, name)
            if term is None or term.ar_set is None or column.spec.level != level:
                return ""
            return set_in_words(term.ar_set, digits)

        if any(map(words, lineup.columns)):
            heading = f"Anderson-Rubin {level:g}% set for {lineup.name(name)}:"
            notes += by_column(lineup, heading, words)
    return notes


def _differences(lineup: Lineup) -> list[str]:
    """The settings in which saved results differ, but for those that have a row or a note."""
    if len({id(column.analysis) for column in lineup.columns}) == 1:
        return []
    shared = [t for t in lineup.order if all(t in c.analysis.order for c in lineup.columns)]

    def endogenous(column: TableColumn) -> str:
        named = set(map(meaning, column.spec.endog))
        return listing(lineup.name(term) for term in shared if meaning(term) in named) or "none"

    names = {_file_name(column) for column in lineup.columns}
    hashes = {column.analysis.provenance.sha256 for column in lineup.columns}

    def data(column: TableColumn) -> str:
        sha256 = column.analysis.provenance.sha256
        if len(hashes) == 1:
            return ""
        told_by_name = len(names) == len(hashes) or not sha256
        return _file_name(column) if told_by_name else f"{_file_name(column)} ({str(sha256)[:7]})"

    def if_taken(setting: str, describe: Describe) -> Describe:
        return lambda c: describe(c) if setting in MODELS[c.model.model].takes else ""

    described: dict[str, Describe] = {
        "Data:": data,
        "Sample:": lambda c: c.spec.where or "all rows",
        "Units:": lambda c: "-".join(c.spec.id),
        "Also read as missing:": lambda c: ", ".join(c.spec.na) or "nothing",
        "Sheet:": lambda c: c.spec.sheet or "",
        "Calendar:": lambda c: c.spec.calendar or "regular",
        "AR(1) correction:": lambda c: "Prais-Winsten" if c.spec.ar1 else "none",
        "Absorb style:": lambda c: (c.spec.absorb_style or "areg") if c.spec.absorb else "",
        "Endogenous, of the shared terms:": if_taken("endog", endogenous),
        "Hausman-Taylor style:": if_taken("ht_style", lambda c: c.spec.ht_style or ""),
    }
    notes = []
    for heading, describe in described.items():
        if len(set(lineup.grouped(describe)) - {""}) > 1:
            notes += by_column(lineup, heading, describe)
    return notes


def _file_name(column: TableColumn) -> str:
    path = column.analysis.provenance.path
    return PureWindowsPath(path).name if path else "a DataFrame"  # either slash separates
