"""The Anderson-Rubin test and set, and conditional first stages, against dense formulas."""

import dense
import numpy as np
import pytest
from scipy import stats
from support import X, close, diagnosed, fitted, panel

from fevdcli.panel.panel import Panel

FRAME = panel(2, 60)


def result(model, name, term=None):
    return next(t for t in model["tests"] if t["test"] == name and term in (None, t["term"]))


def excluded_f(d, column, kind="cluster"):
    H = d.columns(["q", "q2", "x2", "_cons"])
    pi, e, influence = dense.two_sls(column, H)
    V = dense.covariance(d, kind, influence, e, d.n - 4)
    return dense.wald(pi[:2], V[:2, :2]) / 2


def holds(pieces, value):
    return any((a is None or a <= value) and (b is None or value <= b) for a, b in pieces)


@pytest.mark.parametrize("kind", ["cluster", "classical", "hc1", "dk", "pcse"])
def test_outside_instruments(kind):
    d, settings = dense.Dense(FRAME), {"instrumented": "x1", "instruments": "q,q2", "time": "t"}
    model = fitted("pols", FRAME, x="x1,x2", z=[], vcov=kind, level=90, **settings)
    test, (ends,) = result(model, "anderson_rubin"), model["terms"][0]["ar_set"]
    close(test["stat"], excluded_f(d, d.y, kind))
    critical = stats.f.ppf(0.9, 2, test["df_residual"] or 1e9)
    close([excluded_f(d, d.y - end * FRAME.x1.to_numpy(), kind) for end in ends], critical, 1e-6)


@pytest.mark.parametrize("strength", [1, 1e3, 1e6])
def test_the_ends_of_a_set_are_accurate_however_strong_the_instruments(strength):
    frame = FRAME.assign(x1=strength * (FRAME.q + FRAME.q2) + FRAME.x3)
    frame["y"] = np.random.default_rng(0).normal(size=len(frame))
    model = fitted("pols", frame, x="x1,x2", z=[], instrumented="x1", instruments="q,q2")
    d, (ends,) = dense.Dense(frame), model["terms"][0]["ar_set"]
    found = [excluded_f(d, d.y - end * frame.x1.to_numpy()) for end in ends]
    close(found, stats.f.ppf(0.95, 2, 59), 1e-7)


def test_the_tests_of_instruments_join_the_pass_that_sums_the_scores(monkeypatch):
    passes, sums = [], Panel.sums
    monkeypatch.setattr(Panel, "sums", lambda *given: passes.append(given[2]) or sums(*given))
    model = fitted("ht", FRAME.sample(frac=1, random_state=0), endog="x3,z2")
    assert result(model, "anderson_rubin")["stat"] > 0
    assert passes == ["Summing scores"]


def test_sets_of_every_shape_hold_just_the_values_that_the_test_accepts():
    shapes = set()
    for seed in range(25):
        frame, random = panel(seed, 25, 3), np.random.default_rng(seed)
        strength, fault = random.choice([0, 0.1, 1]), random.choice([0, 3])
        frame["x1"] = strength * frame.q + frame.x3
        frame["y"] += fault * frame.q2
        model = fitted("pols", frame, x="x1,x2", z=[], instrumented="x1", instruments="q,q2")
        pieces, d = model["terms"][0]["ar_set"], dense.Dense(frame)
        shapes.add(tuple(end is None for piece in pieces for end in piece))
        for value in np.tan(np.linspace(-1.56, 1.56, 15)) * 3:
            accepted = excluded_f(d, d.y - value * frame.x1.to_numpy()) <= stats.f.ppf(0.95, 2, 24)
            assert holds(pieces, value) == accepted
    assert shapes >= {(), (False, False), (True, True), (True, False, False, True)}


def unit_level_f(d, g0, instruments):
    b, e, on_b = dense.within(d, X)
    psi = d.dummies.T @ (on_b * e[:, None])
    z1, x_means, q = (d.mean @ d.columns(names) for names in (["z1", "_cons"], X, instruments))
    q = q - z1 @ np.linalg.pinv(z1) @ q
    r = d.mean @ (d.y - g0 * d.columns(["z2"])[:, 0]) - x_means @ b
    H = np.hstack([z1, q]) @ np.linalg.pinv(np.hstack([z1, q]))
    phi = q * ((r - H @ r) / (1 - np.diag(H)))[:, None] - psi @ (q.T @ x_means).T
    return dense.wald(q.T @ r, phi.T @ phi) / len(instruments)


@pytest.mark.parametrize(
    ("name", "settings", "instruments"),
    [
        ("ht", {"endog": "x3,z2"}, ["x1", "x2"]),
        ("ht", {"endog": "x3,z2", "vcov": "classical", "ht_style": "stata"}, ["x1", "x2"]),
        ("fevd", {"instrumented": "z2", "instruments": "qz"}, ["qz"]),
    ],
)
def test_an_endogenous_z(name, settings, instruments):
    d, m = dense.Dense(FRAME), len(instruments)
    model = fitted(name, FRAME, **settings)
    close(result(model, "anderson_rubin")["stat"], unit_level_f(d, 0, instruments))
    (ends,) = model["terms"][4]["ar_set"]
    close([unit_level_f(d, end, instruments) for end in ends], stats.f.ppf(0.95, m, 60 - 2 - m))


def test_the_conditional_first_stage_finds_a_pair_that_is_not_identified():
    frame = FRAME.assign(x2=FRAME.q + 0.5 * FRAME.q2 + FRAME.x3)
    settings = {"x": "x1,x2", "z": [], "instrumented": "x1,x2", "instruments": "q,q2"}
    model, d = fitted("pols", frame, **settings), dense.Dense(frame)
    H = d.columns(["q", "q2", "_cons"])
    left = dense.two_sls(frame.x1.to_numpy(), d.columns(["x2", "_cons"]), H)[1]
    pi, e, influence = dense.two_sls(left, H)
    V = dense.covariance(d, "cluster", influence, e, d.n - 3)
    close(result(model, "conditional_first_stage", "x1")["stat"], dense.wald(pi[:2], V[:2, :2]))
    assert result(model, "first_stage", "x1")["stat"] > 23
    assert all("Weak" in term["caution"] for term in model["terms"][:2])
    assert "weak" in diagnosed(frame, **settings)["conditional_first_stage"]["reading"]


def test_a_suspect_z_that_repeats_a_trusted_one_has_no_conditional_f():
    settings = {"x": "x1,x3", "z": "z1,z2,copy", "endog": "x3,z1,z2"}
    model = fitted("ht", FRAME.assign(copy=FRAME.z1), **settings)
    assert result(model, "conditional_first_stage", "z2")["stat"] is None
