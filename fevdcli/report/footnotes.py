"""What stands beneath a regression table."""

from collections.abc import Callable, Sequence
from functools import partial

from ..analysis.records import DEFAULT_ENDOG, UNLIKE_XTHTAYLOR
from ..catalog import COVARIANCES, DELTA
from ..errors import and_list
from ..spec import Spec
from .columns import TableColumn
from .daggers import ShownCaution, caution_notes
from .differing_settings import differences
from .display import Display
from .gmm_parts import gmm_footnotes
from .lineup import Lineup, by_column, find_term
from .naming import in_groups
from .table import decimals, number_text

_STAGE_2 = "Stage 2 regresses FE's estimated unit effects on the time-invariant regressors."
_POISSON = (
    "The estimates{} are by Poisson pseudo-maximum likelihood. They measure effects on the log of "
    "the expected value."
)
_DELTA = "δ is FEVD's coefficient on the residual of its second stage."
_BRACKETS = "Brackets hold the standard errors of FEVD's third stage, which are not valid."
_UNLIKE_XTHTAYLOR_FOR_PAPER = "On this unbalanced panel, HT differs from Stata's xthtaylor."
_MOST_LISTED = 15
_ROUNDED_ZERO = 1e11  # as with mean(x) among the regressors
_PCSE_KINDS = {
    "casewise": " (from the periods that hold every unit)",
    "hetonly": " (for heteroskedasticity only)",
    "independent": " (for independent disturbances with one variance)",
}


def covariance_in_words(spec: Spec, kind: str, name: Callable[[str], str] = str) -> str:
    by = " and ".join(map(name, spec.cluster)) or "-".join(map(name, spec.id))
    description = COVARIANCES[kind].description
    pcse = _PCSE_KINDS.get(str(spec.pcse), "")
    return description.format(by=by, reps=spec.reps, seed=spec.seed, lags=spec.lags, pcse=pcse)


def covariance_note(lineup: Lineup, subject: str = "Standard errors") -> str:
    def covariance(column: TableColumn) -> str:
        return covariance_in_words(column.spec, column.model.vcov, lineup.name)

    users = lineup.grouped(covariance)
    usual, *others = sorted(users, key=lambda name: -len(users[name]))
    if others and len(users[usual]) == len(users[others[0]]):
        return by_column(lineup, f"{subject} are", covariance)[0]
    exceptions = (f"those of {and_list(users[name])} are {name}" for name in others)
    return "; ".join([f"{subject} are {usual}", *exceptions]) + "."


def stars_note(display: Display) -> list[str]:
    levels = [
        f"{level:.2f}" if level == round(level, 2) else f"{level:g}" for level in display.levels()
    ]
    legend = ", ".join(f"{'*' * count} p < {level}" for count, level in enumerate(levels, 1))
    return [f"{legend}."] if levels else []


def footnotes(lineup: Lineup, display: Display, brackets: bool) -> list[str]:
    terms = lineup.visible_terms(display)
    notes = [*dagger_notes(lineup, display), *_estimators(lineup), *_endogeneity(lineup)]
    for term in terms:
        notes += _set_notes(lineup, term, display)
    notes += _anderson_rubin_note(lineup)
    notes += _third_stage_notes(lineup, terms if brackets else [])
    notes += [_DELTA] if DELTA in terms else []
    if display.title and len(lineup.grouped(lambda column: column.analysis.outcome)) == 1:
        notes.insert(0, f"Dependent variable: {lineup.name(lineup.columns[0].analysis.outcome)}.")
    notes += [*_methods(lineup), *differences(lineup)]
    if _has_note(lineup, UNLIKE_XTHTAYLOR):
        notes.append(_UNLIKE_XTHTAYLOR_FOR_PAPER if lineup.for_paper else UNLIKE_XTHTAYLOR)
    if not lineup.for_paper:
        notes += lineup.failures
    return [*notes, *display.note]


