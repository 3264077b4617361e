"""Each estimator and analytic covariance against its dense-matrix formula."""

import dense
import numpy as np
import pytest
from dense import Dense, covariance, two_sls
from scipy import stats
from support import X, Z, close, column, fitted, names, panel

ZC = [*Z, "_cons"]
ENDOG = ["x3", "z2"]
KINDS = [
    ("cluster", ("id",)),
    ("cluster", ("g",)),
    ("cluster", ("t",)),
    ("cluster", ("g", "t")),
    ("cluster", ("id", "t")),
    ("cluster", ("id", "g")),
    *((kind, ("id",)) for kind in ("classical", "hc1", "dk", "pcse")),
]
every_covariance = pytest.mark.parametrize(("kind", "cluster"), KINDS)
FRAME = panel(1)
D = Dense(FRAME)


def asking(kind, cluster):
    extra = {"cluster": {"cluster": cluster}, "dk": {"lags": 2}}.get(kind, {})
    return {"time": "t", "vcov": kind, **extra}


def agrees(model, coef, V, rtol=1e-8):
    count = len(coef)
    close(column(model)[:count], coef, rtol)
    close(np.array(model["covariance"], float)[:count, :count], V, rtol, rtol * 1e-3)


@every_covariance
def test_pols(kind, cluster):
    coef, e, influence = two_sls(D.y, D.columns(X + ZC))
    V = covariance(D, kind, influence, e, D.n - 6, None, cluster)
    agrees(fitted("pols", FRAME, **asking(kind, cluster)), coef, V)


@every_covariance
def test_fe_with_its_constant(kind, cluster):
    demean = D.Q + 1 / D.n
    coef, e, influence = two_sls(demean @ D.y, demean @ D.columns([*X, "_cons"]))
    nested = D.n - 4 if {"id", "g"} & set(cluster) else None
    V = covariance(D, kind, influence, e, D.n - D.N - 3, nested, cluster)
    agrees(fitted("fe", FRAME, **asking(kind, cluster)), coef, V)


@every_covariance
def test_fevd(kind, cluster):
    agrees(fitted("fevd", FRAME, **asking(kind, cluster)), *dense.fevd(D, X, ZC, kind, cluster))


@every_covariance
def test_ht(kind, cluster):
    fit = dense.hausman_taylor(D, X, ZC, ENDOG)
    V = covariance(D, kind, fit["influence"], fit["e"], D.n - 6, None, cluster)
    agrees(fitted("ht", FRAME, endog=ENDOG, **asking(kind, cluster)), fit["coef"], V)


def test_balanced_pcse_with_more_units_than_periods():
    d = Dense(panel(2, keep=1))
    coef, e, influence = two_sls(d.y, d.columns(X + ZC))
    V = covariance(d, "pcse", influence, e, None)
    agrees(fitted("pols", d.frame, time="t", vcov="pcse"), coef, V)


def test_driscoll_kraay_counts_a_missing_period_as_distance():
    d = Dense(FRAME[FRAME.t != 2004])
    coef, e, influence = two_sls(d.y, d.columns(X + ZC))
    V = covariance(d, "dk", influence, e, d.n - 6)
    agrees(fitted("pols", d.frame, time="t", vcov="dk"), coef, V)


def test_classical_fevd_refers_z_to_the_units_degrees_of_freedom():
    model = fitted("fevd", FRAME, vcov="classical")
    df = [D.n - D.N - 3] * 3 + [D.N - 3] * 2
    close(column(model, "p", X + Z), 2 * stats.t.sf(abs(column(model, "stat", X + Z)), df), 1e-8, 0)
    close(model["stats"]["sigma_u"] ** 2, dense.unit_variance(D, X, ZC)[0])


@pytest.mark.parametrize(("errors", "lost"), [("stage3", D.N + 5), ("stage3-ols", 7)])
@pytest.mark.parametrize("kind", ["classical", "hc1", "pcse"])
def test_third_stage_errors(errors, lost, kind):
    regressors = D.columns(X + ZC)
    h = D.P @ (D.y - regressors @ dense.fevd(D, X, ZC)[0])
    coef, e, influence = two_sls(D.y, np.column_stack([regressors, h]))
    model = fitted("fevd", FRAME, time="t", vcov=kind, fevd_se=errors)
    agrees(model, coef, covariance(D, kind, influence, e, D.n - lost))
    assert any("too small" in note for note in model["notes"])


def test_greene_errors():
    variance_u, variance_e = dense.unit_variance(D, X, ZC)
    x_means, z = D.mean @ D.columns(X), D.mean @ D.columns(ZC)
    bread = np.linalg.inv(D.columns(X).T @ D.Q @ D.columns(X))
    omega = variance_u + variance_e * (1 / D.size + np.diag(x_means @ bread @ x_means.T))
    influence = D.size[:, None] * z @ np.linalg.inv(z.T @ (D.size[:, None] * z))
    model = fitted("fevd", FRAME, fevd_se="greene")
    close(column(model, "se", ZC) ** 2, np.diag(influence.T @ np.diag(omega) @ influence))
    close(column(model, "se", X), column(fitted("fe", FRAME), "se", X))
    assert model["covariance"][0][3] is None


