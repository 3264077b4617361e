"""Plümper and Troeger (2007): the five estimators of Table 1, and the thresholds of Figure 4."""

import math
from dataclasses import replace
from functools import partial
from statistics import fmean
from typing import Any

from ...report.figure import panels, series_style
from ...report.table import Row, Table, label, number
from ..describe.variation import THRESHOLDS
from ..simulate.designs import DESIGNS
from ..simulate.summary import Record, having, overtaking
from ..simulate.views import title_of
from .common import PaperFigure, Replication, Request, claim, comparison_table

_DESIGN = "pluemper-troeger"
_MODELS = DESIGNS[_DESIGN].models
_VARIANTS = {False: "u redrawn", True: "moments fixed"}
_OVER_ROWS = "over all rows"
_CORRELATIONS = [0, 0.15, 0.3, 0.5, 0.65, 0.8]
_RATIOS = [0.1, 0.3, 0.6, 1, 1.5, 2, 3, 4.5, 8]
_AS_GOOD = 1.1  # their own margin for highlighting an estimator
_CLOSE = 0.25
_REMARKS = [
    "Our copy of the paper lacks its equations and tables. Chosen here: the coefficients of "
    "Breusch et al.'s equation 23, who kept close to this design; standard normal regressors and "
    "u; corr(x3, u) = 0.3; a between SD of 1.2 for a rarely changing z3, as in their Figure 2.",
    "The text calls e standard normal and also fixes R² at 50%. Both cannot hold with these "
    "coefficients; we keep the R².",
    "With moments fixed, u is made exactly orthogonal to the exogenous regressors in every draw, "
    "as Breusch et al. report of the original code. That takes the unit effect out of the "
    "sampling error, and so favours FEVD.",
    "No x is related to z3 here, so HT has no relevant instrument. Its RMSE then has no finite "
    "mean and changes with the seed.",
    "The paper does not state which corr(z3, u) it means where z3 changes over time. Between unit "
    "means is how fevd simulate takes it. Over all rows, z3's within variation counts too, so the "
    "same figure needs a higher correlation between the means. Ratios at which that would be above "
    "1 are left out, and a threshold that is the lowest ratio left is marked 'or less'.",
    "Rarely changing z follows fevd's own convention, which may differ from xtfevd's.",
]


def _average(records: list[Record], key: str, **wanted: Any) -> float:
    found = having(records, **wanted)
    return fmean(abs(record[key]) for record in found) if found else math.nan


def _five_estimators(records: list[Record], digits: int) -> Table:
    sections: list[list[Row]] = [
        [
            [
                label(f"{title_of(model)}, {variant}"),
                *(
                    number(
                        _average(records, key, model=model, term=term, fixed_moments=fixed), digits
                    )
                    for key in ("rmse", "bias")
                    for term in ("x3", "z3")
                ),
            ]
            for model in _MODELS
        ]
        for fixed, variant in _VARIANTS.items()
    ]
    header = ["", "RMSE x3", "RMSE z3", "|Bias| x3", "|Bias| z3"]
    return Table(
        "Table 1: averages over corr(z3, u) = 0, 0.1, ..., 0.9; N 30, T 20", header, sections
    )


def _claims(records: list[Record], fixed: bool) -> list[PaperFigure]:
    def rmse(term: str, *models: str) -> list[float]:
        return [_average(records, "rmse", model=m, term=term, fixed_moments=fixed) for m in models]

    def ratio(text: str, values: list[float], holds_below: bool) -> PaperFigure:
        found = max(values) / min(values) if holds_below else min(values[1:]) / values[0]
        holds = (found < _AS_GOOD) == holds_below
        return claim(f"{text}, {_VARIANTS[fixed]}", holds, f"RMSE ratio {found:.2f}")

    return [
        ratio("FEVD, FE and HT do equally well on x3", rmse("x3", "fevd", "fe", "ht"), True),
        ratio("POLS and RE do worse than FEVD on x3", rmse("x3", "fevd", "pols", "re"), False),
        ratio("FEVD, POLS and RE do equally well on z3", rmse("z3", "fevd", "pols", "re"), True),
        ratio("HT does worse than FEVD on z3", rmse("z3", "fevd", "ht"), False),
    ]


