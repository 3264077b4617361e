"""The coefficients that could not be estimated without some one cluster.

Such a cluster has leverage 1 in some direction, so the leverages of its rows add up to 1 or more.
Those of all the rows add up to the number of regressors, so few clusters need a closer look.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Array
from ...inference.groupings import Groupings
from ...panel.panel import Panel
from ...panel.square_roots import unit_slices
from ...passes.blocks import Block, Groups
from ...passes.folds import Total
from ..regression import ErrorSource, Regression
from ..space import Space
from .cluster_rows import ClusterRows, cluster_count, collected
from .leverage import FULL_LEVERAGE, HatBasis, influence_and_regressors, rows_on

LONE_SHARE = 1e-8  # of a coefficient's variance
_CELLS_AT_ONCE = 1 << 20


def rests_on_one_cluster(sources: Sequence[ErrorSource], groups: Groupings) -> Array:
    found = np.zeros(len(sources[0].decides), bool)
    for source in sources:
        key = (rests_on_one_cluster, source.regression)
        if key not in groups.shared:
            groups.shared[key] = _lone_influence(groups.panel, source.regression, source.per_unit)
        lone = np.square(groups.shared[key] @ source.on_own_coefficients).sum(axis=0)
        whole = np.square(source.space.embed(source.influence)).sum(axis=0)
        found |= source.decides & (lone > LONE_SHARE * whole)
    return found


def _lone_influence(panel: Panel, regression: Regression, per_unit: bool) -> Array:
    """(directions, K): the influence along each direction that one cluster fits exactly."""
    space, columns = regression.space, influence_and_regressors(regression)
    basis = HatBasis.of(space.embed(columns))
    rows = (_suspect_units if per_unit else _suspect_rows)(panel, space, columns @ basis.to_U)
    found = [np.zeros((0, len(basis.signs)))]
    for run in basis.runs(rows.clusters.max(initial=-1) + 1):
        leverages, directions = basis.directions(rows.padded(run))
        found.append(directions.mT[leverages > FULL_LEVERAGE])
    return np.asarray(np.concatenate(found) @ basis.influence)


def _suspect_units(panel: Panel, space: Space, U: Array) -> ClusterRows:
    values = space.unit_values(U) * np.sqrt(space.weight[:, None])
    clusters = panel.cluster_of_unit
    is_suspect = np.bincount(clusters, np.vecdot(values, values)) > FULL_LEVERAGE
    chosen = is_suspect[clusters]
    return ClusterRows.of(np.cumsum(is_suspect)[clusters[chosen]] - 1, values[chosen])


def _suspect_rows(panel: Panel, space: Space, U: Array) -> ClusterRows:
    count = cluster_count(panel)

    def leverages(block: Block) -> Iterator[Total]:
        pieces = map(block.take, unit_slices(len(block), max(1, _CELLS_AT_ONCE // len(U))))
        of_rows = [np.square(rows_on(space, U, piece)[1]).sum(axis=1) for piece in pieces]
        yield Total(np.concatenate(of_rows), Groups(block.cluster), count)

    is_suspect = panel.sums(leverages, "Summing leverages")[0] > FULL_LEVERAGE
    number, nothing = np.cumsum(is_suspect) - 1, (np.zeros(0, int), np.zeros((0, U.shape[1])))

    def of_suspects(block: Block) -> tuple[Array, Array]:
        chosen = np.flatnonzero(is_suspect[block.cluster])
        clusters, values = rows_on(space, U, block.take(chosen)) if len(chosen) else nothing
        return number[clusters], values

    return collected(panel, of_suspects) if is_suspect.any() else ClusterRows(*nothing)
