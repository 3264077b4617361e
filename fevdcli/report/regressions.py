"""Regression tables: models side by side, or one in full."""

import math
from collections.abc import Sequence

from ..analysis.records import Comparison, ModelResult, TermResult, TestResult
from ..analysis.run import failure_lines
from ..estimators.registry import MODELS
from .choice import shown_name, shown_terms
from .display import Display
from .table import (
    ABSENT,
    Cell,
    Row,
    Table,
    count,
    label,
    number,
    number_text,
    probability,
    stars_for,
    word,
)

_STAT_NAMES = {
    "r2": "R²",
    "r2_adjusted": "R² adjusted",
    "r2_within": "R² within",
    "r2_between": "R² between",
    "r2_overall": "R² overall",
    "rmse": "Root MSE",
    "corr_u_xb": "corr(u_i, Xb)",
    "sigma_u": "sigma_u",
    "sigma_e": "sigma_e",
    "rho": "rho",
    "theta_min": "theta, min",
    "theta_max": "theta, max",
    "rho_ar1": "AR(1) rho",
}
_BRIEF_STATS = ("r2", "r2_within", "sigma_u", "sigma_e", "rho_ar1")
_BENEATH = {"se": "Standard errors", "t": "t statistics", "p": "p-values"}


def visible_terms(result: Comparison, display: Display) -> list[str]:
    """Period dummies are summarised in one row, unless --show asks for them."""
    hidden = set() if display.show else set(result.period_terms)
    present = {term.term for model in result.models for term in model.terms}
    present |= {entry["term"] for model in result.models for entry in model.omitted}
    return [t for t in shown_terms(display.show, result.order) if t in present - hidden]


def _covariance_name(result: Comparison, model: ModelResult) -> str:
    spec = result.origin.spec
    by = " and ".join(spec.cluster) or "-".join(spec.id)
    return {
        "cluster": f"clustered by {by}",
        "classical": "classical",
        "hc1": "heteroskedasticity-robust (HC1)",
        "jackknife": f"jackknife by {by}",
        "bootstrap": f"bootstrap by {by} ({spec.reps} draws, seed {spec.seed}, BCa intervals)",
        "pcse": "panel-corrected",
        "dk": f"Driscoll-Kraay ({spec.lags} lags)",
    }[model.vcov]


def _covariance_note(result: Comparison) -> str:
    users: dict[str, list[str]] = {}
    for model in result.models:
        users.setdefault(_covariance_name(result, model), []).append(MODELS[model.model].title)
    usual, *others = sorted(users, key=lambda name: -len(users[name]))
    return (
        "; ".join([f"Covariance: {usual}", *(f"{', '.join(users[n])}: {n}" for n in others)]) + "."
    )


def _has_brackets(result: Comparison, model: ModelResult) -> bool:
    return model.model == "fevd" and result.origin.spec.fevd_se in ("iv", "greene")


def _footnotes(result: Comparison, display: Display, brackets: bool) -> list[str]:
    spec, notes = result.origin.spec, []
    for model in (model for model in result.models if model.model == "fevd"):
        ratios = {
            term.term: term.se / term.extra["se_stage3"]
            for term in model.terms
            if term.term not in ("_cons", "_delta") and term.extra["se_stage3"] > 0 and term.se > 0
        }
        if not _has_brackets(result, model):
            notes.append("FEVD's errors are those of its third stage, which are too small.")
        elif brackets and ratios:
            worst = max(ratios, key=ratios.__getitem__)
            notes.append(
                "Brackets: FEVD's third-stage errors, which are not valid; they understate by a "
                f"factor of up to {ratios[worst]:.1f} "
                f"({shown_name(worst, result.labels, display.labels)})."
            )
        if spec.fevd_se == "greene":
            notes.append("FEVD's errors for time-invariant terms follow Greene's equation 14.")
    if spec.instrumented:
        notes.append(
            f"Instrumented: {', '.join(spec.instrumented)}, by {', '.join(spec.instruments)}."
        )
    if spec.weights:
        notes.append(f"Weighted by {spec.weights}.")
    return notes + failure_lines(result)


