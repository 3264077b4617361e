"""How reghdfe counts absorbed effects: without singletons, or those nested in the clusters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..arrays import Array
from ..catalog import MODELS
from ..effects.dummies import MOST_PEELINGS, Dummies, singletons, without_gaps
from ..errors import InputError
from ..inference.covariances.formulas import cluster_correction
from ..inference.fit import Fit
from ..inference.fitted import Fitted
from ..inference.groupings import n_distinct
from ..panel.panel import Panel
from ..passes.blocks import Block
from ..passes.folds import collect
from ..spec import Spec
from .settling import has_unit_effects

_NOTED_RATIO = 1.1
_LEAST_SHARE = 0.05  # of the rows; fewer effects cannot make that difference


def _keys(panel: Panel) -> Block:
    """The units, clusters and effects of all the rows."""
    return Block.join(collect(panel.rows, Block.without_values, "Holding rows"))


def _factors(rows: Block, with_units: bool) -> list[Array]:
    return [rows.unit, *rows.effects] if with_units else [*rows.effects]


def _clusterings(rows: Block) -> Sequence[Array]:
    return rows.clusters[:2] or [rows.unit]


def singleton_rows(panel: Panel, with_units: bool) -> Array:
    """Their places in the file."""
    rows = _keys(panel)
    is_singleton = singletons(_factors(rows, with_units), most_rounds=len(rows))
    if is_singleton.all():
        raise InputError(
            "--absorb-style reghdfe drops singletons, and that leaves no rows. "
            "Absorb fewer or coarser effects."
        )
    return np.asarray(rows.rows)[is_singleton]


def _unnested_rank(rows: Block, with_units: bool) -> int:
    """Of the effects that are not nested in a clustering, or else 1 for the constant."""

    def is_nested(codes: Array, clusters: Array) -> bool:
        of_level = np.zeros(codes.max() + 1, clusters.dtype)
        of_level[codes] = clusters
        return bool((of_level[codes] == clusters).all())

    counted = [
        without_gaps(codes)
        for codes in _factors(rows, with_units)
        if not any(is_nested(codes, clusters) for clusters in _clusterings(rows))
    ]
    return Dummies(counted, np.ones(len(rows))).rank if counted else 1


def counted_as_in_reghdfe(panel: Panel) -> Panel:
    rank = partial(_unnested_rank, _keys(panel))
    return replace(panel, unnested_effects=(rank(False), rank(True)))


def style_notes(spec: Spec, panel: Panel, models: Mapping[str, Fitted]) -> list[str]:
    """If the user chose no style, and it matters."""
    if not (spec.absorb and spec.is_linear) or spec.absorb_style or spec.vcov != "cluster":
        return []
    fits = {
        MODELS[name].title: fitted.fit
        for name, fitted in models.items()
        if not (MODELS[name].differenced or MODELS[name].unit_rows or MODELS[name].always_bootstrap)
        and fitted.details.stats["df_absorbed"] >= _LEAST_SHARE * panel.moments.n_rows
    }
    ratios = _error_ratios(panel, fits, has_unit_effects(spec)) if fits else {}
    distance = {title: max(ratio, 1 / ratio) for title, ratio in ratios.items() if ratio > 0}
    if max(distance.values(), default=1) <= _NOTED_RATIO:
        return []
    title = max(distance, key=distance.__getitem__)
    return [
        "The standard errors count every absorbed effect and keep singletons, as areg does. "
        f"reghdfe and fixest do not, and theirs for {title} would be about {ratios[title]:.2f} "
        "times these. For theirs, use --absorb-style reghdfe."
    ]


def _error_ratios(panel: Panel, fits: Mapping[str, Fit], with_units: bool) -> dict[str, float]:
    """The clustered errors in reghdfe's style, over those shown. Singletons have no residual, so
    only the correction differs."""
    rows = _keys(panel)
    rows = rows.take(np.flatnonzero(~singletons(_factors(rows, with_units), MOST_PEELINGS)))
    if not len(rows):
        return {}
    n_clusters = min(map(n_distinct, _clusterings(rows)))
    rank, ratios = cache(partial(_unnested_rank, rows)), {}
    for title, fit in fits.items():
        assert fit.scores is not None
        counts = fit.scores.counts
        K = fit.slopes.sum() + rank(bool(counts.unit_effects))
        shown = cluster_correction(
            panel.n_clusters, counts.n, counts.clustered_k(panel.clusters_hold_units)
        )
        ratios[title] = float(np.sqrt(cluster_correction(n_clusters, len(rows), K) / shown))
    return ratios
