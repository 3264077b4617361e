"""The cross-products of a few columns over each unit's rows, found without reading the rows."""

from dataclasses import dataclass

import numpy as np

from ...algebra import hstack
from ...arrays import Array
from ...panel.square_roots import eigen_root
from ...panel.unit_products import WithinProducts
from ..space import Space


@dataclass(frozen=True, eq=False)
class UnitGrams:
    space: Space
    products: WithinProducts
    w: Array | None  # each unit's weight, if they differ

    def of(self, run: slice, times_root: Array, over_root: Array) -> Array:
        """Of the columns with the loadings √w·`times_root` + `over_root`/√w."""
        space, products = self.space, self.products
        if self.w is None:
            within, between = self._parts(times_root + over_root, run)
        else:
            root = np.sqrt(self.w[run, None])
            up, down = self._parts(times_root, run), self._parts(over_root, run)
            within, between = (
                up[0] * root[..., None] + down[0] / root[..., None],
                up[1] * root + down[1] / root,
            )
        between = between * np.sqrt(space.weight[run, None])
        # One product gives both parts: [within; between]' [C·within; between].
        left, right = np.empty((2, len(between), within.shape[-2] + 1, between.shape[1]))
        left[:, :-1], left[:, -1], right[:, -1] = within, between, between
        np.matmul(products.matrices(products.packed[run]), within, out=right[:, :-1])
        return np.asarray(left.mT @ right)

    def _parts(self, columns: Array, run: slice = slice(None)) -> tuple[Array, Array]:
        within = self.products.coordinates @ columns[: self.space.n_within]
        return within, self.space.unit_values(columns, run)

    def root(self, A: Array, W: Array) -> Array:
        """A matrix with the cross-products of [A·√w, W/√w] over all the rows, where A'W = I."""
        if self.w is None:
            return self.space.embed(hstack(A, W))

        def gram(columns: Array, weights: Array) -> Array:
            within, between = self._parts(columns)
            C = self.products.matrices(weights @ self.products.packed)
            return np.asarray(
                within.T @ C @ within + between.T * (weights * self.space.weight) @ between
            )

        R, identity = np.asarray(np.linalg.qr(self.space.embed(A), mode="r")), np.eye(A.shape[1])
        to_orthonormal = np.linalg.inv(R)  # so that no condition number is squared
        blocks = [
            [gram(A @ to_orthonormal, self.w), identity],
            [identity, gram(W @ R.T, 1 / self.w)],
        ]
        of_A, of_W = np.split(eigen_root(np.block(blocks)), 2, axis=1)
        return hstack(of_A @ R, of_W @ to_orthonormal.T)