def _beneath(term: TermResult, what: str, digits: int) -> Cell:
    if math.isnan(term.se):
        return Cell()
    if what == "p":
        return probability(term.p, digits, "()")
    if what != "ci":
        return number(term.stat if what == "t" else term.se, digits, "()")
    if math.isnan(term.ci_low):
        return ABSENT
    limits = (number_text(limit, digits) for limit in (term.ci_low, term.ci_high))
    return Cell(", ".join(limits), "right", brackets="()")


def _coefficient_rows(
    name: str, terms: Sequence[TermResult | None], brackets: Sequence[bool], what: str, digits: int
) -> list[Row]:
    below = [_beneath(term, what, digits) if term else Cell() for term in terms]
    third = [
        number(term.extra.get("se_stage3"), digits, "[]") if term and wanted else Cell()
        for term, wanted in zip(terms, brackets, strict=True)
    ]
    cells = [number(t.coef, digits, stars=stars_for(t.p)) if t else ABSENT for t in terms]
    extra = [row for row in (below, third) if any(cell.body for cell in row)]
    return [[label(name), *cells], *([Cell(), *row] for row in extra)]


def _find(terms: Sequence[TermResult], name: str) -> TermResult | None:
    return next((term for term in terms if term.term == name), None)


def _test_name(test: TestResult) -> str:
    if test.test == "wald":
        return f"F: {test.extra['hypothesis']}"
    return "DWH χ²" if test.test == "z_exogeneity" else f"1st-stage F, {test.extra['term']}"


def _method_rows(result: Comparison, terms: Sequence[str], digits: int) -> list[Row]:
    """Tests, shrinkage weights and the pretest's choice."""
    models, rows = result.models, list[Row]()
    for name in dict.fromkeys(map(_test_name, result.tests)):
        found = {test.extra["model"]: test for test in result.tests if _test_name(test) == name}
        tests = [found.get(model.model) for model in models]
        rows.append([label(name), *(number(test.stat if test else None, 2) for test in tests)])
        if not name.startswith("1st"):
            rows.append(
                [label("  p"), *(probability(test.p if test else None, digits) for test in tests)]
            )
    if any("chose_ht" in model.stats for model in models):
        choices: dict[float | None, Cell] = {None: ABSENT, 1: word("HT"), 0: word("Efficient")}
        rows.append([label("Pretest chose"), *(choices[m.stats.get("chose_ht")] for m in models)])
    for name in (term for term in terms if term in result.suspects):
        weights = [
            t.extra.get("weight_ht") if (t := _find(m.terms, name)) else None for m in models
        ]
        if any(weight is not None for weight in weights):
            rows.append([label(f"HT weight, {name}"), *(number(w, digits) for w in weights)])
    return rows


def _period_row(result: Comparison, model: ModelResult) -> Cell:
    return word("yes" if any(t.term in result.period_terms for t in model.terms) else "no")


def side_by_side(result: Comparison, display: Display) -> Table:
    models, spec = result.models, result.origin.spec
    what, digits = display.beneath or "se", 3 if display.digits is None else display.digits
    terms = visible_terms(result, display)
    brackets = [what == "se" and _has_brackets(result, model) for model in models]
    body: list[Row] = []
    for name in terms:
        found = [_find(model.terms, name) for model in models]
        exact = name == "_delta" and not any(term and term.se >= 0 for term in found)
        wanted = [bracket and not exact for bracket in brackets]
        shown = shown_name(name, result.labels, display.labels)
        body += _coefficient_rows(shown, found, wanted, what, digits)
    combinations: list[Row] = []
    for name in spec.lincom:
        found = [_find(model.lincom, name) for model in models]
        combinations += _coefficient_rows(name, found, [False] * len(models), what, digits)
    facts: list[Row] = []
    if spec.time_effects:
        facts.append([label("Time effects"), *(_period_row(result, model) for model in models)])
    facts.append([label("Observations"), *(count(model.n_obs) for model in models)])
    facts.append([label("Units"), *(count(model.n_groups) for model in models)])
    if spec.cluster:
        facts.append([label("Clusters"), *(count(m.stats.get("n_clusters")) for m in models)])
    for key in (key for key in _BRIEF_STATS if any(key in model.stats for model in models)):
        facts.append([label(_STAT_NAMES[key]), *(number(m.stats.get(key), digits) for m in models)])
    inside = _BENEATH.get(what, f"{spec.level:g}% intervals")
    legend = f"{inside} in parentheses. {_covariance_note(result)}"
    return Table(
        f"Dependent variable: {shown_name(result.outcome, result.labels, display.labels)}",
        ["", *(MODELS[model.model].title for model in models)],
        [body, combinations, facts, _method_rows(result, terms, digits)],
        [
            legend,
            "* p < 0.10, ** p < 0.05, *** p < 0.01.",
            *_footnotes(result, display, any(brackets)),
        ],
    )