def _between_units(correlation: float, ratio: float) -> float:
    """The correlation of z3's unit means with u that gives this one over all the rows."""
    return correlation * math.hypot(1, 1 / ratio)


def _over_all_rows(request: Request, fixed: bool) -> list[Record]:
    """`endogeneity` is the correlation between units, as in every other record."""
    records = []
    for ratio in _RATIOS:
        possible = {_between_units(c, ratio): c for c in _CORRELATIONS}
        possible = {between: c for between, c in possible.items() if between <= 1}
        found = _rarely_changing(request, fixed, list(possible), [ratio])
        records += [r | {"correlation_over_rows": possible[r["endogeneity"]]} for r in found]
    return records


def _rarely_changing(
    request: Request, fixed: bool, correlations: list[float], ratios: list[float]
) -> list[Record]:
    grid = {"endogeneity": correlations, "ratio": ratios, "models": ("fe", "fevd")}
    found = request.simulate(_DESIGN, fixed_moments=fixed, vcov=("classical",), **grid)
    return having(found, term="z3")


def _threshold(correlation: float, variant: str, records: list[Record]) -> PaperFigure:
    paper, ours = THRESHOLDS.get(correlation), overtaking(records, "ratio", "fevd", "fe")
    agrees = None if paper is None else ours is not None and abs(ours / paper - 1) <= _CLOSE
    lowest = min(record["ratio"] for record in records)
    remark = {None: f"above {_RATIOS[-1]}", lowest: "or less"}.get(ours, "")
    return PaperFigure(f"corr {correlation:g}, {variant}", paper, ours, agrees, remark, 1)


def _draw(curves: dict[tuple[str, str], list[PaperFigure]], figure: Any) -> None:
    (panel,) = panels(figure, 1, 4.8, 3)
    for index, ((reading, variant), curve) in enumerate(curves.items()):
        values = [math.nan if point.ours is None else point.ours for point in curve]
        panel.plot(
            _CORRELATIONS, values, label=f"{reading.capitalize()}, {variant}", **series_style(index)
        )
    panel.plot(
        list(THRESHOLDS), list(THRESHOLDS.values()), "k*", markersize=10, label="The paper's text"
    )
    panel.set(
        xlabel="corr(z3, u)",
        ylabel="Between/within ratio above which FEVD beats FE",
        ylim=(0, None),
    )
    panel.legend()


def run(request: Request) -> Replication:
    invariant, between_units, over_rows = [], [], []
    for fixed in _VARIANTS:
        settings = {"fixed_moments": fixed, "vcov": ("classical",)}
        invariant += request.simulate(_DESIGN, endogeneity=[n / 10 for n in range(10)], **settings)
        between_units += _rarely_changing(request, fixed, _CORRELATIONS, _RATIOS)
        over_rows += _over_all_rows(request, fixed)
    readings = {
        "between unit means": ("endogeneity", between_units),
        _OVER_ROWS: ("correlation_over_rows", over_rows),
    }
    curves = {
        (reading, variant): [
            _threshold(c, variant, having(records, fixed_moments=fixed, **{key: c}))
            for c in _CORRELATIONS
        ]
        for reading, (key, records) in readings.items()
        for fixed, variant in _VARIANTS.items()
    }
    claims = [one for fixed in _VARIANTS for one in _claims(invariant, fixed)]
    tables = [
        _five_estimators(invariant, 3 if request.digits is None else request.digits),
        comparison_table(
            "What their text says of Table 1",
            claims,
            None,
            "Equal means within 10%, their own margin.",
        ),
    ]
    for reading in readings:
        points = [point for variant in _VARIANTS.values() for point in curves[reading, variant]]
        tables.append(
            comparison_table(
                f"Figure 4, with corr(z3, u) {reading}: the between/within ratio above which "
                "FEVD beats FE",
                points,
                request.digits,
                f"Interpolated on a grid of ratios. Agreement means within {_CLOSE:.0%}.",
            )
        )
    thresholds = [
        replace(point, quantity=f"{point.quantity}, {reading}") if reading == _OVER_ROWS else point
        for (reading, _), curve in curves.items()
        for point in curve
    ]
    results = [r for r in invariant if r["term"] in ("x3", "z3")] + between_units + over_rows
    return Replication(tables, claims + thresholds, _REMARKS, results, partial(_draw, curves))
