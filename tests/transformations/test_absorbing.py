"""--absorb against its definition: the same model with explicit dummies."""

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import connected_components
from support import close, column, compared, fitted, names, quietly, trade

import fevdcli
from fevdcli.effects.crosstab import cross_tab

MODELS = ["pols", "fe", "stage2", "fevd", "fef", "ht"]
BASE = {"id": "a,b", "time": "t", "x": "x1,x2,x3", "z": "z1,z2", "models": MODELS}


def agree(frame, absorb="a#t,b#t", groups="i.a,i.b", stats_rtol=1e-6, **settings):
    settings = BASE | settings
    absorbed = compared(frame, absorb=absorb, **settings)
    effects = [f"d{place}" for place in range(absorb.count(",") + 1)]
    for name, effect in zip(effects, absorb.split(","), strict=True):
        frame = frame.assign(**{name: frame.groupby(effect.split("#")).ngroup()})
    dummies = "".join(f",i.{name}" for name in effects)
    # The dummies go first, so that what they span is the term that is omitted.
    settings |= {"x": dummies[1:] + "," + settings["x"], "z": f"{groups},{settings['z']}"}
    if "endog" in settings:
        settings["endog"] += dummies
    explicit = compared(frame, **settings)
    assert list(absorbed) == list(explicit) == settings["models"]
    for name, model in absorbed.items():
        terms = [term for term in names(model) if (name, term) != ("stage2", "age")]
        for field in ("coef", "se"):
            close(column(model, field, terms), column(explicit[name], field, terms), 1e-6)
        if model["vcov"] == "cr2":
            close(column(model, "df", terms), column(explicit[name], "df", terms), 1e-6)
        else:
            assert model["df"] == explicit[name]["df"]
        for stat in {"r2", "r2_within", "sigma_u", "sigma_e"} & set(model["stats"]):
            close(model["stats"][stat], explicit[name]["stats"][stat], stats_rtol)
    return absorbed


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"vcov": "classical"},
        {"vcov": "hc1"},
        {"vcov": "dyadic"},
        {"vcov": "dk"},
        {"vcov": "cr2"},
        {"vcov": "cr2", "weights": "w", "cluster": "a"},
        {"cluster": "a"},
        {"cluster": "a,b"},
        {"cluster": "pair,t"},
        {"weights": "w"},
        {"weights": "w", "vcov": "classical"},
    ],
    ids=str,
)
@pytest.mark.parametrize("endog", [{}, {"endog": "x3,z2"}], ids=["", "overidentified"])
def test_covariances_and_weights(settings, endog):
    agree(trade(1), **settings, **endog)


@pytest.mark.parametrize(
    "settings",
    [
        {"instrumented": "x1", "instruments": "q"},
        {"instrumented": "z2", "instruments": "qz,q"},
        {"instrumented": "x1,z2", "instruments": "q,qz"},
    ],
)
def test_outside_instruments(settings):
    agree(trade(2), **settings, models=MODELS[:-1], stats_rtol=0.01)  # σu² takes stage 2 as OLS


@pytest.mark.parametrize(
    "settings",
    [
        {"models": ["re", "mundlak", "be", "fd", "efficient"], "endog": "x3,z2"},
        {"models": ["re", "mundlak", "be", "fd"], "weights": "w", "vcov": "classical"},
        {"models": ["re", "be", "fd"], "vcov": "cr2"},
        {"models": ["re", "be", "fd"], "vcov": "dyadic"},
        {"models": ["re", "ec2sls", "fd"], "instrumented": "x1", "instruments": "q"},
        {"models": ["fe", "fevd", "fef", "ht"], "x": "L.y,x1", "bias_correct": True},
        {"models": ["fd", "re"], "where": "t>1"},
    ],
    ids=str,
)
def test_what_takes_the_effects_as_hidden_dummies(settings, monkeypatch):
    monkeypatch.setattr("fevdcli.transformations.explicit_dummies._CELLS_A_BLOCK", 5000)
    agree(trade(1, 12, 5), **settings)


def test_hidden_dummies_on_a_balanced_panel():
    agree(trade(3, keep=1), models=["re", "mundlak", "be", "fd", "am"], endog="x3,z2")


def test_cr2_changes_nothing_but_the_errors():
    settings = BASE | {"x": "gdp,x1,age", "z": "coast,z1", "absorb": "a#t,b#t"}
    swept, hidden = (compared(trade(8), **settings, vcov=vcov) for vcov in ("cluster", "cr2"))
    for name, model in swept.items():
        assert (names(hidden[name]), hidden[name]["omitted"]) == (names(model), model["omitted"])
        close(column(hidden[name]), column(model), 1e-7)
        for stat in model["stats"].keys() - {"wald_f", "wald_p", "wald_df_residual"}:
            close(hidden[name]["stats"][stat], model["stats"][stat], 1e-6)


