import gc

import dense
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import X, Z, close, column, compared, fitted, names, panel, trade

from fevdcli.linear.problem import Problem

ENDOG = ["x3", "z2"]


@pytest.mark.parametrize(
    ("cluster", "settings"),
    [
        ("id", {"models": "pols,fe,stage2,fevd,ht,re,be,fd,mundlak,fef,efficient", "endog": ENDOG}),
        ("id", {"models": "ht", "endog": ENDOG, "ht_style": "stata"}),
        ("g", {"models": "fe,fevd", "weights": "w", "instrumented": "x1", "instruments": "q"}),
        ("g", {"models": "pols,fevd", "ar1": True}),
        ("t", {"models": "pols,fe,fevd,ht"}),
        ("id", {"models": "pols,fe,stage2,fevd,fef,ht,re,be,fd", "absorb": "g#t", "endog": ENDOG}),
        ("g", {"models": "fe,fevd,mundlak", "absorb": "t,g", "weights": "w"}),
        ("g", {"models": "fd", "absorb": "t", "where": "t>2002"}),
        ("t", {"models": "pols,fe,fevd", "absorb": "g#t"}),
        ("id", {"models": "pols,fe,stage2,fevd,fef,ht", "x": "L.y,x1", "bias_correct": True}),
        ("g", {"models": "fevd", "x": "L.y,x1", "bias_correct": True, "absorb": "t"}),
    ],
    ids=str,
)
def test_jackknife_equals_literal_refits(cluster, settings):
    frame = panel(1, 24, 6, 0.9)
    settings = settings | {"time": "t"}
    full = compared(frame, vcov="jackknife", cluster=cluster, **settings)
    refits = [compared(frame[frame[cluster] != left], **settings) for left in set(frame[cluster])]
    for name, model in full.items():
        kept = slice(-1 if "_delta" in names(model) else None)  # it is 1 in every refit
        gaps = np.array([column(refit[name]) - column(model) for refit in refits])[:, kept]
        V = (len(gaps) - 1) / len(gaps) * gaps.T @ gaps
        close(np.array(model["covariance"], float)[kept, kept], V, 1e-7, 1e-11)
        assert model["df"] == len(gaps) - 1


def test_bca_agrees_with_scipy_on_the_same_draws():
    frame = panel(2, 30, 4)
    units = [rows for _, rows in frame.groupby("id")]

    def shrink(picks):
        drawn = pd.concat([units[pick].assign(id=new) for new, pick in enumerate(picks)])
        ht, efficient, _, weights = dense.contrast(dense.Dense(drawn), X, [*Z, "_cons"], ENDOG)
        return (efficient + weights * (ht - efficient))[4]

    options = {"n_resamples": 99, "vectorized": False, "confidence_level": 0.9}
    theirs = stats.bootstrap((np.arange(30),), shrink, rng=np.random.default_rng(5), **options)
    model = fitted("shrink", frame, endog=ENDOG, reps=99, seed=5, level=90, lincom="2*z2 + 1")
    ours = [column(model, field, ["z2"])[0] for field in ("ci_low", "ci_high", "se")]
    close(ours, [*theirs.confidence_interval, theirs.standard_error], 1e-6)
    close(model["lincom"][0]["ci_low"], 2 * theirs.confidence_interval.low + 1, 1e-6)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("fe", {"ar1": True}),
        ("ht", {"absorb": "t", "x": "x1,x2", "z": "z1"}),
        ("fef", {"bias_correct": True, "x": "L.y,x1"}),
    ],
)
def test_refitted_bootstrap_takes_a_unit_drawn_twice_as_two(name, settings):
    frame = panel(3, 12, 8)
    units = [rows for _, rows in frame.groupby("id")]
    settings = settings | {"time": "t"}
    draws = [
        column(
            fitted(
                name,
                pd.concat([units[p].assign(id=new) for new, p in enumerate(picks)]),
                **settings,
            )
        )
        for picks in np.random.default_rng(1).integers(0, 12, (8, 12))
    ]
    model = fitted(name, frame, vcov="bootstrap", reps=8, seed=1, **settings)
    close(column(model, "se"), np.std(draws, axis=0, ddof=1))


def test_a_bootstrap_draw_may_repeat_a_row_that_is_alone_in_its_level():
    frame = trade(4)
    alone = frame.head(3).assign(a=[20, 20, 0], b=[0, 0, 21], t=[0, 1, 2], z1=0.3, z2=-1.0)
    frame = pd.concat([frame, alone.assign(pair=[100, 100, 101])])
    units = [rows for _, rows in frame.groupby("pair")]
    explicit = {"x": "i.a#i.t,i.b#i.t,x1", "z": "i.a,i.b,z1"}
    draws = [
        column(
            fitted(
                "fevd",
                pd.concat([units[p].assign(id=new) for new, p in enumerate(picks)]),
                **explicit,
            ),
            terms=["x1", "z1"],
        )
        for picks in np.random.default_rng(1).integers(0, len(units), (6, len(units)))
    ]
    model = fitted(
        "fevd", frame, id="pair", x="x1", z="z1", absorb="a#t,b#t", vcov="bootstrap", reps=6, seed=1
    )
    close(column(model, "se", ["x1", "z1"]), np.std(draws, axis=0, ddof=1), 1e-6)


def test_the_seed_alone_fixes_the_draws(tmp_path):
    frame = panel(4)
    frame.sample(frac=1, random_state=0).to_csv(tmp_path / "shuffled.csv", index=False)
    first, shuffled, other = (
        column(fitted("fevd", data, vcov="bootstrap", reps=40, **seed), "se", X + Z)
        for data, seed in ((frame, {}), (tmp_path / "shuffled.csv", {}), (frame, {"seed": 1}))
    )
    close(shuffled, first)
    assert not np.allclose(other, first, rtol=1e-3)


@pytest.mark.parametrize("lone", ["id == 1", "id == 1 and t == 2001"])
def test_draws_that_lose_a_term_are_counted(lone):
    frame = panel(5, keep=1)
    frame["x2"] = frame.eval(lone) * 1.0
    jackknife = fitted("fevd", frame, vcov="jackknife")
    assert (jackknife["stats"]["draws"], jackknife["stats"]["draws_failed"]) == (39, 1)
    assert any("1 of 40 jackknife draws" in note for note in jackknife["notes"])
    without_first = (np.random.default_rng(3).integers(0, 40, (200, 40)) != 0).all(axis=1).sum()
    assert (
        fitted("fevd", frame, vcov="bootstrap", reps=200, seed=3)["stats"]["draws_failed"]
        == without_first
    )


@pytest.mark.parametrize("settings", [{"cluster": "t"}, {"ar1": True}, {"absorb": "g#t"}, {}])
def test_a_draw_is_freed_without_the_garbage_collector(settings):
    """The command line collects rarely, and each draw may hold all the rows."""
    gc.collect()
    gc.disable()
    try:
        compared(panel(), time="t", models="fevd", vcov="jackknife", **settings)
        assert sum(isinstance(one, Problem) for one in gc.get_objects()) <= 5  # of 40 draws
    finally:
        gc.enable()
