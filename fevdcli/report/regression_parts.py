"""The rows beneath the coefficients that both kinds of regression table share."""

from collections.abc import Sequence

from ..analysis.records import ModelResult, Number, TestResult
from .display import STATISTICS, Display
from .lineup import Lineup, find_term
from .table import ABSENT, Cell, count, label, number, probability, word

_COUNTS = ("n_obs", "n_groups", "n_clusters", "df_absorbed")
_STRENGTHS = {"first_stage": "1st-stage F", "conditional_first_stage": "Conditional F"}
_TESTS = _STRENGTHS | {"z_exogeneity": "DWH χ²", "anderson_rubin": "Anderson-Rubin F"}
_TESTS["serial_dynamic"] = "Serial correlation z"
LONG_RUN = "Long-run effects"


def _yes_no(condition: bool) -> Cell:
    return word("yes" if condition else "no")


def effect_rows(lineup: Lineup, display: Display) -> list[list[Cell]]:
    """What each column controls for without showing it, and whether it is corrected."""
    columns, rows = lineup.columns, []
    for effect, held in lineup.effects.rows(lineup.visible_terms(display)).items():
        name = "Time" if effect is None else lineup.labels.get(effect) or effect.replace("#", " × ")
        rows.append([label(f"{name} effects"), *map(_yes_no, held)])
    if any(column.model.bias_corrected for column in columns):
        rows.append([label("Bias-corrected"), *(_yes_no(c.model.bias_corrected) for c in columns)])
    return rows


def shown_stats(model: ModelResult) -> dict[str, Number]:
    """`r2_within` counts absorbed effects as part of the fit, so `r2_net` takes its place."""
    hidden = "r2_within" if "r2_net" in model.stats else None
    return {key: value for key, value in model.stats.items() if key != hidden}


def _statistic(model: ModelResult, key: str, digits: int) -> Cell:
    value = {"n_obs": model.n_obs, "n_groups": model.n_groups, **shown_stats(model)}.get(key)
    if key in _COUNTS:
        return count(value)
    return probability(value, digits) if key == "wald_p" else number(value, digits)


def statistic_rows(lineup: Lineup, keys: Sequence[str], digits: int) -> list[list[Cell]]:
    models = [column.model for column in lineup.columns]
    if "r2_within" in keys and any({"r2_within", "r2_net"} <= m.stats.keys() for m in models):
        kept = ["r2_within"] if any("r2_within" in shown_stats(m) for m in models) else []
        expanded = ([*kept, "r2_net"] if key == "r2_within" else [key] for key in keys)
        keys = list(dict.fromkeys(key for some in expanded for key in some))
    return [
        [label(STATISTICS[key]), *(_statistic(c.model, key, digits) for c in lineup.columns)]
        for key in keys
        if key in STATISTICS
    ]


def _test_name(lineup: Lineup, test: TestResult) -> str:
    if "hypothesis" in test.extra:
        return f"F: {test.extra['hypothesis']}"
    terms = test.extra.get("term") or []
    names = map(lineup.name, [terms] if isinstance(terms, str) else terms)
    return ", ".join([_TESTS.get(test.test, test.test), *names])


def method_rows(lineup: Lineup, terms: Sequence[str], digits: int) -> list[list[Cell]]:
    """Tests, shrinkage weights and the pretest's choice."""
    models, rows = [column.model for column in lineup.columns], []
    by_name = [{_test_name(lineup, t): t for t in column.tests} for column in lineup.columns]
    for name in dict.fromkeys(name for own in by_name for name in own):
        tests = [own.get(name) for own in by_name]
        rows.append([label(name), *(number(test.stat if test else None, 2) for test in tests)])
        if not any(test and test.test in _STRENGTHS for test in tests):
            rows.append([label("  p"), *(probability(t.p if t else None, digits) for t in tests)])
    if any("chose_ht" in model.stats for model in models):
        choices: dict[float | None, Cell] = {None: ABSENT, 1: word("HT"), 0: word("Efficient")}
        rows.append([label("Pretest chose"), *(choices[m.stats.get("chose_ht")] for m in models)])
    suspects = {term for column in lineup.columns for term in column.analysis.suspects}
    for name in (term for term in terms if term in suspects):
        weights = [
            t.extra.get("weight_ht") if (t := find_term(m.terms, name)) else None for m in models
        ]
        if any(weight is not None for weight in weights):
            stub = label(f"HT weight, {lineup.name(name)}")
            rows.append([stub, *(number(weight, digits) for weight in weights)])
    return rows