def test_rarely_changing_z():
    model = fitted("fevd", FRAME, z=["z1", "rare"])
    agrees(model, *dense.fevd_stacked(D, X, ["z1", "rare", "_cons"], ["rare"]), 1e-6)
    assert abs(column(model, terms=["_delta"]) - 1) > 1e-6


@pytest.mark.parametrize("kind", ["cluster", "classical", "pcse"])
def test_ar1_with_unit_effects(kind):
    e, L = dense.within(D, X)[1], dense.lag_matrix(FRAME)
    rho = e @ L @ e / ((L @ e) @ (L @ e))
    model = fitted("fevd", FRAME, time="t", ar1=True, vcov=kind)
    close(model["stats"]["rho_ar1"], rho)
    agrees(model, *dense.fevd(Dense(FRAME, dense.prais_winsten(FRAME, rho)), X, ZC, kind))
    assert any("short panels" in note for note in model["notes"])


def test_ar1_pooled():
    e, L = two_sls(D.y, D.columns(X + ZC))[1], dense.lag_matrix(FRAME)
    crossed, squares, pairs = (D.dummies.T @ v for v in (e * (L @ e), (L @ e) ** 2, L.sum(axis=1)))
    has = pairs > 0
    rho = np.average(np.clip(crossed[has] / squares[has], -1, 1), weights=pairs[has])
    d = Dense(FRAME, dense.prais_winsten(FRAME, rho))
    coef, e, influence = two_sls(d.y, d.columns(X + ZC))
    agrees(
        fitted("pols", FRAME, time="t", ar1=True),
        coef,
        covariance(d, "cluster", influence, e, d.n - 6),
    )


def test_weights_replace_the_column_of_ones():
    d = Dense(FRAME, np.diag(np.sqrt(FRAME.w / FRAME.w.mean())))
    agrees(fitted("fevd", FRAME, weights="w", vcov="classical"), *dense.fevd(d, X, ZC, "classical"))
    close(
        column(fitted("ht", FRAME, weights="w", endog=ENDOG)),
        dense.hausman_taylor(d, X, ZC, ENDOG)["coef"],
    )
    G = dense.random_effects(d, X, ZC)
    close(column(fitted("re", FRAME, weights="w")), two_sls(G @ d.y, G @ d.columns(X + ZC))[0])


@pytest.mark.parametrize(
    ("instrumented", "instruments", "first", "second"),
    [
        (["x1"], ["q", "q2"], ["q", "q2", "x2", "x3"], None),
        (["z2"], ["qz"], None, ["z1", "qz", "_cons"]),
        (["x1", "z2"], ["q", "q2", "qz"], ["q", "q2", "x2", "x3"], ["z1", "qz", "_cons"]),
    ],
)
def test_fevd_with_instruments(instrumented, instruments, first, second):
    model = fitted("fevd", FRAME, instrumented=instrumented, instruments=instruments)
    agrees(model, *dense.fevd(D, X, ZC, x_instruments=first, z_instruments=second))
    close(column(model, terms=["_delta"]), 1)
    assert [t["term"] for t in model["tests"] if t["test"] == "first_stage"] == instrumented


def test_instruments_are_transformed_like_the_model():
    L = dense.lag_matrix(FRAME)
    transforms = {
        "pols": np.eye(D.n),
        "be": D.mean,
        "fe": D.Q,
        "fd": (np.eye(D.n) - L)[L.any(axis=1)],
    }
    for name, A in transforms.items():
        rest = ["x2", "x3"] + ZC * (name in ("pols", "be"))
        H = A @ D.columns(["q", "q2", *rest])
        coef, e, influence = two_sls(A @ D.y, A @ D.columns(["x1", *rest]), H)
        absorbed = D.N * (name == "fe")
        outside = {"instrumented": "x1", "instruments": ["q", "q2"]}
        model = fitted(name, FRAME, time="t", vcov="classical", **outside)
        agrees(model, coef, covariance(D, "classical", influence, e, len(A) - absorbed - len(coef)))
        slopes, v, influence = two_sls(A @ D.columns(["x1"])[:, 0], H)
        V = covariance(D, "classical", influence, v, len(A) - absorbed - len(slopes))
        close(model["tests"][0]["stat"], dense.wald(slopes[:2], V[:2, :2]) / 2)


