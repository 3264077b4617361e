"""The variances of u and e, and the GLS transformation that they imply."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...inference.fit import Stats
from ...linear.fit_statistics import floor_note, variance_shares
from ...linear.space import Space, scaled_space
from ...panel.moments import Moments

_LARGEST_RATIO = 1e16


@dataclass(frozen=True, eq=False)
class Components:
    """The error variances, and the GLS transformation v − θ_i·Pv that they imply."""

    variance_u: Array
    variance_e: Array
    space: Space  # its scale is 1 − θ_i

    def stats(self) -> Stats:
        scale = self.space.scale
        extremes: Stats = {"theta_min": 1 - scale.max(), "theta_max": 1 - scale.min()}
        return variance_shares(self.variance_u, self.variance_e) | extremes

    def notes(self) -> list[str]:
        return floor_note(self.variance_u, "the model is now pooled")

    def predicted_effects(self, mean_residuals: Array) -> Array:
        """The best linear predictor of each unit effect."""
        return (1 - self.space.scale**2) * mean_residuals


def components(moments: Moments, variance_u: Array, variance_e: Array) -> Components:
    """1 − θ_i = √(σe²/(σe² + T_i σu²)), with σu² floored at zero."""
    variance_u = np.maximum(variance_u, 0)
    # The cap keeps the between parts above rounding when the within fit is perfect.
    ratio = np.where(variance_u > 0, np.minimum(variance_u / variance_e, _LARGEST_RATIO), 0)
    scale = 1 / np.sqrt(1 + moments.size * ratio[..., None])
    return Components(variance_u, variance_e, scaled_space(moments, scale))
