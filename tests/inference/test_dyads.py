"""Errors for pairs, against a dense sandwich and against refitting without each member."""

import dense
import numpy as np
import pandas as pd
import pytest
from support import X, Z, close, column, compared, fitted, trade

FRAME = trade(1).assign(id=lambda f: f.pair)
PAIRS = {"id": "a,b", "vcov": "dyadic"}


def dyadic(frame, influence, e):
    members = frame[["a", "b"]].to_numpy()
    share = (members[:, None, :, None] == members[None, :, None, :]).any(axis=(2, 3))
    scores = influence * e[:, None]
    return scores.T @ share @ scores


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME[FRAME.a < FRAME.b],
        FRAME.assign(b=FRAME.b.where(FRAME.b != FRAME.a + 1, FRAME.a)),
    ],
    ids=["directed", "undirected", "with own pairs"],
)
@pytest.mark.parametrize("settings", [PAIRS, {"cluster": "a,b", "vcov": "dyadic"}])
def test_the_sandwich(frame, settings):
    d = dense.Dense(frame)
    W = d.columns([*X, *Z, "_cons"])
    models = compared(frame, **settings)
    for name, H in (("pols", None), ("fevd", np.hstack([d.Q @ W[:, :3], W[:, 3:]]))):
        _, e, influence = dense.two_sls(d.y, W, H)
        close(np.array(models[name]["covariance"], float)[:6, :6], dyadic(frame, influence, e))
        assert (models[name]["df"], models[name]["stats"]["n_clusters"]) == (8, 9)


def test_pairs_that_cut_across_units():
    frame = FRAME.assign(id=np.arange(len(FRAME)) % 17)
    d = dense.Dense(frame)
    _, e, influence = dense.within(d, X)
    model = fitted("fe", frame, z=[], cluster="a,b", vcov="dyadic")
    close(np.array(model["covariance"])[:3, :3], dyadic(frame, influence, e))


@pytest.mark.parametrize("name", ["pols", "fevd", "ht", "re"])
@pytest.mark.parametrize("absorb", [(), "a#t,b#t"], ids=str)
def test_the_jackknife_refits_every_stage(name, absorb):
    model = fitted(name, FRAME, id="a,b", vcov="dyadic-jackknife", absorb=absorb)
    without_each = (FRAME[(FRAME.a != c) & (FRAME.b != c)] for c in range(9))
    refits = [column(fitted(name, frame, absorb=absorb), terms=X + Z) for frame in without_each]
    gaps = np.array(refits) - column(model, terms=X + Z)
    close(column(model, "se", X + Z), np.sqrt(8 / 9 * (gaps**2).sum(axis=0)), 1e-7)
    assert model["df"] == 8


def test_members_match_by_label_across_columns(tmp_path):
    names = np.array(list("ABCDEFGHI"))
    frame = FRAME.assign(
        a=pd.Categorical(names[FRAME.a]), b=pd.Categorical(names[FRAME.b], names[::-1])
    )
    frame.to_stata(tmp_path / "p.dta", write_index=False)
    expected = column(fitted("fevd", FRAME, **PAIRS), "se")
    close(column(fitted("fevd", tmp_path / "p.dta", **PAIRS), "se"), expected)


def test_it_needs_two_columns(fevd):
    FRAME.to_csv("p.csv", index=False)
    assert fevd("fe p.csv --y y --id pair --x x1 --vcov dyadic").refused("--vcov dyadic", "--id")


@pytest.mark.parametrize("extra", [{}, {"vcov": "dyadic-jackknife"}, {"absorb": "t"}], ids=str)
def test_a_unit_that_holds_both_directions(extra, small_batches):
    small_batches(50)
    low, high = FRAME[["a", "b"]].min(axis=1), FRAME[["a", "b"]].max(axis=1)
    frame = FRAME.assign(id=10 * low + high, low=low, high=high)
    frame[Z] = frame.groupby("id")[Z].transform("first")
    directed, ordered = (
        compared(frame, **{"vcov": "dyadic", "cluster": cluster} | extra)
        for cluster in ("a,b", "low,high")
    )
    for name in ordered:
        close(column(directed[name], "se"), column(ordered[name], "se"), 1e-6)
    if not extra:
        d = dense.Dense(frame)
        W = d.columns([*X, *Z, "_cons"])
        _, e, influence = dense.two_sls(d.y, W, np.hstack([d.Q @ W[:, :3], W[:, 3:]]))
        close(np.array(directed["fevd"]["covariance"], float)[:6, :6], dyadic(frame, influence, e))


def test_members_that_are_coded_apart_get_a_warning():
    notes = fitted("pols", FRAME.assign(b=FRAME.b + 100), **PAIRS)["notes"]
    assert any("no value of a occurs in b" in note for note in notes)


@pytest.mark.parametrize("vcov", ["dyadic", "dyadic-jackknife"])
def test_one_member_in_every_pair_is_refused(fevd, vcov):
    FRAME.query("a == 2").to_csv("p.csv", index=False)
    run = fevd(f"pols p.csv --y y --id a,b --x x1 --vcov {vcov}")
    assert run.code == 3 and "one member is in every pair" in run.err
