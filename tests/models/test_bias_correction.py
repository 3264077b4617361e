"""The correction for lags of y against its formulas, written unit by unit with dense matrices."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import fsolve
from support import close, column, compared, diagnosed, fitted, names

import fevdcli
from fevdcli.panel.panel import Panel


def dynamic(seed=0, units=60, periods=9, keep=1.0, persistence=0.5, serial=0.0):
    random = np.random.default_rng(seed)
    u, level, z1, own = random.standard_normal((4, units, 1))
    x1, e = random.standard_normal((2, units, periods + 20))
    x1, z2, y = x1 + level, level + 0.5 * (u + own), np.zeros(e.shape)
    for t in range(1, e.shape[1]):
        e[:, t] += serial * e[:, t - 1]
        y[:, t] = persistence * y[:, t - 1] + x1[:, t] + (z1 + z2 + u)[:, 0] + e[:, t]
    unit, t = np.divmod(np.arange(units * periods), periods)
    frame = pd.DataFrame({"id": unit, "t": t, "y": y[:, 20:].ravel(), "x1": x1[:, 20:].ravel()})
    frame = frame.assign(z1=z1[unit, 0], z2=z2[unit, 0], g=unit // 3)
    return frame[random.uniform(size=len(frame)) < keep].reset_index(drop=True)


def lagged(frame, name, lag):
    earlier = frame[["id", "t", name]].assign(t=frame.t + lag)
    return frame[["id", "t"]].merge(earlier, how="left")[name].to_numpy()


def dense_estimates(frame, orders, z, instruments, weighted=True):
    """The coefficients [lags, x1, Z, constant], and each unit's influence on them."""
    lags = [f"lag{order}" for order in orders]
    frame = frame.assign(**{f"lag{o}": lagged(frame, "y", o) for o in orders}, _cons=1.0).dropna()
    units = [rows for _, rows in frame.groupby("id")]

    def moments(theta):
        found = []
        for rows in units:
            T, span = len(rows), rows.t.max() - rows.t.min() + 1
            W = rows[[*lags, "x1"]].to_numpy()
            e = rows.y.to_numpy() - W @ theta
            e, seen = e - e.mean(), np.isin(np.arange(span), rows.t - rows.t.min()) * 1.0
            powers = [np.eye(span, k=-order) for order in orders]
            inverse = np.linalg.inv(np.eye(span) - np.tensordot(theta[:-1], powers, 1))
            k = [seen @ L @ inverse @ seen / max(T * (T - 1), 1) for L in powers]
            found.append(W.T @ e + np.append(k, 0) * (e @ e))
        return np.array(found)

    b = fsolve(lambda theta: moments(theta).sum(axis=0), np.full(len(lags) + 1, 0.1), xtol=1e-12)
    steps = 1e-5 * np.eye(len(b))
    J = np.array([(moments(b + s) - moments(b - s)).sum(axis=0) / 2e-5 for s in steps]).T
    psi = -moments(b) @ np.linalg.inv(J).T
    means = frame.groupby("id").mean()
    T = frame.groupby("id").size().to_numpy()[:, None] ** weighted
    Z, H, W = (
        means[names].to_numpy() for names in ([*z, "_cons"], [*instruments, "_cons"], [*lags, "x1"])
    )
    F = H @ np.linalg.solve(H.T @ (T * H), H.T @ (T * Z))
    D, a = T * F @ np.linalg.inv(F.T @ (T * F)), means.y.to_numpy() - W @ b
    s = D * (a - Z @ (D.T @ a))[:, None] - psi @ (D.T @ W).T
    correction = len(units) / (len(units) - 1) * (len(frame) - 1) / (len(frame) - len(b) - 1)
    return np.append(b, D.T @ a), np.sqrt(correction) * np.hstack([psi, s])


@pytest.mark.parametrize(("orders", "keep"), [([1], 1), ([1], 0.8), ([1, 2], 0.9), ([1, 3], 1)])
def test_formulas(orders, keep, small_batches):
    small_batches(100)
    frame, lags = dynamic(1, 30, keep=keep), ["L.y" if o == 1 else f"L{o}.y" for o in orders]
    settings = {"time": "t", "x": [*lags, "x1"], "endog": [*lags, "z2"], "bias_correct": True}
    models = compared(frame, **settings, models="pols,fe,stage2,fevd,fef,ht")
    terms, z = [*lags, "x1", "z1", "z2", "_cons"], ["z1", "z2"]
    fevd = dense_estimates(frame, orders, z, z)
    for name, (coef, influence), shown in [
        ("fe", fevd, slice(-3)),
        ("stage2", fevd, slice(-3, None)),
        ("fevd", fevd, slice(None)),
        ("fef", dense_estimates(frame, orders, z, z, weighted=False), slice(None)),
        ("ht", dense_estimates(frame, orders, z, ["z1", "x1"]), slice(None)),
    ]:
        close(column(models[name], "coef", terms[shown]), coef[shown], 1e-7)
        close(
            column(models[name], "se", terms[shown]), np.linalg.norm(influence, axis=0)[shown], 1e-6
        )
    assert [model["bias_corrected"] for model in models.values()] == [False] + [True] * 5


