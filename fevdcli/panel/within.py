"""A block's unit means, and the cross-products of its rows' deviations from them.

Means are (units, columns + 1), with room for the constant.
"""

import numpy as np

from ..arrays import Array
from ..passes.blocks import Block
from ..passes.folds import as_run
from ..passes.tiles import tiles, triangle


def means_and_deviations(block: Block) -> tuple[Array, Array]:
    units = block.units
    means = units.sum(block.scaled(block.values)) / block.unit_sizes
    deviations = block.scaled(units.broadcast(means))
    np.subtract(block.values, deviations, out=deviations)
    by_unit = np.zeros((*means.shape[:-2], len(units.codes), means.shape[-2] + 1))
    by_unit[..., :-1] = means.mT
    return by_unit, deviations


def means_and_products(block: Block, columns: Array) -> tuple[Array, Array]:
    """With each unit's packed products of some columns' deviations, (pairs, units)."""
    units, chosen = block.units, as_run(columns)
    if not units.suit_tiles:
        means, deviations = means_and_deviations(block)
        return means, units.products(deviations[chosen])
    size, width = block.unit_sizes, len(block.values)
    means = np.zeros((len(size), width + 1))
    packed = np.empty((len(triangle(len(columns))[0]), len(size)))
    for tile in tiles(units.counts, width):
        values = block.values[:, tile.rows]
        ones = None if block.ones is None else block.ones[None, tile.rows]
        own = tile.sums(values if ones is None else values * ones) / size[tile.runs]
        means[tile.runs, :-1], own = own.T, own[chosen]
        # The padding is such that its deviations are zero.
        deviations = tile.laid_out(values[chosen], own if ones is None else 0)
        deviations -= own[:, None] if ones is None else own[:, None] * tile.laid_out(ones)
        tile.pack_products(deviations, packed)
    return means, packed
