"""Breusch, Ward, Nguyen and Kompas (2010): Table 1, and Figures 1 and 2."""

from functools import partial

from ...analysis.records import Comparison
from ...bundled import sample_path
from ...report.display import Display
from ...report.results import comparison_report
from ...spec import Spec
from ...workflow.jobs import Job
from ..compare.comparison import compared
from ..simulate.summary import Record, having
from ..simulate.views import draw_curves, rmse_table
from .common import PaperFigure, Replication, Request, claim, comparison_table

_X, _Z = ("lngdpim", "lngdpex", "lrer"), ("ldist", "border", "ll")
# Their FEVD column: each coefficient and its third-stage error.
_PUBLISHED = {
    "lngdpim": (0.68, 0.01),
    "lngdpex": (0.71, 0.01),
    "lrer": (0.13, 0.01),
    "ldist": (-1.41, 0.0),
    "border": (0.0, 0.0),
    "ll": (-0.23, 0.0),
    "_delta": (1.0, 0.0),
}
STRENGTHS = [0.15, 0.3, 0.45, 0.6]
ENDOGENEITY = [level / 10 for level in range(10)]
_ROUNDING = 1e-8
_FLAT = 0.05


def _fit(vcov: str, fevd_se: str) -> Comparison:
    spec = Spec("lnimports", ("pair",), x=_X, z=_Z, vcov=vcov, fevd_se=fevd_se)
    return compared(Job("compare", sample_path("trade"), spec))


def _theorems(result: Comparison) -> list[PaperFigure]:
    terms = {model.model: {term.term: term for term in model.terms} for model in result.models}
    fevd = terms["fevd"]

    def equal(text: str, model: str, names: tuple[str, ...]) -> PaperFigure:
        gap = max(abs(terms[model][name].coef / fevd[name].coef - 1) for name in names)
        return claim(
            text,
            gap < _ROUNDING,
            f"equal to {_ROUNDING:g}" if gap < _ROUNDING else f"{gap:.1e} apart",
        )

    def understated(text: str, names: tuple[str, ...]) -> PaperFigure:
        ratios = [fevd[name].se / fevd[name].extra["se_stage3"] for name in names]
        return claim(
            text,
            min(ratios) > 1,
            f"classical errors, by {min(ratios):.1f} to {max(ratios):.1f} times",
        )

    delta = fevd["_delta"].coef
    return [
        equal("Theorem 1, FEVD equals FE for X", "fe", _X),
        equal("Theorem 1, FEVD equals Stage 2 for Z", "stage2", _Z),
        claim("Theorem 1, δ is one", abs(delta - 1) < _ROUNDING, f"δ = {delta:.8f}"),
        understated("Theorem 2, third-stage errors for X are too small", _X),
        understated("Theorem 3, third-stage errors for Z are too small", _Z),
        equal("just-identified HT equals FE for X", "ht", _X),
    ]


def table1(request: Request) -> Replication:
    as_published, display = _fit("cluster", "stage3"), Display(digits=request.digits)
    (model,) = (one for one in as_published.models if one.model == "fevd")
    fevd = {term.term: term for term in model.terms}
    beside = [
        PaperFigure(f"FEVD {name} {field}", printed, getattr(fevd[name], field), None, digits=2)
        for name, pair in _PUBLISHED.items()
        for field, printed in zip(("coef", "se"), pair, strict=True)
    ]
    theorems = _theorems(_fit("classical", "iv"))
    tables = [
        *comparison_report(as_published, display).tables,
        comparison_table("Their real data beside our simulated data", beside, request.digits),
        comparison_table("The theorems, on the simulated panel", theorems, None),
    ]
    remarks = [
        "This is the layout of their Table 1 on fevd's simulated trade panel. Belke and Spies' "
        "data are not public, so no number here reproduces theirs. The panel's true coefficients "
        "were set near the published ones, which is the only reason they look alike."
    ]
    draw = comparison_report(_fit("cluster", "iv"), display).draw
    return Replication(tables, beside + theorems, remarks, draw=draw)


def _claims(records: list[Record]) -> list[PaperFigure]:
    def rmse(model: str, **setting: float) -> list[float]:
        return [record["rmse"] for record in having(records, model=model, **setting)]

    def flat(text: str, curves: list[list[float]]) -> PaperFigure:
        worst = max(max(curve) / min(curve) - 1 for curve in curves)
        return claim(text, worst < _FLAT, f"it varies by at most {worst:.1%}")

    cells = list(zip(*map(rmse, ("fevd", "ht", "pretest", "shrink")), strict=True))
    fevd_wins = sum(fevd < ht for fevd, ht, _, _ in cells)
    below_pretest = sum(shrink <= pretest for _, _, pretest, shrink in cells)
    below_both = sum(shrink < min(fevd, ht) for fevd, ht, _, shrink in cells)
    worst = max(shrink / min(fevd, ht) for fevd, ht, _, shrink in cells)
    exogenous = zip(
        *(rmse(m, endogeneity=0) for m in ("fevd", "ht", "pretest", "shrink")), strict=True
    )
    best_without = [fevd <= 1.01 * min(others) for fevd, *others in exogenous]
    of_all = f"of {len(cells)} settings"
    return [
        flat(
            "HT's RMSE does not change with the endogeneity",
            [rmse("ht", strength=s) for s in STRENGTHS],
        ),
        flat(
            "FEVD's RMSE does not change with the strength",
            [rmse("fevd", endogeneity=e) for e in ENDOGENEITY],
        ),
        claim(
            "neither FEVD nor HT dominates",
            0 < fevd_wins < len(cells),
            f"FEVD is lower in {fevd_wins} {of_all}",
        ),
        claim(
            "without endogeneity FEVD is best",
            all(best_without),
            f"within 1%, at {sum(best_without)} of 4 strengths",
        ),
        claim("shrinkage is often below both", below_both > 0, f"in {below_both} {of_all}"),
        claim(
            "shrinkage dominates the pretest",
            below_pretest == len(cells),
            f"lower in {below_pretest} {of_all}",
        ),
        claim(
            "shrinkage is never much worse than the better of the two",
            worst < 1.5,
            f"up to {worst:.1f} times its RMSE; we read much as 1.5",
        ),
    ]


def figure(number: int, n: int, t: int, request: Request) -> Replication:
    records = request.simulate("breusch", n=[n], t=[t], strength=STRENGTHS, endogeneity=ENDOGENEITY)
    records = having(records, term="z3")
    claims = _claims(records)
    tables = [
        rmse_table(
            records, f"Breusch et al., Figure {number}: RMSE of z3, N {n}, T {t}", request.digits
        ),
        comparison_table(f"Their claims about Figure 1, at N {n} and T {t}", claims, None),
    ]
    remarks = [
        "Their text gives no values from the figure, so its claims are checked instead.",
        "Chosen here: endogeneity from 0 to 0.9 in steps of 0.1; each x has unit means of variance "
        "1 and within deviations of variance 1; z3 is the normal quantiles.",
        "The effect is u = ρ(z3 − s·mean(x1))/(1 − s²) + noise, so that it is tied to z3 alone.",
    ]
    return Replication(
        tables, claims, remarks, records, partial(draw_curves, records, ["z3"], None)
    )
