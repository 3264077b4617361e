"""The rows of some columns, cluster by cluster, in little more room than their cross-products."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...panel.panel import Panel
from ...passes.blocks import Block
from ...passes.folds import collect

_NEVER_SHORTENED = 48  # rows; a QR for each of many small clusters would be slow


@dataclass(frozen=True, eq=False)
class ClusterRows:
    """A long cluster is replaced by the R of its QR, which has the same cross-products."""

    clusters: Array  # the increasing code of each row
    values: Array  # (rows, columns)

    @staticmethod
    def of(clusters: Array, values: Array) -> "ClusterRows":
        if (clusters[1:] < clusters[:-1]).any():
            order = np.argsort(clusters, kind="stable")
            clusters, values = clusters[order], values[order]
        starts, width = np.flatnonzero(np.diff(clusters, prepend=-1)), values.shape[1]
        ends, kept = np.append(starts[1:], len(clusters)), np.ones(len(clusters), bool)
        is_long = ends - starts > max(width, _NEVER_SHORTENED)
        for start, end in zip(starts[is_long], ends[is_long], strict=True):
            values[start : start + width] = np.linalg.qr(values[start:end], mode="r")
            kept[start + width : end] = False
        return (
            ClusterRows(clusters[kept], values[kept])
            if is_long.any()
            else ClusterRows(clusters, values)
        )

    def padded(self, codes: Array) -> Array:
        """(clusters, the most rows, columns) for some consecutive `codes`, filled with zeros."""
        first, last = np.searchsorted(self.clusters, [codes[0], codes[-1] + 1])
        own = self.clusters[first:last]
        place = np.arange(len(own)) - np.searchsorted(own, own)
        padded = np.zeros((len(codes), place.max(initial=0) + 1, self.values.shape[1]))
        padded[own - codes[0], place] = self.values[first:last]
        return padded


def cluster_count(panel: Panel) -> int:
    return panel.clusterings[0].size if panel.clusterings else panel.n_codes


def collected(panel: Panel, rows_of: Callable[[Block], tuple[Array, Array]]) -> ClusterRows:
    """`rows_of` gives the clusters and the (rows, columns) values that a block adds."""
    parts = collect(
        panel.varying_rows or panel.rows,
        lambda block: ClusterRows.of(*rows_of(block)),
        "Reducing clusters",
    )
    clusters, values = [part.clusters for part in parts], [part.values for part in parts]
    return ClusterRows.of(np.concatenate(clusters), np.concatenate(values))