def estimation_notes(lineup: Lineup) -> list[str]:
    """How the models were fitted, for a table that shows something other than their terms."""
    notes = [*_estimators(lineup), *_endogeneity(lineup), *_third_stage_notes(lineup, [])]
    return notes + _methods(lineup)


def _methods(lineup: Lineup) -> list[str]:
    notes = _family_notes(lineup) + gmm_footnotes(lineup, partial(_in_words, lineup))
    notes += by_column(lineup, "Instrumented:", partial(_instruments, lineup))
    notes += by_column(lineup, "Weighted by", lambda column: lineup.name(column.spec.weights or ""))
    if any(column.model.bias_corrected for column in lineup.columns):
        notes.append(bias_correction_note(lineup.for_paper))
    return notes


def _family_notes(lineup: Lineup) -> list[str]:
    titles = [column.title for column in lineup.columns if not column.spec.is_linear]
    if not titles:
        return []
    where = f" in {and_list(titles)}" if len(titles) < len(lineup.columns) else ""
    return [_POISSON.format(where)]


def bias_correction_note(for_paper: bool) -> str:
    assumes = "assumes that the disturbances have no serial correlation."
    if for_paper:
        return f"The bias correction, of Breitung, Kripfganz and Hayakawa (2022), {assumes}"
    return f"The bias correction {assumes} The test of that often misses it in short panels."


def _has_note(lineup: Lineup, note: str) -> bool:
    return any(note in c.analysis.notes for c in lineup.columns if c.estimator.is_hausman_taylor)


def dagger_notes(lineup: Lineup, display: Display) -> list[str]:
    terms, cells = lineup.visible_terms(display), []
    lasting = {term: f"long-run {lineup.name(term)}" for term in lineup.long_run_terms(display)}
    for column in lineup.columns:
        model = column.model
        rows = [(lineup.name(t.term), t) for t in model.terms if t.term in terms]
        rows += [(lineup.name(t.term), t) for t in model.lincom]
        rows += [(lasting[t.term], t) for t in model.long_run if t.term in lasting]
        cells += [ShownCaution(row, column.title, term.caution) for row, term in rows]
    groups = lineup.regressor_kinds() | lineup.dummy_sets()
    groups["every long-run effect"] = list(lasting.values())
    return caution_notes(cells, not lineup.for_paper, groups)


def _estimators(lineup: Lineup) -> list[str]:
    """What the columns' titles stand for. The terminal explains only the one that is our own."""
    models = dict.fromkeys(column.estimator for column in lineup.columns)
    spelled = dict.fromkeys(f"{one.title}: {one.full_name}" for one in models if one.full_name)
    notes = [f"{'; '.join(spelled)}."] if spelled and lineup.for_paper else []
    return notes + [_STAGE_2 for model in models if model.two_stage and model.unit_rows]


def _in_words(lineup: Lineup, terms: Sequence[str]) -> str:
    words = in_groups([lineup.name(term) for term in terms], lineup.dummy_sets())
    if len(words) > _MOST_LISTED:
        words = in_groups([lineup.name(term) for term in terms], lineup.regressor_kinds())
    return and_list(words) or "none"


def _endogeneity(lineup: Lineup) -> list[str]:
    """What each model of Hausman and Taylor's family assumes, and which columns assume more."""
    names = partial(_in_words, lineup)

    def assumed(column: TableColumn) -> str:
        if (endogenous := column.model.endogenous) is None or column.estimator.is_gmm:
            return ""
        slopes = [term.term for term in column.model.terms if term.term != "_cons"]
        return (
            f"{names([term for term in slopes if term in endogenous])}. "
            f"Exogenous: {names([term for term in slopes if term not in endogenous])}."
        )

    def trusted(column: TableColumn) -> str:
        if column.model.endogenous is not None or column.spec.instruments:
            return ""
        own = [t for t in column.analysis.endogenous_z if find_term(column.model.terms, t)]
        return names(own) if own else ""

    notes = [
        f"Endogenous in {and_list(titles)} (may be correlated with the unit effect): {lists}"
        for lists, titles in lineup.grouped(assumed).items()
        if lists
    ]
    if _has_note(lineup, DEFAULT_ENDOG) and not lineup.for_paper:
        is_sole = len(notes) == 1
        notes.append("No --endog was given, so this is the default." if is_sole else DEFAULT_ENDOG)
    return notes + [
        f"{and_list(titles)} {'take' if len(titles) > 1 else 'takes'} {terms} as exogenous."
        for terms, titles in lineup.grouped(trusted).items()
        if terms
    ]


