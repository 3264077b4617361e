"""Square roots of cross-products, taken so that the condition number is not squared."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..passes.parallel import ordered_map

# A Cholesky pivot of p loses about 1/p² of the precision; below this, QR takes over.
_SMALLEST_PIVOT = 1e-2
_UNITS_AT_ONCE = 1 << 14


def unit_slices(count: int, step: int | None = None) -> list[slice]:
    """Runs of units small enough to work on in the processor's cache."""
    step = step or _UNITS_AT_ONCE
    return [slice(start, start + step) for start in range(0, count, step)]


def weighted_square_root(units: Array, weight: Array) -> Array:
    """The square root of Σ weight_i · u_i u_i', for (..., N, q) values."""

    def of_run(run: slice) -> Array:
        return square_root((units[..., run, :] * np.sqrt(weight[..., run, None])).mT)

    parts = list(ordered_map(of_run, unit_slices(units.shape[-2])))
    return parts[0] if len(parts) == 1 else stacked(parts)


def cholesky_root(gram: Array) -> Array | None:
    """The upper triangular R with R'R = gram, unless that would lose precision."""
    norms = np.sqrt(np.diagonal(gram, axis1=-2, axis2=-1))
    safe = np.where(norms > 0, norms, 1)
    correlation = gram / safe[..., None] / safe[..., None, :]
    diagonal = np.arange(gram.shape[-1])
    correlation[..., diagonal, diagonal] = 1
    try:
        root = np.linalg.cholesky(correlation).mT
    except np.linalg.LinAlgError:
        return None
    accurate = root[..., diagonal, diagonal].min(initial=1) > _SMALLEST_PIVOT
    return root * norms[..., None, :] if accurate else None


def square_root(columns: Array) -> Array:
    """A square R with R'R = AA', where A is (..., columns, rows)."""
    root = cholesky_root(columns @ columns.mT)
    return stacked([columns.mT]) if root is None else root


def stacked(roots: Sequence[Array]) -> Array:
    """The square root of the sum of several cross-products, from their square roots."""
    tall = roots[0] if len(roots) == 1 else np.concatenate(roots, axis=-2)
    short = tall.shape[-1] - tall.shape[-2]
    if short > 0:
        tall = np.concatenate([tall, np.zeros((*tall.shape[:-2], short, tall.shape[-1]))], axis=-2)
    return np.asarray(np.linalg.qr(tall, mode="r")) if tall.shape[-1] else tall[..., :0, :]