def in_full(result: Comparison, display: Display) -> list[Table]:
    model, spec = result.models[0], result.origin.spec
    terms = [_find(model.terms, name) or name for name in visible_terms(result, display)]
    limits = [abs(limit) for t in model.terms for limit in (t.coef, t.ci_low, t.ci_high)]
    largest = max((limit for limit in limits if 1 <= limit < 1e7), default=1)
    digits = max(3, 7 - int(math.log10(largest))) if display.digits is None else display.digits
    brackets, has_weights = _has_brackets(result, model), model.model == "shrink"
    digits -= 2 * (has_weights and display.digits is None)

    def rows(term: TermResult | str) -> list[Row]:
        name = term if isinstance(term, str) else term.term
        first = label(shown_name(name, result.labels, display.labels))
        if isinstance(term, str):
            return [[first, word("omitted"), *[Cell()] * (5 + has_weights)]]
        cells = [first, number(term.coef, digits), number(term.se, digits), number(term.stat, 2)]
        cells += [probability(term.p), number(term.ci_low, digits), number(term.ci_high, digits)]
        cells += [number(term.extra.get("weight_ht"), 3)] * has_weights
        if not brackets or "se_stage3" not in term.extra:
            return [cells]
        return [
            cells,
            [Cell(), Cell(), number(term.extra["se_stage3"], digits, "[]"), *[Cell()] * 4],
        ]

    header = ["", "Coef.", "Std. err.", "z" if model.df is None else "t", "p"]
    header += [f"{spec.level:g}% low", f"{spec.level:g}% high", *["HT weight"] * has_weights]
    outcome = shown_name(result.outcome, result.labels, display.labels)
    coefficients = Table(
        f"{MODELS[model.model].title}. Dependent variable: {outcome}",
        header,
        [[row for term in group for row in rows(term)] for group in (terms, model.lincom)],
        [_covariance_note(result), *_footnotes(result, display, brackets)],
    )
    return [coefficients, _summary(result, model, 7 if display.digits is None else display.digits)]


def _summary(result: Comparison, model: ModelResult, digits: int) -> Table:
    stats, spec = model.stats, result.origin.spec
    dfs = stats["wald_df"], stats["wald_df_residual"] or "inf"
    left = [
        ("Observations", count(model.n_obs)),
        (f"Units ({'-'.join(spec.id)})", count(model.n_groups)),
        ("Rows a unit, min", count(stats["t_min"])),
        ("Rows a unit, mean", word(f"{stats['t_mean']:.1f}")),
        ("Rows a unit, max", count(stats["t_max"])),
        *([("Clusters", count(stats["n_clusters"]))] if "n_clusters" in stats else []),
        *([("Time effects", _period_row(result, model))] if spec.time_effects else []),
        (f"F({dfs[0]}, {dfs[1]})", word(number(stats["wald_f"], 2).text)),
        ("Prob > F", word(probability(stats["wald_p"], 4).text)),
    ]
    right = [
        (
            name,
            number(stats[key], digits if key in ("sigma_u", "sigma_e", "rho") else min(digits, 4)),
        )
        for key, name in _STAT_NAMES.items()
        if key in stats
    ]
    length = max(len(left), len(right))
    left, right = (side + [("", Cell())] * (length - len(side)) for side in (left, right))
    facts: list[Row] = [
        [label(a), b, label(c), d] for (a, b), (c, d) in zip(left, right, strict=True)
    ]
    methods: list[Row] = [
        [row[0], word(row[1].text), Cell(), Cell()]
        for row in _method_rows(result, [], 4)
        if not isinstance(row, str)
    ]
    return Table("", [], [facts, methods])
