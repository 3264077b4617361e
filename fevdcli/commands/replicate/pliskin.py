"""Pliskin (1989): FE-IV needs the within transformation in both stages."""

from functools import partial

from ..simulate.designs import Pliskin
from ..simulate.parameters import SECOND_STAGE_ONLY
from ..simulate.summary import having
from ..simulate.views import draw_curves, result_tables
from .common import PaperFigure, Replication, Request, comparison_table

_REMARKS = [
    "The paper proves two limits and has no simulation, so the whole design is ours: "
    "y = x + 0.5w + a + e; the instrument is q = s + a; x = 0.5s + a + v; corr(v, e) = 0.5; "
    "all of a, s, w, v and e are standard normal; T = 5.",
    "Here his second limit is the within first-stage slope over the pooled one, 0.5/0.75.",
]


def run(request: Request) -> Replication:
    records = having(request.simulate("pliskin"), term="x")
    largest = having(records, n=max(record["n"] for record in records))
    limits = {
        "fe": ("Proposition 1: both stages", Pliskin.truth["x"]),
        SECOND_STAGE_ONLY: (
            "Proposition 2: second only",
            Pliskin.wrong_limit(largest[0]["strength"]),
        ),
    }
    found = []
    for record in largest:
        (name, limit), mean = limits[record["model"]], record["true"] + record["bias"]
        agrees = abs(mean - limit) <= 3 * record["bias_mcse"]
        found.append(PaperFigure(name, limit, mean, agrees, f"MC error {record['bias_mcse']:.4f}"))
    title = f"His limits beside our mean estimates at N {largest[0]['n']:,}"
    tables = [
        *result_tables(records, ["x"], "Pliskin", 95, request.digits),
        comparison_table(
            title, found, request.digits, "Agreement means within 3 Monte Carlo errors."
        ),
    ]
    return Replication(tables, found, _REMARKS, records, partial(draw_curves, records, ["x"], 95))
