"""Square roots of cross-products, taken so that the condition number is not squared."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..passes.parallel import ordered_map
from ..passes.tiles import triangle

# A Cholesky pivot of p loses about 1/p² of the precision; below this, QR takes over.
_SMALLEST_PIVOT = 1e-2
_UNITS_AT_ONCE = 1 << 14
_RUN_ROWS = 512
_NARROW_COLUMNS = 22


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


def cross_product(columns: Array) -> Array:
    """AA', where A is (..., columns, rows)."""
    width, runs = columns.shape[-2], columns.shape[-1] // _RUN_ROWS
    if columns.ndim > 2 or runs < 8 or not 1 < width <= _NARROW_COLUMNS:
        return np.asarray(columns @ columns.mT)
    # One long product with a small result holds the GIL, and BLAS's symmetric routine is slow
    # on so few columns. Short runs, with a column held back, avoid both.
    cut = runs * _RUN_ROWS
    pieces = columns[:, :cut].reshape(width, runs, _RUN_ROWS).swapaxes(0, 1)
    gram = np.empty((width, width))
    np.sum(pieces[:, :-1] @ pieces.mT, axis=0, out=gram[:-1])
    gram[-1, -1] = columns[-1, :cut] @ columns[-1, :cut]
    first, second = triangle(width)
    gram[second, first] = gram[first, second]
    return np.asarray(gram + columns[:, cut:] @ columns[:, cut:].T)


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


def eigen_root(gram: Array, smallest: float = 0) -> Array:
    """A square R with R'R = gram, where that may be singular. Eigenvalues up to `smallest` are
    taken as zero."""
    values, vectors = np.linalg.eigh(gram)
    return np.asarray(np.sqrt(np.where(values > smallest, values, 0))[..., None] * vectors.mT)


def square_root(columns: Array) -> Array:
    """A square R with R'R = AA', where A is (..., columns, rows)."""
    root = cholesky_root(cross_product(columns))
    return stacked([columns.mT]) if root is None else root


def stacked(roots: Sequence[Array]) -> Array:
    """The square root of the sum of several cross-products, from their square roots."""
    tall = roots[0] if len(roots) == 1 else np.concatenate(roots, axis=-2)
    short = tall.shape[-1] - tall.shape[-2]
    if short > 0:
        tall = np.concatenate([tall, np.zeros((*tall.shape[:-2], short, tall.shape[-1]))], axis=-2)
    return np.asarray(np.linalg.qr(tall, mode="r")) if tall.shape[-1] else tall[..., :0, :]
