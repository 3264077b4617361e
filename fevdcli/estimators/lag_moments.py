"""What the correction for lags of y needs beyond the usual moments."""

import numpy as np

from ..arrays import Array
from ..errors import EstimationError
from ..immutable import immutable
from ..panel.panel import Panel
from .unit_products import WithinProducts, within_products

MAX_PATTERN_CELLS = 100_000_000


@immutable
class LagMoments:
    products: WithinProducts  # of each unit
    pattern: Array  # (N,): units that are seen in the same periods share one
    pair_shares: Array  # (patterns, distances): pairs of rows so far apart, over T_i(T_i − 1)


def lag_moments(panel: Panel) -> LagMoments:
    assert panel.periods is not None and panel.periods_seen is not None
    units, runs, bits = panel.periods_seen
    words = np.zeros((panel.n_codes, runs.max() + 1), "<u8")
    words[units, runs] = bits
    keys = words[:, 0] if words.shape[1] == 1 else words.view(f"V{words[0].nbytes}")[:, 0]
    _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
    places = panel.periods.line("--bias-correct")[panel.observed_periods]
    span = int(places[-1] - places[0]) + 1
    if len(first) * span > MAX_PATTERN_CELLS:
        raise EstimationError(
            f"the units are seen in {len(first):,} different sets of {span:,} periods, too many "
            "for --bias-correct. With so many periods the bias is small: drop the flag"
        )
    seen = np.zeros((len(first), span))
    by_period = np.unpackbits(words[first].view(np.uint8), axis=1, bitorder="little")
    seen[:, places - places[0]] = by_period[:, panel.observed_periods]
    pairs = np.rint(np.fft.irfft(np.abs(np.fft.rfft(seen, 2 * span)) ** 2))[:, :span]
    T = pairs[:, :1]
    products = within_products(panel, "--bias-correct")
    return LagMoments(products, pattern, pairs / np.maximum(T * (T - 1), 1))
