"""Breusch et al.'s shrinkage estimator, their equation 22 with d² as the squared bias."""

import numpy as np

from ..algebra import diagonal
from ..inference.fit import Details, Fit
from ..linear.problem import Problem
from .efficient import blend, contrast


def shrink(problem: Problem) -> Fit:
    """efficient + w·d, where d = ht − efficient and w = d²/(d² + V_ht − V_efficient)."""
    d, V_ht, V_efficient = contrast(problem)
    total = d**2 + np.maximum(diagonal(V_ht - V_efficient), 0)
    w = d**2 / np.where(total > 0, total, 1)
    return blend(problem, w, lambda: Details(by_term={"weight_ht": w}))
