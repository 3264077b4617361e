"""The jackknife and the bootstrap. All that they know of a model is a function that refits it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import counted, require
from ...panel.panel import Dyads
from ...passes import progress
from ...passes.parallel import ordered_map
from .covariance import Covariance, Draws

MAX_JACKKNIFE_CLUSTERS = 20_000
MAX_ACCELERATION_GROUPS = 1000


@dataclass(frozen=True, eq=False)
class Counted:
    """Some resampled panels."""

    counts: Array  # (draws, clusters): how often each draw holds each cluster

    def __len__(self) -> int:
        return len(self.counts)


@dataclass(frozen=True, eq=False)
class LeftOut:
    """A panel without each of these groups, where a group is every `n_groups`-th cluster.
    A refit may subtract those few clusters from its totals, which is quicker than counting."""

    groups: Array
    n_groups: int
    n_clusters: int

    def __len__(self) -> int:
        return len(self.groups)

    @property
    def counts(self) -> Array:
        return np.asarray(np.arange(self.n_clusters) % self.n_groups != self.groups[:, None])


Resamples = Counted | LeftOut
Refit = Callable[[Resamples], Array]  # gives (draws, K) estimates, with NaN where a draw failed


@dataclass(frozen=True, eq=False)
class Resampling:
    refit: Refit
    clusters: Array  # their codes, in the order of the counts
    draws_at_once: int
    reps: int
    seed: int
    dyads: Dyads | None

    def batches(self, total: int) -> Iterator[Array]:
        step = self.draws_at_once
        return (np.arange(start, min(total, start + step)) for start in range(0, total, step))

    def estimates(self, batches: Iterator[Resamples], total: int, label: str) -> Array:
        found = []
        with progress.task(label, total) as advance:
            for estimates in ordered_map(self.refit, batches):
                found.append(estimates)
                advance(len(estimates))
        return np.concatenate(found)

    def leaving_out(self, n_groups: int) -> Array:
        batches = (LeftOut(own, n_groups, len(self.clusters)) for own in self.batches(n_groups))
        return self.estimates(batches, n_groups, "Jackknife")


Estimates = tuple[Array, Array | None]  # of the draws; and for a bootstrap, of its jackknife


def jackknife(resampling: Resampling) -> Estimates:
    """Each refit leaves out one cluster."""
    C = len(resampling.clusters)
    require(
        C <= MAX_JACKKNIFE_CLUSTERS,
        f"--vcov jackknife on {counted(C, 'cluster')} is past the limit of "
        f"{MAX_JACKKNIFE_CLUSTERS:,}. Use --vcov cluster, which agrees with it at this size",
    )
    return resampling.leaving_out(C), None


def dyadic_jackknife(resampling: Resampling) -> Estimates:
    """Each refit leaves out every pair that holds one member."""
    assert resampling.dyads is not None
    of_pairs = resampling.dyads.members[:, resampling.clusters]
    members = np.unique(of_pairs)
    require(
        len(members) <= MAX_JACKKNIFE_CLUSTERS,
        f"--vcov dyadic-jackknife on {counted(len(members), 'member')} is past the limit "
        f"of {MAX_JACKKNIFE_CLUSTERS:,}. Use --vcov dyadic",
    )
    batches = (
        Counted((of_pairs != members[own, None, None]).all(axis=1))
        for own in resampling.batches(len(members))
    )
    return resampling.estimates(batches, len(members), "Jackknife"), None


def bootstrap(resampling: Resampling) -> Estimates:
    """Each refit has C clusters, drawn with replacement."""
    C, random = len(resampling.clusters), np.random.default_rng(resampling.seed)

    def drawn(draws: Array) -> Counted:
        # The chance that a cluster is drawn 256 times is under 1/256!.
        counts = np.empty((len(draws), C), np.uint8)
        for row in counts:
            row[:] = np.bincount(random.integers(0, C, C), minlength=C)
        return Counted(counts)

    batches = map(drawn, resampling.batches(resampling.reps))
    estimates = resampling.estimates(batches, resampling.reps, "Bootstrap")
    return estimates, resampling.leaving_out(min(C, MAX_ACCELERATION_GROUPS))


def resampled_covariance(b: Array, estimates: Estimates, terms: slice, kind: str) -> Covariance:
    """Jackknife: (C − 1)/C · Σ(b_c − b)(b_c − b)'. Bootstrap: the covariance of the draws.

    One refit may serve several models, and `terms` are the places of this one's estimates `b`.
    """

    def succeeded(draws: Array) -> Array:
        own = draws[np.isfinite(draws[:, terms]).all(axis=1), terms]
        require(
            len(own) > 1,
            f"almost no {kind} draw can be estimated. Use fewer terms, or more clusters",
        )
        return own

    drawn, left_out = estimates
    b_c = succeeded(drawn)
    C, failed = len(b_c), len(drawn) - len(b_c)
    if left_out is None:
        gaps, correction, df = b_c - b, (C - 1) / C, C - 1.0
    else:
        gaps, correction, df = b_c - b_c.mean(axis=0), 1 / (C - 1), np.inf
        left_out = succeeded(left_out)
    draws = Draws(b_c, failed, left_out)
    return Covariance(correction * gaps.T @ gaps, np.full(len(b), df), kind, draws=draws)
