"""Finding the members of pairs, and marking the intervals that shocks to them would spoil."""

import dense
import numpy as np
import pandas as pd
import pytest
from support import X, Z, close, fitted, trade

from fevdcli.analysis.study import opened_study
from fevdcli.spec import Spec

ROLES = {"x": "x2", "z": "z1"}


def shocked(countries=25):
    """Each country has its own slope on z1, which no effects can absorb."""
    frame, random = trade(2, countries, 3), np.random.default_rng(0)
    slope, distance = random.standard_normal(countries), random.standard_normal((countries,) * 2)
    frame["z1"] = (distance + distance.T)[frame.a, frame.b]
    frame["y"] += 2 * frame.z1 * (slope[frame.a] + slope[frame.b])
    return frame.assign(both=100 * frame[["a", "b"]].min(axis=1) + frame[["a", "b"]].max(axis=1))


def caution(frame, term="z1", **settings):
    model = fitted("fevd", frame, **ROLES | settings)
    return {one["term"]: one["caution"] for one in model["terms"]}[term]


def evidence(frame, name, **settings):
    spec = Spec(y="y", id=("a", "b"), x=tuple(X), z=tuple(Z), **settings)
    with opened_study(name, frame, spec) as study:
        model = study.fit([name])[name]
    return model.evidence.pairs, [model.fit.names.index(term) for term in (*X, *Z)]


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"id": "a,b"}, "dyadic-jackknife."),
        ({"id": "a,b", "cluster": "pair"}, "dyadic-jackknife."),
        ({"id": "a,b", "absorb": "a#t,b#t"}, "dyadic-jackknife."),
        ({"id": "pair", "absorb": "a#t,b#t"}, 'dyadic-jackknife --cluster "a,b".'),
        ({"id": "both", "cluster": "a,b"}, "dyadic-jackknife."),
        ({"id": "a,b,w"}, 'dyadic-jackknife --cluster "a,b".'),
        ({"id": "pair", "cluster": "a#b"}, '"a,b" in place of the present clusters.'),
    ],
    ids=str,
)
def test_the_members_are_found_wherever_they_are_named(settings, remedy):
    assert caution(shocked(), **settings).endswith(remedy)
    assert caution(shocked(), **settings | {"vcov": "dyadic-jackknife", "cluster": "a,b"}) is None


def test_two_way_clusters_by_the_members_miss_the_other_direction():
    assert caution(shocked(), id="pair", cluster="a,b").endswith("Use --vcov dyadic-jackknife.")


def test_regions_and_industries_that_are_numbered_alike_are_no_pairs():
    frame = shocked().query("b < 8")
    frame = pd.concat(
        [frame, frame.query("a == 10").assign(a=lambda f: f.b, pair=lambda f: -f.pair)]
    )
    assert caution(frame, id="pair", absorb="a#t,b#t") is None
    named = frame.assign(a="c" + frame.a.astype(str), b="c" + frame.b.astype(str))
    assert "share a member" in caution(named, id="pair", absorb="a#t,b#t")


def test_dyadic_errors_need_fifty_members():
    assert "only 49 members" in caution(shocked(49), id="a,b", vcov="dyadic")
    assert caution(shocked(50), id="a,b", vcov="dyadic") is None


@pytest.mark.parametrize("vcov", ["cluster", "dyadic", "dyadic-jackknife"])
@pytest.mark.parametrize("term", ["z1", "x2"], ids=["a trait", "a sanction"])
def test_a_term_that_two_members_decide(vcov, term):
    frame = trade(3, 55, 2, 1)
    frame[term] = ((frame.a < 2) | (frame.b < 2)) * (1.0 if term == "z1" else frame.t)
    assert "too few members" in caution(frame, term, id="a,b", vcov=vcov)


def test_effective_members():
    frame = trade(1).assign(id=lambda f: f.pair)
    d, pairs = dense.Dense(frame), frame.groupby("id").first()
    on_g = d.dummies.T @ dense.two_sls(d.y, d.columns([*Z, "_cons"]))[2][:, :2]
    weights = np.hstack([np.sqrt(d.dummies.T @ dense.within(d, X)[2] ** 2), on_g])
    holds = np.array([(pairs.a == c) | (pairs.b == c) for c in range(9)])
    gamma = (holds @ weights) ** 2 + holds @ weights**2
    found, terms = evidence(frame, "fevd", vcov="dyadic")
    close(found.effective_members[terms], gamma.sum(axis=0) ** 2 / (gamma**2).sum(axis=0))


@pytest.mark.parametrize(("name", "rtol"), [("pols", 1e-6), ("fevd", 0.05)])
def test_the_quick_jackknife_is_that_of_refits(name, rtol, small_batches):
    frame = trade(1, 12)
    model = fitted(name, frame, id="a,b", vcov="dyadic-jackknife")
    small_batches(100)
    found, terms = evidence(frame, name)
    close(found.jackknife_errors[terms], [term["se"] for term in model["terms"][:5]], rtol)
