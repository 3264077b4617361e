"""CR2 against R's clubSandwich 0.5.8, and against its formulas with n × n matrices."""

from pathlib import Path

import dense
import numpy as np
import pandas as pd
import pytest
from support import FLAGS, X, Z, close, column, compared, fitted, panel, same_models

WAGES = pd.read_csv(Path(__file__).parents[2] / "sample_data/cornwell_rupert.csv")
WAGES = WAGES.query("id <= 30 and not (id % 3 == 0 and year > 1979)")
WAGES = WAGES.assign(g=(WAGES.id - 1) // 3, w=1 + WAGES.id % 4)
WAGES = WAGES.assign(v=1 + (WAGES.id + WAGES.year) % 5, r=WAGES.id % 2)

# vcovCR(lm(...), type = "CR2"), coef_test() and Wald_test(test = "HTZ"); FE by unit dummies.
CLUB_SANDWICH = [
    ("pols", {"wald": "exp,wks,ed"},
     [0.0054592285943, 0.0058369501269, 0.0868220071048, 0.0125945160635],
     [8.4730891156, 7.4437556520, 5.8244121338, 5.6207452869],
     [19.250935460, 7.4672526126, 6.9801162885e-04]),
    ("pols", {"cluster": "g"},
     [0.0066959958411, 0.0048811186783, 0.0966711777185, 0.0154646388893],
     [4.4720662047, 4.2166431970, 5.2074193423, 3.4846087038],
     [9.198776531015, 3.533210264670, 0.039745374072]),
    ("pols", {"cluster": "year"},
     [0.0018874008964, 0.0045952224820, 0.0357687844169, 0.0048956602183],
     [5.8533778272, 4.5868249907, 5.0723522758, 5.3186611218],
     [80.336199198, 4.4065795442, 3.4113391705e-04]),
    ("pols", {"weights": "w"},
     [0.0080789190083, 0.007183927552, 0.1231348742, 0.018821590722],
     [4.9229407115, 5.0989236425, 2.6367512869, 7.3934640928],
     [3.9003421529, 4.84815644, 0.097821474818]),
    ("pols", {"weights": "v", "cluster": "year"},
     [0.0026872912483, 0.0048295263542, 0.050184307874, 0.0064335449642],
     [5.5480189421, 5.0785269125, 4.4890453053, 4.4133825061],
     [48.708231347, 4.6466231262, 0.0007633791312]),
    ("fe", {"x": "exp,wks,union", "weights": "w", "cluster": "g"},
     [0.012568110174, 0.0018298907715, 0.04948871388],
     [7.3693704702, 1.7102514569, 1.0657629121],
     [26.482484533, 2.3297240254, 0.024996159124]),
    ("pols", {"absorb": "r#year"},
     [0.0065293645047, 0.0049756454047, 0.093944157707, 0.012730168718],
     [6.5409647098, 7.7545870182, 6.6832708169, 6.3630810727],
     [19.557449868, 7.3348172509, 0.0011487567528]),
    ("fe", {"x": "exp,wks,union"},
     [0.0096560395891, 0.0017938044613, 0.0481350790937],
     [22.2444928964, 4.5004828333, 1.0743032578],
     [47.873874210, 8.4781735094, 2.4031436520e-05]),
]  # fmt: skip


@pytest.mark.parametrize(("name", "settings", "se", "df", "htz"), CLUB_SANDWICH)
@pytest.mark.parametrize("narrow", [0, 32], ids=["by rows", "by cross-products"])
def test_club_sandwich(name, settings, se, df, htz, narrow, monkeypatch):
    monkeypatch.setattr("fevdcli.linear.cr2.leverage._NARROW", narrow)
    roles = {"y": "lwage", "x": "exp,wks", "z": "fem,ed", "wald": "exp,wks", "vcov": "cr2"}
    model = fitted(name, WAGES, **roles | settings)
    close(column(model, "se")[: len(se)], se, 1e-7)
    close(column(model, "df")[: len(df)], df, 1e-7)
    close([model["tests"][0][field] for field in ("stat", "df_residual", "p")], htz, 1e-6)


def adjusted_influence(influence, regressors, groups):
    """p_c for each cluster as an n × K matrix that is zero outside it, and MM'."""
    M = np.eye(len(influence)) - regressors @ influence.T
    MM, parts = M @ M.T, []
    for rows in dense.indicators(groups).T > 0:
        values, vectors = np.linalg.eigh(MM[np.ix_(rows, rows)])
        inverse_root = vectors * np.where(values > 1e-9, values, np.inf) ** -0.5 @ vectors.T
        parts.append(np.zeros_like(influence))
        parts[-1][rows] = inverse_root @ influence[rows]
    return np.array(parts), MM


def satterthwaite(parts, MM):
    kernels = np.einsum("cnk,dnk->kcd", parts, MM @ parts)
    return np.trace(kernels, axis1=1, axis2=2) ** 2 / (kernels**2).sum(axis=(1, 2))


def cr2(influence, regressors, e, groups):
    parts, MM = adjusted_influence(influence, regressors, groups)
    return np.linalg.norm(e @ parts, axis=0), satterthwaite(parts, MM)


def found(model, terms):
    return column(model, "se", terms), column(model, "df", terms)


@pytest.mark.parametrize("cluster", ["id", "g"])
@pytest.mark.parametrize("units", [20, 400])  # by eigenvalues, and by the power series
def test_with_instruments(cluster, units):
    frame = panel(3, units, 3)
    d = dense.Dense(frame)
    W = d.columns(["x1", "z1", "_cons"])
    _, e, influence = dense.two_sls(d.y, W, d.columns(["q", "q2", "z1", "_cons"]))
    settings = {"x": "x1", "z": "z1", "instrumented": "x1", "instruments": "q,q2"}
    model = fitted("pols", frame, **settings, cluster=cluster, vcov="cr2")
    close(found(model, ["x1", "z1", "_cons"]), cr2(influence, W, e, frame[cluster]))


def test_hausman_taylor_and_random_effects_after_their_transformation():
    frame, terms = panel(4, 25), [*X, *Z, "_cons"]
    d = dense.Dense(frame)
    ht = dense.hausman_taylor(d, X, [*Z, "_cons"], ["x3", "z2"])
    expected = cr2(ht["influence"], ht["G"] @ d.columns(terms), ht["e"], frame.id)
    close(found(fitted("ht", frame, endog="x3,z2", vcov="cr2"), terms), expected)
    G = dense.random_effects(d, X, [*Z, "_cons"])
    _, e, influence = dense.two_sls(G @ d.y, G @ d.columns(terms))
    expected = cr2(influence, G @ d.columns(terms), e, frame.id)
    close(found(fitted("re", frame, vcov="cr2"), terms), expected)


@pytest.mark.parametrize("cluster", ["id", "g"])
@pytest.mark.parametrize("name", ["fevd", "stage2", "fef"])
def test_the_second_stage_works_on_unit_rows(name, cluster):
    frame = panel(5, 32)
    d, groups = dense.Dense(frame), frame.groupby("id")[cluster].first()
    b, e, on_b = dense.within(d, X)
    psi = e @ adjusted_influence(on_b, d.Q @ d.columns(X), frame[cluster])[0]
    z, x_means = d.mean @ d.columns([*Z, "_cons"]), d.mean @ d.columns(X)
    weighted = z * (1 if name == "fef" else d.size[:, None])
    _, h, D = dense.two_sls(d.mean @ d.y - x_means @ b, z, weighted)
    parts, MM = adjusted_influence(D, z, groups)
    se = np.linalg.norm(h @ parts - psi @ (D.T @ x_means).T, axis=0)
    model = fitted(name, frame, vcov="cr2", cluster=cluster)
    close(found(model, [*Z, "_cons"]), (se, satterthwaite(parts, MM)))


def test_a_combination_has_its_own_degrees_of_freedom():
    frame = panel(6, 20)
    model = fitted("pols", frame, vcov="cr2", lincom="x1+2*z1")
    moved = fitted("pols", frame.assign(z1=frame.z1 - 2 * frame.x1), vcov="cr2")
    for field in ("coef", "se", "df", "ci_low"):
        close(model["lincom"][0][field], column(moved, field, ["x1"]))


def test_pieces_and_row_order_change_nothing(small_batches):
    frame, settings = panel(7), {"vcov": "cr2", "endog": "x3,z2", "time": "t"}
    settings["models"] = "pols,fe,fevd,ht,be,fd,mundlak"
    whole = compared(frame, **settings)
    small_batches()
    same_models(compared(frame.sample(frac=1, random_state=1), **settings), whole)


@pytest.mark.parametrize("flags", ["--cluster t", "--cluster id,t", "--fevd-se stage3"])
def test_what_it_cannot_do_is_refused_by_name(fevd, flags):
    panel().to_csv("p.csv", index=False)
    assert fevd(f"compare p.csv {FLAGS} --vcov cr2 {flags}").refused("cr2", flags.split()[0])


def test_under_weights_both_stages_take_the_unweighted_errors_as_equal():
    frame = panel(5, 32)
    d, w = dense.Dense(frame), frame.w.to_numpy()[:, None]
    within = d.Q @ d.columns(X)
    b, e, on_b = dense.two_sls(d.Q @ d.y, within, w * within)
    psi = e @ adjusted_influence(on_b, within, frame.id)[0]
    z, x_means = d.mean @ d.columns([*Z, "_cons"]), d.mean @ d.columns(X)
    _, h, D = dense.two_sls(d.mean @ d.y - x_means @ b, z, z * (d.dummies.T @ w))
    parts, MM = adjusted_influence(D, z, frame.id.drop_duplicates())
    se = np.linalg.norm(h @ parts - psi @ (D.T @ x_means).T, axis=0)
    model = fitted("fevd", frame, weights="w", vcov="cr2")
    close(found(model, [*Z, "_cons"]), (se, satterthwaite(parts, MM)))


def test_under_weights_and_ar1_the_errors_are_the_filtered_ones():
    frame, terms = panel(5, 20), [*X, *Z, "_cons"]
    model = fitted("pols", frame, time="t", ar1=True, weights="w", vcov="cr2")
    d = dense.Dense(frame, dense.prais_winsten(frame, model["stats"]["rho_ar1"]))
    W = d.columns(terms)
    _, e, influence = dense.two_sls(d.y, W, W * frame.w.to_numpy()[:, None])
    close(found(model, terms), cr2(influence, W, e, frame.id))


def test_long_clusters_in_many_pieces(small_batches):
    frame, terms = panel(8, 300, 4).assign(g=lambda f: f.id % 5), [*X, *Z, "_cons"]
    d = dense.Dense(frame)
    _, e, influence = dense.two_sls(d.y, d.columns(terms))
    small_batches(300)
    model = fitted("pols", frame, cluster="g", vcov="cr2")
    close(found(model, terms), cr2(influence, d.columns(terms), e, frame.g))
