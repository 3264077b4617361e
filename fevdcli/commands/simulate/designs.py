"""The data-generating processes. Each draws a batch of panels at once."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Protocol

import numpy as np
import pyarrow as pa

from ...arrays import Array, from_numpy
from ...catalog import LAG_OF_Y, PREDETERMINED
from ...panel.histories import Histories
from ...panel.roles import ColumnRoles, GmmVariable
from ...passes.blocks import Block
from ...terms.periods import Periods
from .parameters import SECOND_STAGE_ONLY

GridPoint = Mapping[str, float]
# Breusch et al.'s equation 23.
TRUTH = {"x1": 0.5, "x2": 2.0, "x3": -1.5, "z1": -2.5, "z2": 1.8, "z3": 3.0}
TRUE_CONSTANT = 1.0
RARE_BETWEEN_SD = 1.2


class Process(Protocol):
    """One cell of an experiment."""

    @property
    def roles(self) -> ColumnRoles: ...

    @property
    def truth(self) -> Mapping[str, float]: ...

    @property
    def rows(self) -> Block:
        """The units and periods of the rows; its values are not used."""

    @property
    def periods(self) -> Periods | None: ...

    def draw(self, random: np.random.Generator, count: int) -> Array:
        """(count, columns, rows)."""


class _Balanced:
    def __init__(self, setting: GridPoint) -> None:
        self.n, self.t = int(setting["n"]), int(setting["t"])

    @property
    def rows(self) -> Block:
        unit, period = np.divmod(np.arange(self.n * self.t), self.t)
        return Block(np.zeros((0, len(unit))), unit, period)

    @property
    def periods(self) -> Periods:
        order = np.arange(self.t)
        raw: pa.Array = from_numpy(order + 1)
        return Periods(raw, order, [str(period + 1) for period in order], "t", order, "1")


def _orthonormal(columns: Array) -> Array:
    """Columns with sample mean 0, variance 1 and no correlation; the first is only rescaled."""
    q, r = np.linalg.qr(columns - columns.mean(axis=-2, keepdims=True))
    return q * np.sign(np.diagonal(r, axis1=-2, axis2=-1))[..., None, :] * math.sqrt(q.shape[-2])


def _six_regressors(rare: bool) -> ColumnRoles:
    return ColumnRoles(
        ["y", *TRUTH], 0, [1, 2, 3], [4, 5, 6], [3, 6], [4, 5] if rare else [4, 5, 6]
    )


def _with_outcome(regressors: Array, error: Array) -> Array:
    """From (..., 6, N, T) and (count, N, T)."""
    values = np.empty((len(error), 7, *error.shape[1:]))
    values[:, 1:] = regressors
    values[:, 0] = (
        TRUE_CONSTANT + np.einsum("k,...knt->...nt", list(TRUTH.values()), regressors) + error
    )
    return values.reshape(len(error), 7, -1)


class Breusch(_Balanced):
    """Section 5 of Breusch et al.: fixed regressors, with u and e drawn anew."""

    truth = TRUTH
    roles = _six_regressors(rare=False)

    def __init__(self, setting: GridPoint) -> None:
        super().__init__(setting)
        n, t, s = self.n, self.t, setting["strength"]
        # Coverage with few clusters turns on z3's leverage, so z3 is the normal quantiles and
        # no regressor depends on --seed.
        random = np.random.default_rng([n, t])
        quantiles = [NormalDist().inv_cdf((unit + 0.5) / n) for unit in range(n)]
        between = _orthonormal(np.column_stack([quantiles, random.standard_normal((n, 5))])).T[::-1]
        between[0] = s * between[5] + math.sqrt(1 - s**2) * between[0]
        within = random.standard_normal((n, t, 3))
        within = _orthonormal((within - within.mean(axis=1, keepdims=True)).reshape(n * t, 3))
        self._regressors = np.repeat(between[:, :, None], t, axis=2)
        self._regressors[:3] += within.T.reshape(3, n, t)
        # Plain ρ·z3 would correlate u with the mean of x1 as well, and spoil the instrument.
        self._tie = setting["endogeneity"] * (between[5] - s * between[0]) / (1 - s**2)

    def draw(self, random: np.random.Generator, count: int) -> Array:
        effects = self._tie + random.standard_normal((count, self.n))
        noise = random.standard_normal((count, self.n, self.t))
        return _with_outcome(self._regressors, effects[..., None] + noise)


class PluemperTroeger(_Balanced):
    """Sections 4 to 6 of Plümper and Troeger, with everything drawn anew."""

    truth = TRUTH

    def __init__(self, setting: GridPoint) -> None:
        super().__init__(setting)
        self._x_tie, self._z_tie = setting["x_endogeneity"], setting["endogeneity"]
        self._fixed, rare = bool(setting["fixed_moments"]), math.isfinite(setting["ratio"])
        self._between_sd = RARE_BETWEEN_SD if rare else 1.0
        self._within_sd = self._between_sd / setting["ratio"]
        self.roles = _six_regressors(rare)
        # They fix R² at 50%, so e has as much variance as the rest of y.
        x1, x2, x3, z1, z2, z3 = TRUTH.values()
        via_u = 1 + x3 * self._x_tie + z3 * self._between_sd * self._z_tie
        own = x3**2 * (1 - self._x_tie**2) + (z3 * self._between_sd) ** 2 * (1 - self._z_tie**2)
        rest = x1**2 + x2**2 + z1**2 + z2**2 + (z3 * self._within_sd) ** 2
        self._sigma_e = math.sqrt(via_u**2 + own + rest)

    def draw(self, random: np.random.Generator, count: int) -> Array:
        n, t = self.n, self.t
        by_unit = random.standard_normal((count, n, 4))
        values = np.empty((count, 6, n, t))
        values[:, :3] = random.standard_normal((count, 3, n, t))
        u, z1, z2, own = np.moveaxis(_orthonormal(by_unit) if self._fixed else by_unit, -1, 0)
        if self._fixed:
            along_u = values[:, :3].mean(axis=-1) @ u[..., None] / n * u[:, None]
            values[:, :3] -= along_u[..., None]
        values[:, 2] *= math.sqrt(1 - self._x_tie**2)
        values[:, 2] += self._x_tie * u[..., None]
        z3 = self._between_sd * (self._z_tie * u + math.sqrt(1 - self._z_tie**2) * own)
        values[:, 3:] = np.stack([z1, z2, z3], axis=1)[..., None]
        noise = random.standard_normal((count, n, t))
        if self._within_sd:
            changes = random.standard_normal((count, n, t))
            changes -= changes.mean(axis=-1, keepdims=True)
            values[:, 5] += self._within_sd * math.sqrt(t / (t - 1)) * changes
        return _with_outcome(values, u[..., None] + self._sigma_e * noise)


class Pliskin(_Balanced):
    """x is tied to e. Its instrument q, like x, also moves with the unit effect."""

    truth: Mapping[str, float] = {"w": 0.5, "x": 1.0}
    roles = ColumnRoles(["y", "x", "w", "q"], 0, [1, 2], [], [1, 2], [], [1], [3])

    def __init__(self, setting: GridPoint) -> None:
        super().__init__(setting)
        self._strength, self._tie = setting["strength"], setting["endogeneity"]

    def draw(self, random: np.random.Generator, count: int) -> Array:
        effects = random.standard_normal((count, self.n, 1))
        shock, w, e, own = random.standard_normal((4, count, self.n, self.t))
        x = self._strength * shock + effects + self._tie * e + math.sqrt(1 - self._tie**2) * own
        y = self.truth["x"] * x + self.truth["w"] * w + effects + e
        return np.stack([y, x, w, shock + effects], axis=1).reshape(count, 4, -1)

    @staticmethod
    def wrong_limit(strength: float) -> float:
        """The limit of the second-stage-only estimate: the within over the pooled first stage."""
        return Pliskin.truth["x"] * strength / ((strength + 1) / 2)


class Dynamic(_Balanced):
    """A lag of y, an exogenous x1 whose mean instruments z, and an x2 that is tied to the effect
    and may respond to past shocks. GMM takes x2 as predetermined."""

    roles = ColumnRoles(
        names=["y", "L.y", "x1", "x2", "z"],
        y=0,
        x=[1, 2, 3],
        z=[4],
        endog=[1, 3, 4],
        constant_in_time=[4],
        y_lags={1: 1},
        gmm_variables=[GmmVariable(LAG_OF_Y, {1: 1}), GmmVariable(PREDETERMINED, {3: 0})],
    )
    _BURN_IN = 50

    def __init__(self, setting: GridPoint) -> None:
        super().__init__(setting)
        self._strength, self._tie = setting["strength"], setting["endogeneity"]
        self._feedback = setting["feedback"]
        self.truth = {"L.y": setting["persistence"], "x1": 0.5, "x2": 0.5, "z": 1.0}
        kept = np.random.default_rng([self.n, self.t]).random((self.n, self.t))
        kept[np.arange(self.n), kept.argmax(axis=1)] = 1  # no unit loses all its rows
        self._kept = np.flatnonzero(kept >= setting["missing"])

    @property
    def rows(self) -> Block:
        return super().rows.take(self._kept)

    def draw(self, random: np.random.Generator, count: int) -> Array:
        u, level, own = random.standard_normal((3, count, self.n))
        z = self._strength * level + math.sqrt(1 - self._strength**2) * own + self._tie * u
        sigma_e = np.sqrt(random.uniform(0.5, 1.5, u.shape))
        values = np.empty((count, 5, self.n, self.t))
        # Starting from its long-run mean, y needs no longer burn-in when it is persistent.
        persistence, moving = self.truth["L.y"], np.zeros((2, *u.shape))
        y = (0.5 * level + 0.25 * u + z + u) / (1 - persistence)
        for period in range(-self._BURN_IN, self.t):
            moving = 0.5 * moving + math.sqrt(0.75) * random.standard_normal(moving.shape)
            x1, x2, lag = level + moving[0], 0.5 * u + moving[1], y
            e = sigma_e * random.standard_normal(u.shape)
            y = persistence * lag + 0.5 * (x1 + x2) + z + u + e
            moving[1] += 2 * self._feedback * e  # half of which is left in the next period
            if period >= 0:
                values[..., period] = np.stack([y, lag, x1, x2, z], axis=1)
        return values.reshape(count, 5, -1)[..., self._kept]

    def histories(self, drawn: Array) -> Histories:
        """Of y and x2 in one draw, as far as its rows tell them. They start a period early."""
        rows, values = self.rows, np.full((2, self.n, self.t + 1), np.nan)
        unit, period = rows.unit, np.asarray(rows.period) + 1
        values[0, unit, period - 1], values[:, unit, period] = drawn[1], drawn[[0, 3]]
        return Histories(values, np.isfinite(values[1]), first_position=-1)


@dataclass(frozen=True)
class Design:
    process: Callable[[GridPoint], Process]
    grid: Mapping[str, tuple[float, ...]]  # the settings it has, with their defaults
    models: tuple[str, ...]
    focus: tuple[str, ...]  # the terms that its table shows
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)


_CORRELATION = (-0.999, 0.999)
_SIZES = {"n": (8, 1_000_000), "t": (2, 10_000)}
DESIGNS = {
    "breusch": Design(
        Breusch,
        {"n": (30,), "t": (20,), "strength": (0.3, 0.6), "endogeneity": (0, 0.3, 0.6)},
        ("fevd", "ht", "pretest", "shrink"),
        ("z3",),
        _SIZES | {"strength": _CORRELATION, "endogeneity": (-100, 100)},
    ),
    "pluemper-troeger": Design(
        PluemperTroeger,
        {
            "n": (30,),
            "t": (20,),
            "endogeneity": (0, 0.3, 0.6),
            "x_endogeneity": (0.3,),
            "ratio": (math.inf,),
        },
        ("pols", "fe", "re", "ht", "fevd"),
        ("x3", "z3"),
        _SIZES
        | {"endogeneity": _CORRELATION, "x_endogeneity": _CORRELATION, "ratio": (0.01, math.inf)},
    ),
    "pliskin": Design(
        Pliskin,
        {"n": (30, 100, 300, 1000), "t": (5,), "strength": (0.5,), "endogeneity": (0.5,)},
        ("fe", SECOND_STAGE_ONLY),
        ("x",),
        _SIZES | {"strength": (-100, 100), "endogeneity": _CORRELATION},
    ),
    "dynamic": Design(
        Dynamic,
        {
            "n": (100,),
            "t": (5, 10, 20),
            "strength": (0.7,),
            "endogeneity": (0,),
            "persistence": (0.7,),
            "missing": (0,),
            "feedback": (0,),
        },
        ("fevd", "fevd-corrected", "ht-corrected"),
        ("L.y", "z"),
        _SIZES
        | {
            "strength": _CORRELATION,
            "endogeneity": (-100, 100),
            "persistence": _CORRELATION,
            "missing": (0, 0.9),
            "feedback": (-100, 100),
        },
    ),
}
