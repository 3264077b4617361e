"""Reading GMM's instruments. Like lags, they come from rows that the sample may leave out."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..panel.histories import Histories
from ..panel.panel import Panel
from ..passes import progress
from ..passes.keys import Encoder
from ..terms.syntax import Node
from .ordering import unit_codes
from .sample import Sample

MAX_GMM_PERIODS = 2000
_ANNOUNCED_MEGABYTES = 1000


def read_histories(sample: Sample, panel: Panel, variables: Sequence[Node]) -> Histories:
    periods, units = panel.periods, sample.encoders[0]
    assert periods is not None
    line = periods.line("GMM")
    shape = panel.n_codes, int(line[panel.observed_periods[-1]]) + 1
    if shape[1] > MAX_GMM_PERIODS:
        raise InputError(
            f"GMM takes at most {MAX_GMM_PERIODS:,} periods, and {periods.column} spans "
            f"{shape[1]:,} steps of {periods.step}. If its values are unevenly spaced, add "
            "--calendar observed. If the panel is that long, use fevd fevd, whose bias is then "
            "negligible."
        )
    megabytes = 8 * (len(variables) + 1) * shape[0] * shape[1] >> 20
    what = f"GMM holds its instruments for {shape[0]:,} units in {shape[1]:,} periods."
    progress.holding(what, "Use fewer units.", megabytes, megabytes > _ANNOUNCED_MEGABYTES)
    values, in_sample = np.full((len(variables), *shape), np.nan), np.zeros(shape, bool)
    with progress.task("Reading the instruments", sample.source.n_rows) as advance:
        for selection in (one for one in sample.items("selections", advance) if one.count):
            batch, evaluator, keep = selection.batch, selection.evaluator, selection.keep
            # The sample's codes reach the other rows of its units by way of the batch's own.
            local = unit_codes(Encoder(units.columns), batch)
            code = np.full(local.max() + 1, -1)
            code[local[keep]] = units.encode([selection.keys(name) for name in units.columns])
            unit, period = code[local], line[periods.index(batch.keys(periods.column))]
            in_sample[unit[keep], period[keep]] = True
            is_placed = evaluator.rows_before(0) >= 0
            rows = np.flatnonzero(is_placed & (unit >= 0) & (period < shape[1]))
            for grid, node in zip(values, variables, strict=True):
                own = evaluator.numbers(node)[rows]
                grid[unit[rows], period[rows]] = np.where(np.isfinite(own), own, np.nan)
    return Histories(values, in_sample)
