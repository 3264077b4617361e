"""What the replications share: a paper's figure beside ours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

from ...report.documents import document, plain
from ...report.table import Report, Row, Table, label, number, word
from ...spec import DEFAULT_SEED
from ..simulate.experiment import DrawMapper
from ..simulate.grid import of_design
from ..simulate.parameters import DEFAULT_REPS, ReplicationSpec, SimulationSpec
from ..simulate.summary import Record


@dataclass(frozen=True)
class PaperFigure:
    quantity: str
    paper: float | None
    ours: float | None
    agrees: bool | None  # None where the two cannot be compared
    remark: str = ""
    digits: int = 3


@dataclass(frozen=True)
class Request:
    reps: int
    seed: int
    digits: int | None
    map_draws: DrawMapper | None

    def simulate(self, design: str, **settings: Any) -> list[Record]:
        lists: dict[str, Any] = {
            k: tuple(map(str, v)) if isinstance(v, list) else v for k, v in settings.items()
        }
        spec = SimulationSpec(design, reps=self.reps, seed=self.seed, **lists)
        return of_design(spec).run(self.map_draws)[0]


@dataclass(frozen=True)
class Replication:
    tables: list[Table]
    comparisons: list[PaperFigure]
    remarks: list[str]  # design values that we chose, and disagreements
    results: list[Record] = field(default_factory=list)
    draw: Callable[[Any], None] | None = None


@dataclass(frozen=True)
class Paper:
    run: Callable[[Request], Replication]
    is_random: bool = True
    is_experiment: bool = True
    has_figure: bool = True

    def report(
        self, spec: ReplicationSpec, digits: int | None, map_draws: DrawMapper | None
    ) -> Report:
        seed = DEFAULT_SEED if spec.seed is None else spec.seed
        request = Request(spec.reps or DEFAULT_REPS, seed, digits, map_draws)
        spec = replace(spec, reps=request.reps, seed=seed) if self.is_random else spec
        replication = self.run(request)
        compared = [
            {k: v for k, v in plain(c).items() if k != "digits"} for c in replication.comparisons
        ]
        parts = {
            "comparisons": compared,
            "results": replication.results,
            "notes": replication.remarks,
        }
        tables = [*replication.tables, Table("Remarks", [], [replication.remarks])]
        rows = plain(replication.results) or compared
        return Report(
            document("replicate", spec, None, **parts), rows, tables, (), replication.draw
        )


def as_printed(quantity: str, printed: str, ours: Any, remark: str = "") -> PaperFigure:
    """Agreement to the last printed digit, or to float32 precision, in which Stata keeps data."""
    digits = -int(Decimal(printed).as_tuple().exponent)
    tolerance = max(0.51 * 10**-digits, 2e-6 * abs(ours))
    agrees = bool(abs(float(printed) - ours) <= tolerance)
    return PaperFigure(quantity, float(printed), ours, agrees, remark, digits)


def claim(text: str, holds: bool, evidence: str) -> PaperFigure:
    return PaperFigure(text, None, None, bool(holds), evidence)


def comparison_table(
    title: str, found: Sequence[PaperFigure], digits: int | None, *notes: str
) -> Table:
    verdicts = {True: "yes", False: "NO", None: ""}
    if all(one.paper is None and one.ours is None for one in found):
        lines = [
            f"{'Holds' if c.agrees else 'Does NOT hold'}: {c.quantity} ({c.remark})." for c in found
        ]
        return Table(title, [], [lines], notes)
    rows: list[Row] = [
        [
            label(one.quantity),
            number(one.paper, one.digits),
            number(one.ours, one.digits if digits is None else digits),
            word(verdicts[one.agrees]),
            label(one.remark),
        ]
        for one in found
    ]
    return Table(title, ["", "Paper", "Ours", "Agrees", ""], [rows], notes)
