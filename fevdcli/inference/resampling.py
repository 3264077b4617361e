"""The cluster jackknife, and the cluster bootstrap with BCa intervals."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from ..arrays import Array
from ..errors import EstimationError, counted
from ..estimators.estimate import Estimate
from ..estimators.problem import ColumnRoles, Problem
from ..estimators.registry import estimator
from ..immutable import immutable
from ..panel.moments import Moments
from ..panel.panel import Dyads
from ..passes import progress
from ..passes.parallel import ordered_map
from .covariance import Covariance
from .refitting import Refitting
from .reweighting import Reweighting

MAX_JACKKNIFE_CLUSTERS = 20_000
MAX_ACCELERATION_GROUPS = 1000
MomentsOf = Callable[[Array], Moments]  # from a description of some draws


@immutable
class Draws:
    kind: str
    coef: Array  # (draws that succeeded, K)
    failed: int
    left_out: Array | None = None  # jackknife estimates, for the bootstrap's acceleration

    def vcov(self, estimate: Array) -> Covariance:
        """Jackknife: (C − 1)/C·Σ(b_c − b)(b_c − b)'. Bootstrap: the draws' covariance."""
        count = len(self.coef)
        if count < 2 or (self.left_out is not None and len(self.left_out) < 2):
            raise EstimationError(
                f"almost no {self.kind} draw can be estimated. Use fewer terms, or more clusters"
            )
        if self.left_out is None:
            gaps, correction, df = self.coef - estimate, (count - 1) / count, count - 1.0
        else:
            gaps, correction, df = self.coef - self.coef.mean(axis=0), 1 / (count - 1), np.inf
        return Covariance(correction * gaps.T @ gaps, np.full(len(estimate), df), self.kind)


def bca_interval(estimate: Array, draws: Array, left_out: Array, level: float) -> Array:
    """Efron's bias-corrected and accelerated limits, (2, K); NaN where they do not exist."""
    from scipy.special import ndtr, ndtri

    bias = ndtri(((draws < estimate).mean(axis=0) + (draws <= estimate).mean(axis=0)) / 2)
    pull = left_out.mean(axis=0) - left_out
    acceleration = (pull**3).sum(axis=0) / (6 * (pull**2).sum(axis=0) ** 1.5)
    shifted = bias + ndtri(0.5 + np.array([[-level], [level]]) / 200)
    tails = ndtr(bias + shifted / (1 - acceleration * shifted))
    limits = np.full(tails.shape, np.nan)
    for term in np.flatnonzero(np.isfinite(tails).all(axis=0)):
        limits[:, term] = np.quantile(draws[:, term], tails[:, term])
    return limits


class Resampler:
    def __init__(
        self,
        redraw: Reweighting | Refitting,
        roles: ColumnRoles,
        estimates: Mapping[str, Estimate],
    ) -> None:
        self._redraw, self._roles, self._estimates = redraw, roles, estimates
        self._codes = redraw.clusters

    def jackknife(self) -> dict[str, Draws]:
        count = len(self._codes)
        if count > MAX_JACKKNIFE_CLUSTERS:
            raise EstimationError(
                f"--vcov jackknife on {counted(count, 'cluster')} is past the limit of "
                f"{MAX_JACKKNIFE_CLUSTERS:,}. Use --vcov cluster, which agrees with it at this size"
            )
        found = self._leaving_out(count)
        return {name: Draws("jackknife", coef, count - len(coef)) for name, coef in found.items()}

    def dyadic_jackknife(self, dyads: Dyads) -> dict[str, Draws]:
        """Each refit leaves out every pair that holds one member."""
        members = dyads.members[:, self._codes]
        left_out = np.unique(members)
        if len(left_out) > MAX_JACKKNIFE_CLUSTERS:
            raise EstimationError(
                f"--vcov dyadic-jackknife on {counted(len(left_out), 'member')} is past the limit "
                f"of {MAX_JACKKNIFE_CLUSTERS:,}. Use --vcov dyadic"
            )
        counts = (
            (members != left_out[run, None, None]).all(axis=1) for run in self._runs(len(left_out))
        )
        found = self._refit(self._redraw.moments, counts, len(left_out), "Jackknife")
        return {
            name: Draws("dyadic-jackknife", coef, len(left_out) - len(coef))
            for name, coef in found.items()
        }

    def bootstrap(self, reps: int, seed: int) -> dict[str, Draws]:
        count, random = len(self._codes), np.random.default_rng(seed)

        def counts() -> Iterator[Array]:
            for draws in self._runs(reps):
                # The chance that a cluster is drawn 256 times is under 1/256!.
                drawn = np.empty((len(draws), count), np.uint8)
                for row in drawn:
                    row[:] = np.bincount(random.integers(0, count, count), minlength=count)
                yield drawn

        found = self._refit(self._redraw.moments, counts(), reps, "Bootstrap")
        left_out = self._leaving_out(min(count, MAX_ACCELERATION_GROUPS))
        return {
            name: Draws("bootstrap", coef, reps - len(coef), left_out[name])
            for name, coef in found.items()
        }

    def _runs(self, total: int) -> Iterator[Array]:
        step = self._redraw.draws_at_once
        return (np.arange(start, min(total, start + step)) for start in range(0, total, step))

    def _leaving_out(self, groups: int) -> dict[str, Array]:
        moments_of = partial(self._redraw.without, n_groups=groups)
        return self._refit(moments_of, self._runs(groups), groups, "Jackknife")

    def _refit(
        self, moments_of: MomentsOf, batches: Iterator[Array], total: int, label: str
    ) -> dict[str, Array]:
        runs = []
        with progress.task(label, total) as advance:
            for size, run in ordered_map(partial(self._estimate, moments_of), batches):
                runs.append(run)
                advance(size)
        return {name: np.concatenate([run[name] for run in runs]) for name in self._estimates}

    def _estimate(self, moments_of: MomentsOf, draws: Array) -> tuple[int, dict[str, Array]]:
        """The coefficients of the draws that identify the same terms as the full sample."""
        found = {name: np.zeros((0, len(full.coef))) for name, full in self._estimates.items()}
        try:
            problem = Problem(moments_of(draws), self._roles)
        except EstimationError:
            return len(draws), found
        for name, full in self._estimates.items():
            try:
                draw = estimator(name)(problem)
            except EstimationError:
                continue
            coef, kept = np.atleast_2d(draw.coef, draw.kept)
            found[name] = coef[(kept == full.kept).all(axis=1) & np.isfinite(coef).all(axis=1)]
        return len(draws), found
