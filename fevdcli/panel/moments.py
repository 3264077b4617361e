"""The three small things that every estimator is a function of.

Arrays may have leading axes: one entry for each bootstrap or Monte Carlo draw.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..passes.blocks import Block
from ..passes.folds import as_run
from ..passes.parallel import ordered_map
from .square_roots import unit_slices, weighted_square_root

CONSTANT = -1  # the last column
INVARIANT_RATIO = 1e-6
_DOUBLE_ROUNDING = 4 * np.finfo(np.float64).eps
_SINGLE_ROUNDING = float(np.finfo(np.float32).eps)
_ACCUMULATED_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Moments:
    within: Array  # (m, m): R'R is the within cross-product
    means: Array  # (N, m): unit means less `centre`, and 1 for the constant
    size: Array  # (N,): T_i, or the sum of squares of the unit's column of ones
    rows: Array  # (N,)
    copies: Array  # (N,): how often each unit counts; 1 except in resampling
    centre: Array  # (m,): the grand mean of the blocks' values
    origin: Array  # (m,): the grand mean in the file's own terms
    noise: Array  # (m,): how much of a value can be rounding error
    varying: Array  # (m,): False for time-invariant columns
    by_period: Array | None = None  # (N, T, m): within deviations, for balanced panels

    @property
    def width(self) -> int:
        return self.means.shape[-1]

    @property
    def shift(self) -> Array:
        """What was taken off each column as it was read."""
        return (self.origin - self.centre)[..., :-1]

    @cached_property
    def n_rows(self) -> Array:
        return self.copies @ self.rows

    @cached_property
    def n_units(self) -> Array:
        return self.copies.sum(axis=-1)

    @cached_property
    def rows_a_unit(self) -> tuple[int, float, int]:
        """The fewest, the mean and the most, of the units that have rows."""
        rows = self.rows[self.rows > 0]
        return int(rows.min()), float(rows.mean()), int(rows.max())

    @cached_property
    def weight(self) -> Array:
        return self.copies * self.size

    @cached_property
    def total_weight(self) -> Array:
        return self.weight.sum(axis=-1)

    @cached_property
    def between(self) -> Array:
        """(m, m): the square root of the cross-product of the unit means, weighted by size."""
        return self.between_root(self.weight)

    @property
    def lengths(self) -> Array:
        """(m,): of each centred column."""
        return np.asarray(np.linalg.norm(np.vstack([self.within, self.between]), axis=0))

    def means_as_read(self, columns: Sequence[int]) -> Array:
        """The unit means of some columns in the file's own terms, which are not centred."""
        return self.means[..., list(columns)] + self.origin[..., None, list(columns)]

    def between_root(self, weight: Array) -> Array:
        return weighted_square_root(self.means, weight)

    @cached_property
    def grand_mean(self) -> Array:
        """Zero but for rounding, unless the units have been resampled."""
        total = (self.between[..., CONSTANT][..., None, :] @ self.between)[..., 0, :]
        return total / self.total_weight[..., None]

    def varying_only(self, varying: Array) -> "Moments":
        """With the other columns taken as time-invariant, whatever rounding left in them."""
        varying = varying & self.varying
        return replace(self, within=self.within * varying, varying=varying)

    def deviations(self, block: Block) -> Array:
        """A block's rows less their unit means, in the varying columns."""
        columns = np.flatnonzero(self.varying)
        where = as_run(block.units.codes)
        means = (
            self.means[..., where, :] if isinstance(where, slice) else self.means.take(where, -2)
        )
        # One product picks the columns, transposes them, and adds the centre by the constant.
        picker = (
            np.eye(self.width)[columns]
            + self.centre[..., columns, None] * np.eye(self.width)[CONSTANT]
        )
        of_rows = block.scaled(block.units.broadcast(picker @ means.mT))
        run = as_run(columns)
        return np.subtract(block.values[..., run, :], of_rows, out=of_rows)


def centred_moments(
    within: Array,
    means: Array,
    size: Array,
    rows: Array,
    shift: Array,
    is_float32: Array,
    varying: Array | None = None,
) -> Moments:
    """Finish a reduction. `means` has a spare last column, and is centred in place.

    `shift` was taken off the values when they were read; `is_float32` marks float32 columns.
    Which columns are `varying` is judged here unless it is known.
    """
    total = size.sum()
    centre = size @ means / total
    centre[..., CONSTANT] = 0

    def centred_squares(run: slice) -> Array:
        own = means[..., run, :]
        own -= centre[..., None, :]
        own[..., CONSTANT] = 1
        return np.asarray(size[run] @ np.square(own))

    between_squares = np.sum(list(ordered_map(centred_squares, unit_slices(len(size)))), axis=0)
    between_squares[..., CONSTANT] = 0
    within = np.pad(within, [(0, 0)] * (within.ndim - 2) + [(0, 1), (0, 1)])
    within_sd = np.sqrt((within**2).sum(axis=-2) / total)
    sd = np.sqrt(within_sd**2 + between_squares / total)
    if not np.isfinite(sd).all():
        raise InputError("A variable is too large to square (beyond about 1e150). Rescale it.")
    origin = centre + np.append(shift, 0)
    magnitude = np.hypot(origin, sd)
    noise = _DOUBLE_ROUNDING * magnitude + _ACCUMULATED_ROUNDING * sd
    if varying is None:
        moves = within_sd > np.maximum(INVARIANT_RATIO * sd, noise)
        varying = moves.reshape(-1, moves.shape[-1]).any(axis=0)
    # The cap keeps a float32 variable with small but real changes from passing for rounding.
    coarse = np.minimum(_SINGLE_ROUNDING * magnitude, 1e-3 * np.where(varying, within_sd, sd))
    noise = noise + np.append(is_float32, False) * coarse
    copies = (rows > 0).astype(float)
    size = np.where(rows > 0, size, 1)
    return Moments(within * varying, means, size, rows, copies, centre, origin, noise, varying)
