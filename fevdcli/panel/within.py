"""A block's unit means, and the cross-products of its rows' deviations from them.

Means are (units, columns + 1), with room for the constant.
"""

import numpy as np

from ..arrays import Array
from ..passes.blocks import Block
from ..passes.folds import as_run
from ..passes.tiles import tiles, triangle


def unit_sizes(block: Block) -> Array:
    units = block.units
    return units.counts.astype(float) if block.ones is None else units.sum(block.ones**2)


def means_and_deviations(block: Block) -> tuple[Array, Array]:
    units = block.units
    means = units.sum(block.scaled(block.values)) / unit_sizes(block)
    deviations = block.scaled(units.broadcast(means))
    np.subtract(block.values, deviations, out=deviations)
    by_unit = np.zeros((*means.shape[:-2], len(units.codes), means.shape[-2] + 1))
    by_unit[..., :-1] = means.mT
    return by_unit, deviations


def means_and_products(block: Block, columns: Array) -> tuple[Array, Array]:
    """With each unit's packed products of some columns' deviations, (units, pairs)."""
    units, chosen = block.units, as_run(columns)
    if not units.suit_tiles:
        means, deviations = means_and_deviations(block)
        return means, units.products(deviations[chosen]).T
    size, width = unit_sizes(block), len(block.values)
    means = np.zeros((len(size), width + 1))
    packed = np.empty((len(size), len(triangle(len(columns))[0])))
    for tile in tiles(units.counts, width):
        values = block.values[:, tile.rows]
        ones = None if block.ones is None else block.ones[tile.rows]
        own = tile.sums(values if ones is None else values * ones) / size[tile.runs]
        means[tile.runs, :-1] = own.T
        deviations = np.array(values[chosen].T, order="C")
        of_rows = tile.broadcast(own[chosen].T)
        deviations -= of_rows if ones is None else of_rows * ones[:, None]
        tile.pack_products(deviations, packed)
    return means, packed
