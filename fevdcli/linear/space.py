"""Columns of n rows, written as a few numbers.

Every column that an estimator uses has the form

    row value = (within deviations)·a + ones · scale_i · (unit-level values)·u

so the *loadings* [a; u] describe it, and the moments give the inner product of any two.
A model is then a choice of `scale` (1 for pooled, 1 − θ_i for GLS) and of loadings.
docs/development.md works through an example.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..algebra import hstack
from ..arrays import Array
from ..panel.moments import CONSTANT, Moments
from ..panel.square_roots import weighted_square_root
from ..passes.blocks import Block

_CONSTANT_ROUNDING = 1e-14  # what projecting one multiple of the constant on another can leave


@dataclass(frozen=True, eq=False)
class Space:
    moments: Moments
    units: Array  # (N, q): the unit means, then any further unit-level columns
    scale: Array  # (N,)
    sources: Sequence[int] = ()  # the variable behind each further column

    @property
    def n_within(self) -> int:
        """Where the within loadings end and the unit-level ones begin."""
        return self.moments.width

    @property
    def dimension(self) -> int:
        return self.n_within + self.units.shape[-1]

    @cached_property
    def weight(self) -> Array:
        return self.moments.weight * self.scale**2

    @cached_property
    def total_weight(self) -> Array:
        return self.weight.sum(axis=-1)

    @cached_property
    def _between_root(self) -> Array:
        if self.units is not self.moments.means:
            return weighted_square_root(self.units, self.weight)
        if np.ptp(self.scale, axis=-1).any():
            return self.moments.between_root(self.weight)
        return self.moments.between * self.scale[..., :1, None]  # as in a balanced panel

    def _select(self, places: Sequence[int] | Array) -> Array:
        loadings = np.zeros((self.dimension, len(places)))
        loadings[np.asarray(places, int), np.arange(len(places))] = 1
        return loadings

    def within(self, columns: Sequence[int]) -> Array:
        """Q times each column."""
        places = np.asarray(columns, int) % self.n_within
        return self._select(places) * self.moments.varying[places]

    def between(self, columns: Sequence[int]) -> Array:
        """P times each column, centred, times the scale."""
        return self._select(np.asarray(columns, int) % self.n_within + self.n_within)

    def whole(self, columns: Sequence[int]) -> Array:
        return self.within(columns) + self.between(columns)

    def further(self) -> Array:
        return self._select(np.arange(2 * self.n_within, self.dimension))

    def constants(self, values: Array) -> Array:
        """Columns that are the constant times each of `values`."""
        return self.between([CONSTANT]) * values[..., None, :]

    def within_part(self, loadings: Array) -> Array:
        return loadings * (np.arange(self.dimension) < self.n_within)[:, None]

    def embed(self, loadings: Array) -> Array:
        """Short columns with the same inner products as the n-row ones."""
        within = self.moments.within @ loadings[..., : self.n_within, :]
        between = self._between_root @ loadings[..., self.n_within :, :]
        return hstack(within.mT, between.mT).mT

    def inner(self, left: Array, right: Array) -> Array:
        return self.embed(left).mT @ self.embed(right)

    def noise(self, loadings: Array) -> Array:
        """The length that rounding error alone could give each column."""
        level = self.moments.noise**2
        between = level[..., [*range(self.n_within), *self.sources]]
        between[..., self.n_within + CONSTANT] = _CONSTANT_ROUNDING**2
        # A second constant is collinear with the first where the scale is the same throughout.
        between[..., self.n_within :] += np.equal(self.sources, CONSTANT) * 1e-24
        within = level[..., None, :] @ loadings[..., : self.n_within, :] ** 2
        across = between[..., None, :] @ loadings[..., self.n_within :, :] ** 2
        totals = self.moments.total_weight[..., None], self.total_weight[..., None]
        return np.sqrt(totals[0] * within[..., 0, :] + totals[1] * across[..., 0, :])

    def sum_of_squares(self, loading: Array) -> Array:
        return (self.embed(loading[..., None]) ** 2).sum(axis=(-2, -1))

    def within_loadings(self, loadings: Array) -> Array:
        """The loadings on the varying columns, in the order of `Moments.deviations`."""
        return loadings[..., : self.n_within, :][..., self.moments.varying, :]

    def row_values(self, loadings: Array, block: Block, deviations: Array) -> Array:
        """The (..., K, rows) values of K columns on a block."""
        codes = block.units.codes
        by_unit = self.units.take(codes, axis=-2) @ loadings[..., self.n_within :, :]
        by_unit = (by_unit * self.scale[..., codes, None]).mT
        within = self.within_loadings(loadings).mT @ deviations
        return within + block.scaled(block.units.broadcast(by_unit))

    def unit_values(self, loadings: Array, run: slice = slice(None)) -> Array:
        """The unit-level part of some columns, (N, K), before the scale."""
        return self.units[..., run, :] @ loadings[..., self.n_within :, :]

    def unit_column(self, loading: Array) -> Array:
        return self.unit_values(loading[..., None])[..., 0]

    def unit_gram(self, loadings: Array, weights: Array) -> Array:
        """Σ weight_i · u_i u_i' over the unit-level parts."""
        assert self.units is self.moments.means
        moments = self.moments
        is_balanced = moments.copies.ndim == 1 and not np.ptp(moments.weight)
        if is_balanced and not np.ptp(weights, axis=-1).any():
            root = moments.between * np.sqrt(weights[..., :1, None] / moments.size[0])
        else:
            root = moments.between_root(weights)
        values = root @ loadings[..., self.n_within :, :]
        return np.asarray(values.mT @ values)


def unit_space(moments: Moments, values: Array, scale: Array) -> tuple[Space, Array]:
    """A space of any (N, q) unit-level values in place of the means, and their loadings."""
    loadings = np.eye(moments.width + values.shape[-1])[:, moments.width :]
    return Space(moments, values, scale), loadings


def scaled_space(moments: Moments, scale: Array) -> Space:
    return Space(moments, moments.means, scale)


def with_unscaled_means(space: Space, columns: Sequence[int]) -> Space:
    """Stata's instruments: unit means as they are in the file, not times 1 − θ_i."""
    moments, columns = space.moments, list(columns)
    units = hstack(moments.means * space.scale[..., None], moments.means_as_read(columns))
    return Space(moments, units, np.ones(len(moments.rows)), columns)