def test_a_balanced_panel_and_disconnected_groups():
    agree(trade(3, keep=1), endog="x3,z2")
    agree(trade(3, 14, blocs=2), endog="x3,z2")


def test_singletons():
    frame = trade(4)
    alone = frame.head(3).assign(a=[20, 20, 0], b=[0, 0, 21], t=[0, 1, 2], z1=0.3, z2=-1.0)
    agree(pd.concat([frame, alone.assign(pair=[100, 100, 101])]), endog="x3,z2")


@pytest.mark.parametrize(
    ("absorb", "groups"), [("t", ""), ("a", "i.a"), ("a#t", "i.a"), ("a#t,b#t,w#t", "i.a,i.b,i.w")]
)
def test_any_number_of_effects(absorb, groups):
    agree(trade(5), absorb, groups, endog="x3,z2")


@pytest.mark.parametrize("settings", [{}, {"weights": "w", "vcov": "classical"}], ids=str)
def test_effects_that_seldom_meet_are_kept_sparse(monkeypatch, settings):
    monkeypatch.setattr("fevdcli.effects.crosstab.ALWAYS_DENSE_CELLS", 0)
    monkeypatch.setattr("fevdcli.effects.crosstab.DENSE_CELLS_A_ROW", 0)
    agree(trade(9, 14, blocs=2), endog="x3,z2", **settings)


@pytest.mark.parametrize("seed", range(20))
def test_a_cross_tab_is_the_product_of_its_dummies(seed):
    random = np.random.default_rng(seed)
    count = random.integers(1, 150)
    first, second = (np.unique(random.integers(0, 60, count), return_inverse=True)[1] for _ in "12")
    weight = random.random(count) + 0.1
    left, right = (np.eye(codes.max() + 1)[codes] for codes in (first, second))
    dense, table = left.T * weight @ right, cross_tab(first, second, weight)
    close(table.matrix @ np.eye(dense.shape[1]), dense, 1e-12)
    close(table.matrix.power(2).T @ np.eye(len(dense)), dense.T**2, 1e-12)
    n_groups, groups = connected_components(dense @ dense.T)
    assert table.n_groups == n_groups
    assert ((table.groups == table.groups[:, None]) == (groups == groups[:, None])).all()


def test_rank_by_connected_groups(monkeypatch):
    monkeypatch.setattr("fevdcli.effects.sweep.MAX_EXACT_LEVELS", 0)
    model = agree(trade(6, keep=0.9))["fe"]
    assert model["stats"]["df_absorbed"] == (2 * 9 - 1) * (4 - 1)
    assert model["absorbed"] == [{"effect": "a#t", "levels": 36}, {"effect": "b#t", "levels": 36}]


def test_the_traces_of_a_large_panel_are_close_enough(monkeypatch):
    frame, settings = (
        trade(7, 14),
        BASE | {"absorb": "a#t,b#t", "vcov": "classical", "models": ["fevd"]},
    )
    exact = compared(frame, **settings)["fevd"]
    monkeypatch.setattr("fevdcli.transformations.absorbed_traces._MOST_EXACT_UNITS", 0)
    probed = compared(frame, **settings)["fevd"]
    close(column(probed, "se"), column(exact, "se"), 0.01)
    shuffled = compared(frame.sample(frac=1, random_state=1), **settings)["fevd"]
    close(column(shuffled, "se"), column(probed, "se"), 1e-7)


@pytest.mark.parametrize("endog", [{}, {"endog": "x3,z2"}])
def test_an_x_that_changes_only_as_the_effects_do_joins_z(endog):
    models = agree(trade(8), x="x1,x2,x3,age", **endog)
    assert {"term": "age", "reason": "absorbed"} in models["fe"]["omitted"]
    assert "age" in names(models["fevd"])


def test_what_the_effects_span_is_omitted_by_name():
    frame = trade(9).assign(gdp=lambda f: 1e9 + f.gdp * 1e6)
    settings = BASE | {"x": "gdp,x1", "z": "coast,z1", "absorb": "a#t,b#t"}
    settings["models"] = [*MODELS, "re", "be", "fd", "mundlak"]
    result = quietly(fevdcli.compare, frame, y="y", **settings).to_dict()
    for model in result["models"]:
        assert not {"gdp", "coast", "_cons"} & set(names(model))
        assert {"term": "gdp", "reason": "absorbed"} in model["omitted"]
    assert any(
        "collinear with the absorbed" in note and "gdp, coast" in note for note in result["notes"]
    )


