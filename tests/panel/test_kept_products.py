"""Each unit's cross-products, taken a tile at a time, against those of its own rows."""

import numpy as np
import pytest
from support import close

from fevdcli.panel.kept_products import piece_of
from fevdcli.passes.blocks import Block

LENGTHS = {
    "equal": lambda random: np.full(60, 5),
    "cut at both ends": lambda random: np.array([2, *[5] * 60, 3]),
    "uneven": lambda random: random.integers(1, 9, 60),
    "one long": lambda random: np.array([*random.integers(2, 5, 40), 200]),
}


@pytest.mark.parametrize("tile_cells", [1, 200, 1 << 17])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("lengths", LENGTHS)
def test_products_and_means(lengths, weighted, tile_cells, monkeypatch):
    monkeypatch.setattr("fevdcli.passes.tiles.TILE_CELLS", tile_cells)
    random = np.random.default_rng(tile_cells)
    counts = LENGTHS[lengths](random)
    counts[-1] = max(counts[-1], 2)
    unit = np.repeat(np.arange(len(counts)), counts)
    raw = random.standard_normal((5, len(unit))) + 100
    raw[[1, 3]] = random.standard_normal((2, len(counts)))[:, unit]
    raw[3, -1] += 0.5  # changes on the last row alone
    ones = np.sqrt(random.random(len(unit)) + 0.1) if weighted else np.ones(len(unit))
    piece, means, root = piece_of(Block(raw * ones, unit, ones=ones if weighted else None), 0)

    assert piece.columns.tolist() == [0, 2, 3, 4]
    dummies = np.eye(len(counts))[unit] * ones[:, None]
    expected_means = np.linalg.lstsq(dummies, (raw * ones).T)[0]
    deviations = (raw * ones).T - dummies @ expected_means
    left, right = random.standard_normal((2, 5, 3))
    products = np.eye(len(counts))[unit].T @ ((deviations @ left) * (deviations @ right))
    close(means[:, :-1], expected_means, 1e-10)
    np.testing.assert_allclose(piece.bilinear(left, right), products.T, atol=1e-9)
    np.testing.assert_allclose(root.T @ root, deviations.T @ deviations, atol=1e-9)
