"""What absorbed effects add to FEVD's estimate of σu². S is their time-invariant part."""

import numpy as np

from ..arrays import Array
from ..effects.sweep import Sweep

_MOST_EXACT_UNITS = 200
_PROBED_UNITS = 5000  # probes times units


def absorbed_traces(sweep: Sweep, z_means: Array) -> tuple[float, float]:
    """The effects' parts of the two traces in FEVD's σu²: tr((D'QD)⁺D'P·M_Z·PD), and
    Σ T_i·H_ii for the leverages H of S, less that of the constant, which S spans.

    A small panel gets them exactly. In a larger one they are small beside the other terms,
    and come from random signs, dealt in the order of the ids (Hutchinson's estimator).
    """
    size, count = sweep.size, max(1, _PROBED_UNITS // len(sweep.size))
    if len(size) <= _MOST_EXACT_UNITS:
        probes = np.eye(len(size))
    else:
        assert sweep.panel.unit_ranks is not None
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(size), count))
        probes = signs[sweep.panel.unit_ranks()] / np.sqrt(count)
    root = np.sqrt(size)[:, None]
    on_s = sweep.between_effects(probes / root, size) * root
    leverage = size.mean() * sweep.between_rank + (size - size.mean()) @ (probes * on_s).sum(axis=1)
    leverage -= size @ size / size.sum()
    left = probes - on_s
    lengths = np.sqrt(size @ z_means**2)  # or lstsq would take a small z for rounding
    Z = z_means[:, lengths > 0] / lengths[lengths > 0] * root
    left -= Z @ np.linalg.lstsq(Z, left)[0]
    # A probe that S spans leaves only rounding error, which no tolerance could be met for.
    left = left[:, np.linalg.norm(left, axis=0) > 1e-6 * np.linalg.norm(probes, axis=0)]
    return float(np.trace(sweep.leaks(left / root, size, 1e-5)[1])), float(leverage)