def test_weak_instruments_are_warned_of():
    noise = FRAME.assign(noise=np.random.default_rng(0).standard_normal(len(FRAME)))
    model = fitted("fe", noise, instrumented="x1", instruments="noise")
    assert any(
        note.startswith("Warning: FE has weak instruments for x1") for note in model["notes"]
    )


def test_fef():
    b, e, influence = dense.within(D, X)
    Vb = dense.meat(influence * e[:, None], FRAME.id)
    a, z, x = (
        v - v.mean(axis=0)
        for v in (D.mean @ (D.y - D.columns(X) @ b), D.mean @ D.columns(Z), D.mean @ D.columns(X))
    )
    g, h, _ = two_sls(a, z)
    outer = np.linalg.inv(z.T @ z)
    V = outer @ (z.T @ np.diag(h**2) @ z + z.T @ x @ Vb @ x.T @ z) @ outer
    model = fitted("fef", FRAME)
    close(column(model, terms=Z), g)
    close(np.array(model["covariance"])[3:5, 3:5], V)


@pytest.mark.parametrize("cluster", ["id", "g"])
def test_stage2_is_weighted_by_unit_size(cluster):
    effects, root = D.mean @ (D.y - D.columns(X) @ dense.within(D, X)[0]), np.sqrt(D.size)
    coef, h, influence = two_sls(root * effects, root[:, None] * (D.mean @ D.columns(ZC)))
    groups = FRAME.groupby("id")[cluster].first()
    factor = groups.nunique() / (groups.nunique() - 1) * (D.N - 1) / (D.N - 3)
    agrees(
        fitted("stage2", FRAME, cluster=cluster),
        coef,
        factor * dense.meat(influence * h[:, None], groups),
    )


def test_mundlak():
    G, regressors = (
        dense.random_effects(D, X, ZC),
        [D.columns(X + Z), D.P @ D.columns([*X, "_cons"])],
    )
    coef, e, influence = two_sls(G @ D.y, G @ np.hstack(regressors))
    model = fitted("mundlak", FRAME)
    agrees(model, coef, covariance(D, "cluster", influence, e, D.n - 9))
    assert names(model)[5] == "mean(x1)"


def test_stata_style_ht():
    expected = dense.hausman_taylor(D, X, ZC, ENDOG, style="stata")["coef"]
    close(column(fitted("ht", FRAME, endog=ENDOG, ht_style="stata")), expected)
    assert any("--ht-style stata" in note for note in fitted("ht", FRAME)["notes"])


@pytest.mark.parametrize(("name", "by_period"), [("am", ["x1", "x2"]), ("bms", X)])
def test_period_instruments(name, by_period):
    d = Dense(panel(2, keep=1))
    extra = d.dummies @ (d.Q @ d.columns(by_period)).reshape(d.N, -1)
    expected = dense.hausman_taylor(d, X, ZC, ENDOG, extra=extra)["coef"]
    close(column(fitted(name, d.frame, time="t", endog=ENDOG)), expected)


def test_efficient_pretest_and_shrink():
    choices = set()
    for seed, units in ((0, 25), (1, 25), (2, 150)):
        frame = panel(seed, units, 4)
        ht, efficient, stat, weights = dense.contrast(Dense(frame), X, ZC, ENDOG)
        rejects = stats.chi2.sf(stat, 1) < 0.05
        choices.add(rejects)
        pretest, shrink = (
            fitted(name, frame, endog=ENDOG, reps=5) for name in ("pretest", "shrink")
        )
        close(column(fitted("efficient", frame, endog=ENDOG)), efficient)
        close(column(pretest), ht if rejects else efficient)
        close(next(t["stat"] for t in pretest["tests"] if t["test"] == "z_exogeneity"), stat)
        close(column(shrink), efficient + weights * (ht - efficient))
        close(column(shrink, "weight_ht"), weights, 1e-6)
    assert choices == {True, False}


def test_wald_and_lincom_use_the_models_covariance():
    coef, V = dense.fevd(D, X, ZC)
    model = fitted(
        "fevd", FRAME, wald=["x1 = x2", "x3 = 1, z1 = -z2 = 2"], lincom="x1 + 2*z2 - 1/2"
    )
    R = np.array([[0, 0, 1, 0, 0, 0], [0, 0, 0, 1, 1, 0], [0, 0, 0, 0, -1, 0]])
    joint = dense.wald(R @ coef - [1, 0, 2], R @ V @ R.T) / 3
    single = (coef[0] - coef[1]) ** 2 / (V[0, 0] + V[1, 1] - 2 * V[0, 1])
    close([test["stat"] for test in model["tests"]], [single, joint])
    close(model["tests"][1]["p"], stats.f.sf(joint, 3, D.N - 1), 1e-6, 0)
    weights = np.array([1, 0, 0, 0, 2, 0])
    close(
        [model["lincom"][0][f] for f in ("coef", "se")],
        [weights @ coef - 0.5, np.sqrt(weights @ V @ weights)],
    )