def _instruments(lineup: Lineup, column: TableColumn) -> str:
    lists = (column.spec.instrumented, column.spec.instruments)
    return ", by ".join(", ".join(map(lineup.name, terms)) for terms in lists if terms)


def _third_stage_notes(lineup: Lineup, bracketed: Sequence[str]) -> list[str]:
    def errors(column: TableColumn) -> str:
        if not column.estimator.third_stage:
            return ""
        if not column.has_valid_errors:
            return "FEVD's standard errors{} are those of its third stage, which are too small."
        if column.spec.fevd_se == "greene":
            return "FEVD's standard errors{} for time-invariant terms follow Greene's equation 14."
        return ""

    notes = []
    ratios = [
        (term.se / term.extra["se_stage3"], term.term)
        for column in lineup.columns
        for term in column.model.terms
        if column.has_valid_errors and term.term in bracketed
        if term.term not in ("_cons", DELTA) and term.extra.get("se_stage3", 0) > 0 and term.se > 0
    ]
    if ratios and max(ratios)[0] > 1:
        ratio, worst = max(ratios)
        factor = f"{float(f'{ratio:.2g}'):,.{0 if ratio >= 9.95 else 1}f}"
        shortfall = f"They are too small by a factor of up to {factor}"
        shortfall = "Some are zero but for rounding" if ratio > _ROUNDED_ZERO else shortfall
        notes.append(f"{_BRACKETS} {shortfall} ({lineup.name(worst)}).")
    elif bracketed:
        notes.append(_BRACKETS)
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


def _anderson_rubin_note(lineup: Lineup) -> list[str]:
    """Without its null hypothesis, a small p-value reads as a verdict against the instruments."""
    tested = [
        (column, term)
        for column in lineup.columns
        for test in column.tests
        if test.test == "anderson_rubin"
        for term in test.terms
    ]

    def overrides_vcov(column: TableColumn, term: str) -> bool:
        model = column.estimator
        is_by_unit = (model.two_stage or model.is_hausman_taylor) and term in (
            column.analysis.time_invariant or ()
        )
        return is_by_unit and not COVARIANCES[column.model.vcov].clustered

    names = list(dict.fromkeys(lineup.name(term) for _, term in tested))
    if not names:
        return []
    subject = names[0] if len(names) == 1 else "the terms in its row"
    notes = [f"The Anderson-Rubin F tests for no effect of {subject}."]
    if titles := list(dict.fromkeys(c.title for c, term in tested if overrides_vcov(c, term))):
        notes.append(f"In {and_list(titles)}, that test and its set are clustered.")
    return notes


def _set_notes(lineup: Lineup, name: str, display: Display) -> list[str]:
    notes = []
    for level in dict.fromkeys(column.spec.level for column in lineup.columns):

        def words(column: TableColumn, level: float = level) -> str:
            term = find_term(column.model.terms, name)
            if term is None or term.ar_set is None or column.spec.level != level:
                return ""
            ends = (end for piece in term.ar_set for end in piece)
            text = set_in_words(term.ar_set, decimals(display.digits, ends))
            return text.replace("-", "−") if lineup.for_paper else text

        if any(map(words, lineup.columns)):
            heading = f"Anderson-Rubin {level:g}% set for {lineup.name(name)}:"
            notes += by_column(lineup, heading, words)
    return notes