FRAME = dynamic(2)
LAGGED = {"time": "t", "x": "L.y,x1"}


def test_y_may_be_an_expression_and_its_lag_spelled_either_way():
    expected = fitted("fevd", FRAME, **LAGGED, bias_correct=True, time_effects=True)
    for lag in ("L.log(v)", "log(L.v)"):
        settings = {"y": "log(v)", "time": "t", "x": [lag, "x1"], "time_effects": True}
        model = fitted("fevd", FRAME.assign(v=np.exp(FRAME.y)), **settings, bias_correct=True)
        close(column(model, "se"), column(expected, "se"))


@pytest.mark.parametrize("settings", [{}, {"bias_correct": True}, {"vcov": "jackknife"}])
def test_long_run_effects_sum_a_variables_lags(settings):
    model = fitted("fevd", FRAME, time="t", x="L.y,L2.y,x1,L.x1", z="z1", **settings)
    b, V = column(model)[:5], np.array(model["covariance"], float)[:5, :5]
    settled = 1 - b[0] - b[1]
    assert [term["term"] for term in model["long_run"]] == ["x1", "z1"]
    for term, own in zip(
        model["long_run"], np.array([[0, 0, 1, 1, 0], [0, 0, 0, 0, 1]]), strict=True
    ):
        gradient = (own + own @ b / settled * np.array([1, 1, 0, 0, 0])) / settled
        close([term["coef"], term["se"]], [own @ b / settled, np.sqrt(gradient @ V @ gradient)])
        assert bool(term["caution"]) != ("bias_correct" in settings)


@pytest.mark.parametrize(
    "settings", [{}, {"bias_correct": True}, {"vcov": "cr2"}, {"vcov": "jackknife"}]
)
@pytest.mark.parametrize("x", ["x1,D.x1,L.x1", "D.x1,L.x1,x1"])
def test_a_long_run_effect_does_not_depend_on_which_lag_is_omitted(x, settings):
    (plain,), (found,) = (
        fitted("fe", FRAME, time="t", x=f"L.y,{terms}", **settings)["long_run"]
        for terms in ("x1,L.x1", x)
    )
    close(
        [found[key] for key in ("coef", "se", "p")],
        [plain[key] for key in ("coef", "se", "p")],
        1e-6,
    )
    assert found["caution"] == plain["caution"]


def test_an_explosive_y_has_no_long_run():
    model = fitted("pols", dynamic(3, persistence=1.1), **LAGGED)
    assert model["long_run"] == [] and any("sum to 1 or more" in note for note in model["notes"])


def marked(model):
    reasons = "lagged dependent|further lag of y"
    return [term["term"] for term in model["terms"] if re.search(reasons, term["caution"] or "")]


def test_without_the_flag_the_lag_and_each_z_are_marked():
    models = compared(FRAME, **LAGGED)
    assert [marked(models[name]) for name in ("pols", "fe", "fevd")] == [
        ["L.y", "z1", "z2"],
        ["L.y"],
        ["L.y", "z1", "z2"],
    ]
    assert "Use --bias-correct. " in models["fe"]["terms"][0]["caution"]
    assert "in the model fe, fevd or ht" in fitted("re", FRAME, **LAGGED)["terms"][0]["caution"]
    instrumented = fitted("fd", FRAME, **LAGGED, instrumented="L.y", instruments="L2.y")
    assert marked(instrumented) == []


def test_without_unit_effects_a_lag_does_not_bias_pols_or_re():
    frame = FRAME.assign(y=FRAME.x1 + np.random.default_rng(1).standard_normal(len(FRAME)))
    models = compared(frame, **LAGGED, models="pols,re,fe")
    assert [marked(model) for model in models.values()] == [[], [], ["L.y"]]


@pytest.mark.parametrize(
    ("y", "x", "remedy"),
    [
        ("change", "L.y", "with --y y, and use --bias-correct."),
        ("D.y", "L.y", "with --y y, and use --bias-correct."),
        ("change", "lag_y", "in place of lag_y, and use --bias-correct."),
        ("percent", "L.log(gdp)", 'with --y "log(gdp)", and use --bias-correct.'),
        ("percent", "L.gdp", "with --y gdp, and use --bias-correct."),
    ],
)
def test_a_growth_rate_beside_its_lagged_level(y, x, remedy):
    frame = FRAME.assign(lag_y=lagged(FRAME, "y", 1), gdp=np.exp(9 + FRAME.y / 20))
    frame["change"] = (frame.y - frame.lag_y).round(2)
    frame["percent"] = (100 * (frame.gdp / lagged(frame, "gdp", 1) - 1)).round(1)
    settings = {"time": "t", "y": y, "x": [x, "x1"]}
    model = fitted("fevd", frame, **settings)
    assert marked(model) == [x, "z1", "z2"] and remedy in model["terms"][0]["caution"]
    with pytest.raises(fevdcli.InputError, match="needs y in levels"):
        fitted("fevd", frame, **settings, bias_correct=True)


