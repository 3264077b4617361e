"""How reghdfe counts absorbed effects: without singletons, or those nested in the clusters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..catalog import MODELS
from ..effects.dummies import Dummies, singletons, without_gaps
from ..errors import InputError
from ..inference.fitted import Fitted
from ..panel.panel import Panel
from ..passes.blocks import Block
from ..passes.folds import collect
from ..spec import Spec
from .settling import has_unit_effects

_NOTED_RATIO = 1.1
_LEAST_SHARE = 0.05  # of the rows; fewer effects cannot make that difference


def _keys(panel: Panel) -> Block:
    return Block.join(
        collect(
            panel.rows, lambda block: block.with_values(block.values[:0].copy()), "Holding rows"
        )
    )


def _factors(rows: Block, with_units: bool) -> list[Array]:
    return [rows.unit, *rows.effects] if with_units else [*rows.effects]


def _clusterings(rows: Block) -> Sequence[Array]:
    return rows.clusters[:2] or [rows.unit]


def singleton_rows(panel: Panel, with_units: bool) -> Array:
    """Their places in the file."""
    rows = _keys(panel)
    is_singleton = singletons(_factors(rows, with_units))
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
    rows = _keys(panel)
    return replace(
        panel, unnested_effects=(_unnested_rank(rows, False), _unnested_rank(rows, True))
    )


def style_notes(spec: Spec, panel: Panel, models: Mapping[str, Fitted]) -> list[str]:
    """If the user chose no style, and it matters."""
    if not spec.absorb or spec.absorb_style or spec.vcov != "cluster":
        return []
    in_levels = {name: fitted for name, fitted in models.items() if not MODELS[name].differenced}
    ratios = {
        name: _error_ratio(panel, fitted, has_unit_effects(spec))
        for name, fitted in in_levels.items()
    }
    distance = {name: max(ratio, 1 / ratio) for name, ratio in ratios.items() if ratio > 0}
    if not any(value > _NOTED_RATIO for value in distance.values()):
        return []
    name = max(distance, key=distance.__getitem__)
    return [
        "The errors count every absorbed effect and keep singletons, as areg does. reghdfe and "
        f"fixest do not, and would give {MODELS[name].title} errors {ratios[name]:.2f} times "
        "these. For theirs, use --absorb-style reghdfe."
    ]


def _error_ratio(panel: Panel, fitted: Fitted, with_units: bool) -> float:
    """The clustered errors in reghdfe's style, over those shown. Singletons have no residual, so
    only the correction C/(C − 1) · (n − 1)/(n − K) differs."""
    counts = fitted.fit.scores and fitted.fit.scores.counts
    if (
        not counts
        or counts.per_unit
        or fitted.details.stats["df_absorbed"] < _LEAST_SHARE * counts.n
    ):
        return 1
    rows = _keys(panel)
    rows = rows.take(np.flatnonzero(~singletons(_factors(rows, with_units))))
    if not len(rows):
        return 1
    C = min(int(np.count_nonzero(np.bincount(codes))) for codes in _clusterings(rows))
    K = fitted.fit.slopes.sum() + _unnested_rank(rows, bool(counts.unit_effects))
    shown = _correction(panel.n_clusters, counts.n, counts.clustered_k(panel.clusters_hold_units))
    return float(np.sqrt(_correction(C, len(rows), K) / shown))


def _correction(C: int, n: Array | int, K: Array) -> Array:
    return np.asarray(np.divide(C, C - 1) * (n - 1) / (n - K))