@pytest.mark.parametrize("name", ["pols", "fe", "fevd", "ht", "re", "mundlak", "be", "fd"])
def test_fitted_values_include_the_effects(name, tmp_path):
    frame, settings = trade(10), {"id": "a,b", "time": "t", "x": "x1,x2", "z": "z1", "weights": "w"}
    model = fitted(name, frame, absorb="a#t,b#t", save_fitted=tmp_path / "a.csv", **settings)
    settings |= {"x": "x1,x2,i.a#i.t,i.b#i.t", "z": "z1,i.a,i.b"}
    fitted(name, frame, save_fitted=tmp_path / "e.csv", **settings)
    absorbed, explicit = (pd.read_csv(tmp_path / file) for file in ("a.csv", "e.csv"))
    close(absorbed.fitted, explicit.fitted, 1e-6, 1e-7)
    if name in ("be", "fd"):  # their terms are not the file's columns
        return
    terms = [term for term in names(model) if term in frame]
    parts = frame[terms] @ column(model, "coef", terms) + absorbed.get("unit_effect", 0)
    close(parts + absorbed.absorbed, absorbed.fitted, 1e-6, 1e-7)


LINE = "p.csv --y y --id a,b --time t --x x1 --z z1"


@pytest.mark.parametrize(
    ("command", "flags", "word"),
    [
        ("fe", "--ar1", "--ar1"),
        ("fevd", "--z x2", "x2"),
        ("fe", "--scheduler local", "--scheduler"),
    ],
)
def test_refusals(fevd, command, flags, word):
    trade().to_csv("p.csv", index=False)
    assert fevd(f"{command} {LINE} --absorb a#t {flags}").refused("--absorb", word)


@pytest.mark.parametrize("words", ["re", "diagnose", "fe --vcov cr2"])
def test_hidden_dummies_are_bound_by_the_limit_on_columns(fevd, words):
    trade(1, 20).to_csv("p.csv", index=False)
    command, *flags = words.split()
    assert fevd(f"{command} {LINE} --absorb a#b#t", *flags).refused(
        words.split()[-1], "1,000 columns"
    )


def test_effects_that_hide_a_time_invariant_combination(fevd):
    trade().to_csv("p.csv", index=False)
    assert fevd(f"fevd {LINE} --absorb age,t").refused("age, t", "never changes", code=3)
    agree(trade(), "age,t", "", models=["pols", "fe"])


def test_a_solver_that_does_not_converge(fevd, monkeypatch):
    monkeypatch.setattr("fevdcli.effects.solver.MAX_ITERATIONS", 2)
    trade().to_csv("p.csv", index=False)
    assert fevd(f"fe {LINE} --absorb a#t,b#t").refused("converge", code=3)


def test_spellings_and_missing_levels(small_batches):
    frame = trade(11)
    expected = column(fitted("fe", frame.iloc[5:], id="a,b", absorb="a#t,b#t"), "se")
    frame = frame.assign(year=frame.t.where(frame.index >= 5))
    small_batches()
    for absorb in ("i.a#i.year i.b#i.year", "a^year,b##year,year#a"):
        close(column(fitted("fe", frame, id="a,b", absorb=absorb), "se"), expected, 1e-7)


@pytest.mark.parametrize("settings", [{}, {"cluster": "t", "weights": "w"}], ids=str)
def test_shuffled_rows_in_many_blocks(settings, small_batches):
    small_batches()
    agree(trade(5).sample(frac=1, random_state=1), endog="x3,z2", **settings)


def test_one_period_leaves_pooled_ols():
    frame = trade(6, keep=1).query("t == 0")
    settings = {"id": "a,b", "x": "x1", "z": "z1"}
    absorbed = compared(frame, absorb="a,b", **settings)
    explicit = fitted("pols", frame, **settings | {"z": "z1,i.a,i.b"})
    assert list(absorbed) == ["pols"]
    close(column(absorbed["pols"]), column(explicit, terms=["x1", "z1"]))


def test_a_spanned_regressor_that_the_file_rounded_is_marked():
    frame = trade(7).assign(gdp=lambda f: (f.gdp + f.b / 7).round(4))
    for model in compared(
        frame, **BASE | {"x": "x1,gdp", "absorb": "a#t,b#t", "models": [*MODELS, "re", "fd"]}
    ).values():
        marked = [t["term"] for t in model["terms"] if "rounding" in (t["caution"] or "")]
        assert marked == [name for name in names(model) if name == "gdp"]
        assert marked or model["model"] != "pols"


def test_effects_that_span_the_units_are_named(fevd):
    frame = trade(1)
    frame.assign(spell=2 * frame.pair + (frame.t > 1)).to_csv("p.csv", index=False)
    run = fevd("ht p.csv --y y --id pair --x x1,x2 --z z1 --endog x1 --absorb spell")
    assert run.code == 3 and "hold a dummy for every unit" in run.err


@pytest.mark.parametrize("vcov", ["cluster", "cr2", "pcse", "dyadic-jackknife"])
def test_fe_may_have_no_terms_left(vcov):
    settings = {"x": [], "absorb": "a#t", "models": ["fe", "fevd"], "vcov": vcov}
    models = compared(trade(1), **BASE | settings)
    assert names(models["fe"]) == [] and "z1" in names(models["fevd"])
