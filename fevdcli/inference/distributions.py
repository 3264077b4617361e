"""Tail areas and quantiles. An infinite df stands for the normal, or for χ².

The tails of t and F come from the continued fraction of the incomplete beta function. scipy.special
has them too, but takes longer to load than a million rows take to fit. The tests compare the two.
"""

import math
from functools import lru_cache

import numpy as np

from ..arrays import Array

_PRECISION = 1e-15
_MOST_TERMS = 100_000
_STIRLING_FROM = 100


def two_sided_p(stat: Array, df: Array) -> Array:
    pairs = np.broadcast(np.square(stat), df)
    return np.reshape([f_p(float(value), 1, float(own)) for value, own in pairs], pairs.shape)


def critical_value(df: Array, level: float) -> Array:
    squares = [f_quantile(level / 100, 1, own) for own in np.ravel(df).tolist()]
    return np.sqrt(squares).reshape(np.shape(df))


def chi_squared_p(stat: float, df: float) -> float:
    if df in range(1, 200) and 0 < stat < math.inf:
        # For whole df the tail is a finite sum, which spares a run the loading of scipy.special.
        half, powers = stat / 2, np.arange(df % 2 / 2, df / 2).tolist()
        terms = (math.exp(k * math.log(half) - half - math.lgamma(k + 1)) for k in powers)
        return min(1.0, df % 2 * math.erfc(math.sqrt(half)) + sum(terms))
    from scipy import special

    return float(special.chdtrc(df, stat))


@lru_cache(maxsize=1024)
def f_quantile(probability: float, df: float, df_residual: float) -> float:
    if not math.isinf(df_residual):
        return f_point(1 - probability, df, df_residual)
    from scipy import special

    return float(special.chdtri(df, 1 - probability) / df)


def f_p(stat: float, df: float, df_residual: float) -> float:
    if math.isinf(df_residual):
        return chi_squared_p(stat * df, df)
    return f_tail(stat, df, df_residual)


def _log_beta(a: float, b: float) -> float:
    small, large = sorted((a, b))
    if large < _STIRLING_FROM:
        return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)

    def stirling(value: float) -> float:
        return 1 / (12 * value) - 1 / (360 * value**3) + 1 / (1260 * value**5)

    # lgamma(large + small) − lgamma(large), whose two terms would nearly cancel
    rise = (large - 0.5) * math.log1p(small / large) + small * (math.log(large + small) - 1)
    return math.lgamma(small) - rise - stirling(large + small) + stirling(large)


def _lower_tail(a: float, b: float, odds: float) -> float:
    """I_x(a, b) for x/(1 − x) = odds, at most a/b. This is DiDonato and Morris's fraction,
    which takes x and 1 − x apart and so stays accurate when a is in the millions."""
    x, y = odds / (1 + odds), 1 / (1 + odds)
    distance = a * y - b * x + 1
    value = upper = a * distance / (a + 1)
    lower = 0.0
    for m in range(1, _MOST_TERMS):
        numerator = (a + m - 1) * (a + b + m - 1) * m * (b - m) * (x / (a + 2 * m - 1)) ** 2
        denominator = m + m * (b - m) * x / (a + 2 * m - 1)
        denominator += (a + m) * (distance + m * (1 + y)) / (a + 2 * m + 1)
        upper, lower = denominator + numerator / upper, 1 / (denominator + numerator * lower)
        value *= upper * lower
        if abs(upper * lower - 1) < _PRECISION:
            break
    return math.exp(_log_kernel(a, b, odds)) / value


def _log_kernel(a: float, b: float, odds: float) -> float:
    """log(xᵃ(1 − x)ᵇ/B(a, b)), which is also the density of log(odds)."""
    return -a * math.log1p(1 / odds) - b * math.log1p(odds) - _log_beta(a, b)


def f_tail(stat: float, df: float, df_residual: float) -> float:
    """P(F > stat). With df = 1 it is t's two-sided p at √stat."""
    if not (stat >= 0 and df > 0 and df_residual > 0):
        return math.nan
    if stat < 1e-200 or math.isinf(stat):
        return float(stat < 1)
    a, b, odds = df_residual / 2, df / 2, df_residual / (df * stat)
    return _lower_tail(a, b, odds) if stat >= 1 else 1 - _lower_tail(b, a, 1 / odds)


def f_point(tail: float, df: float, df_residual: float) -> float:
    """The value with this upper tail. Newton's method converges from any start, since the log of
    the tail is concave in the log of the value."""
    if not (df > 0 and df_residual > 0):
        return math.nan
    stat = 1.0
    for _ in range(200):
        found = f_tail(stat, df, df_residual)
        density = math.exp(_log_kernel(df_residual / 2, df / 2, df_residual / (df * stat)))
        step = math.log(found / tail) * found / density
        stat *= math.exp(min(step, 1.0))  # a longer step could pass where the tail underflows
        if abs(step) < 1e-13:
            break
    return stat