@pytest.mark.parametrize(("serial", "terms"), [(0, []), (0.5, ["L.y", "z1", "z2"])])
def test_the_correction_tests_its_assumption(serial, terms, fevd):
    frame = dynamic(3, 400, 12, persistence=0.3, serial=serial)
    model = fitted("fevd", frame, **LAGGED, bias_correct=True)
    assert marked(model) == terms
    close(model["tests"][-1]["stat"], diagnosed(frame, **LAGGED)["serial_dynamic"]["stat"])
    frame.to_csv("p.csv", index=False)
    table = fevd("fe p.csv --y y --id id --time t --x L.y,x1 --bias-correct").out
    assert "assumes that the disturbances have no serial correlation" in " ".join(table.split())


def test_a_lag_that_the_user_built_is_found():
    frame = FRAME.assign(lag_y=lagged(FRAME, "y", 1).round(5)).sample(frac=1, random_state=0)
    model = fitted("fevd", frame, time="t", x="lag_y,x1")
    assert marked(model) == ["lag_y", "z1", "z2"] and names(model)[0] == "lag_y"
    assert "lag_y equals a lag of y. Write it as L.y." in model["notes"]


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("fe --x x1", "L.y"),
        ("fe --x lag_y", "Replace lag_y with L.y"),
        ("fe --x L.y,L.y#x1", "L.y#x1"),
        ("re --x L.y", "re"),
        ("fevd --x L.y --z x1", "x1"),
        ("fe --x L.y --vcov classical", "--vcov"),
        ("fe --x L.y --cluster t", "--cluster"),
        ("fe --x L.y --ar1", "--ar1"),
    ],
)
def test_refusals(fevd, line, word):
    FRAME.assign(lag_y=lagged(FRAME, "y", 1)).to_csv("p.csv", index=False)
    assert fevd(
        line, "p.csv", *["--y", "y", "--id", "id", "--time", "t", "--bias-correct"]
    ).refused("--bias-correct", word)


def test_no_solution_is_an_estimation_error(fevd):
    """With two rows a unit, Σm = λ²·Sxx/2 − λ(Sxx + Sxy) + Sxy + Syy/2, which a large Syy keeps
    above zero."""
    dynamic(4, periods=3).assign(y=lambda f: f.x1 * 10.0**f.t).to_csv("p.csv", index=False)
    model = "p.csv --y y --id id --time t --x L.y"
    bounds = fevd(f"compare {model} --models fe,pols --format json").json["models"]
    fe, pols = (f"{one['terms'][0]['coef']:.3f}" for one in bounds)
    words = ("no solution", "persistent", f"{fe} in FE and {pols} in POLS")
    assert fevd(f"fe {model} --bias-correct").refused(*words, code=3)


@pytest.mark.parametrize("line", ["compare --bias-correct --models fd,fe", "diagnose"])
def test_a_correction_that_failed_is_not_advised(fevd, line):
    frame = dynamic(4, periods=6)
    frame.assign(y=frame.x1 * 10.0**frame.t).to_csv("p.csv", index=False)
    run = fevd(f"{line} p.csv --y y --id id --time t --x L.y")
    said = " ".join((run.out + run.err).split())
    assert "no solution" in said and "could not be corrected" in said
    assert "se --bias-correct" not in said and "bias-corrected columns" not in said


def test_diagnose_finds_serial_correlation_beside_the_lag():
    tests = diagnosed(dynamic(5, 400, serial=-0.5), **LAGGED)
    assert tests["serial_dynamic"]["p"] < 0.001 and "Not valid" in tests["serial"]["reading"]
    assert diagnosed(dynamic(5, 400), **LAGGED)["serial_dynamic"]["p"] > 0.05


def test_a_difference_beside_its_level_adds_no_long_run_effect():
    as_lags, as_change = (
        fitted("fevd", FRAME, time="t", x=x, z="z1")["long_run"]
        for x in ("L.y,x1,L.x1", "L.y,x1,D.x1")
    )
    assert [term["term"] for term in as_change] == ["x1", "z1"]
    for field in ("coef", "se"):
        close([term[field] for term in as_change], [term[field] for term in as_lags])


def test_another_subtraction_from_x_keeps_its_long_run_effect():
    model = fitted("fevd", FRAME, time="t", x="L.y,x1,(x1-abs(x1)),S2.x1", z="z1")
    assert [term["term"] for term in model["long_run"]] == ["x1", "(x1-abs(x1))", "z1"]
    b = column(model)
    close(model["long_run"][1]["coef"], b[2] / (1 - b[0]))


def test_all_the_models_share_one_correction_and_one_test(monkeypatch):
    passes, sums = [], Panel.sums
    monkeypatch.setattr(Panel, "sums", lambda *given: passes.append(given[2]) or sums(*given))
    compared(FRAME, **LAGGED, endog="L.y,z2", bias_correct=True)
    assert passes == ["Pairing residuals"]
