"""Each effect is w'b, where w comes from finite differences of a design matrix built in pandas."""

import numpy as np
import pandas as pd
import pytest
from support import close, column, fitted, names, panel, quietly

import fevdcli
from fevdcli.catalog import COVARIANCES, MODELS

WAGES = "@cornwell_rupert.csv --y lwage --id id --time year"
FRAME = panel(7, 60, keep=1).assign(
    k=lambda f: (f.id + f.t) % 3,
    p=lambda f: np.exp(f.q / 2),
    sex=lambda f: np.where(f.id % 2, "man", "woman"),
    d=lambda f: 1 * (f.q2 > 0),
    a=lambda f: f.id % 9,
    b=lambda f: (f.id + 1 + f.id // 9) % 9,
)
MODEL = {"x": "x1,x1^2,log(p),c.x1#c.z1,i.k##c.x2,x3", "z": "z1,z2"}
TERMS = {
    "x1": lambda f: f.x1,
    "x1^2": lambda f: f.x1**2,
    "log(p)": lambda f: np.log(f.p),
    "c.x1#c.z1": lambda f: f.x1 * f.z1,
    "z1": lambda f: f.z1,
    "c.x2": lambda f: f.x2,
    **{f"{k}.k": lambda f, k=k: 1.0 * (f.k == k) for k in (1, 2)},
    **{f"{k}.k#c.x2": lambda f, k=k: (f.k == k) * f.x2 for k in (1, 2)},
}


def margins(data=FRAME, **settings):
    return quietly(fevdcli.margins, data, **{"y": "y", "id": "id"} | settings).to_dict()


def weights_by_hand(row, model, terms, frame=FRAME, weights=None):
    there, name = frame.assign(**row["at"]), row["variable"]
    if row["level"] is None:
        step, ends = 2e-5, [there.assign(**{name: there[name] + h}) for h in (1e-5, -1e-5)]
    else:
        kind = type(frame[name].tolist()[0])
        step, ends = 1, [there.assign(**{name: kind(row[end])}) for end in ("level", "base")]
    changes = (
        terms[t](ends[0]) - terms[t](ends[1]) if t in terms else 0 * frame.y for t in names(model)
    )
    return np.array([np.average(change, weights=weights) for change in changes]) / step


def check_by_hand(result, terms, **how):
    models = {model["model"]: model for model in result["models"]}
    estimated = [row for row in result["margins"] if row["effect"] is not None]
    assert estimated
    for row in estimated:
        model = models[row["model"]]
        w = weights_by_hand(row, model, terms, **how)
        V = np.nan_to_num(np.array(model["covariance"], float))
        close([row["effect"], row["se"]], [w @ column(model), np.sqrt(w @ V @ w)], 1e-6, 1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_every_model(model):
    needs = {"endog": "x3,z2"} if MODELS[model].is_hausman_taylor else {}
    needs |= {"reps": 20} if MODELS[model].always_bootstrap else {}
    needs |= {"instrumented": "x3", "instruments": "q2"} if model == "ec2sls" else {}
    needs |= {"predetermined": "x3", "one_step": True} if MODELS[model].is_gmm else {}
    result = margins(**MODEL, **needs, time="t", models=model, effect="x1,p,k,z1", at="x1=0,4")
    check_by_hand(result, TERMS)
    lacking = {(r["variable"], r["at"]["x1"]) for r in result["margins"] if r["effect"] is None}
    expected = {("z1", 0), ("z1", 4)} if MODELS[model].removes_units else set()
    if model == "stage2":
        expected = {(name, x1) for name in ("x1", "p", "k", "z1") for x1 in (0, 4)} - {("z1", 0)}
    assert lacking == expected


@pytest.mark.parametrize("vcov", COVARIANCES)
def test_every_covariance_gives_the_test_and_interval_of_lincom(vcov):
    settings = MODEL | {"id": "a,b", "time": "t", "vcov": vcov, "level": 90}
    settings |= {"reps": 40} if vcov == "bootstrap" else {}
    settings |= {"family": "poisson", "y": "exp(y/9)"} if vcov == "cr3" else {}
    (row,) = margins(**settings, models="fevd", effect="z1", at="x1=4")["margins"]
    (lincom,) = fitted("fevd", FRAME, **settings, lincom="z1 + 4*x1#z1")["lincom"]
    fields = ("se", "stat", "p", "ci_low", "ci_high")
    close([row["effect"], *map(row.get, fields)], [lincom["coef"], *map(lincom.get, fields)])
    assert (row["df"], row["caution"]) == pytest.approx((lincom["df"], lincom["caution"]))


@pytest.mark.parametrize(
    "flags",
    [
        {"weights": "w"},
        {"absorb": "g#t"},
        {"absorb": "t", "vcov": "cr2"},
        {"ar1": True, "rho": "unit", "vcov": "pcse", "pcse": "hetonly"},
        {"instrumented": "x3", "instruments": "q2", "time_effects": True},
    ],
    ids=str,
)
def test_beside_other_flags_in_any_row_order(flags, small_batches):
    small_batches()
    sample, asked = FRAME[FRAME.q > -1], {"effect": "x1,x2,z1,k", "at": ["k", "z1=-2"]}
    shuffled = FRAME.sample(frac=1, random_state=0)
    result = margins(
        shuffled, **MODEL, **flags, **asked, time="t", where="q>-1", models="pols,fevd"
    )
    check_by_hand(result, TERMS, frame=sample, weights=sample.w if "weights" in flags else None)


def test_as_rs_marginaleffects_with_a_lag(fevd):
    """marginaleffects 0.32.0 on fixest 0.14.2, with the lag as a column."""
    model = "--x exp,wks,L.wks,c.L.wks#c.ed --models fe"
    run = fevd(f"margins {WAGES} {model} --effect wks,L.wks --format json")
    found = [(row["effect"], row["se"]) for row in run.json["margins"]]
    close(found, [(0.00086842097, 0.00114685047), (0.00172352648, 0.000664907387)], 2e-6)


def test_a_lag_is_one_variable_in_any_spelling_and_a_difference_is_its_own():
    frame = FRAME.assign(Lp=FRAME.groupby("id").p.shift(), Dp=FRAME.groupby("id").p.diff())
    frame = frame.assign(S=FRAME.groupby("id").p.diff(2)).dropna()
    frame["mp"] = frame.groupby("id").p.transform("mean")
    terms = {
        "p": lambda f: f.p,
        "L.log(p)": lambda f: np.log(f.Lp),
        "c.L.p#c.p": lambda f: f.Lp * f.p,
        "D.p^2": lambda f: f.Dp**2,
        "S2.p": lambda f: f.S,
        "c.mean(p)#c.p": lambda f: f.mp * f.p,
    }
    result = margins(time="t", x=list(terms), models="fe", effect="p,L.p,D.p,S2.p", at="L.p=1,2")
    columns = {"p": "p", "L.p": "Lp", "D.p": "Dp", "S2.p": "S"}
    for row in result["margins"]:
        row |= {"variable": columns[row["variable"]], "at": {"Lp": row["at"]["L.p"]}}
    check_by_hand(result, terms, frame=frame)


def test_it_sees_through_definitions_but_not_into_unit_functions():
    gen = ["s = asinh(x1)*cond(x2 > 0, p, 1)", "top = unit_max(x1)", "gap = (top - x1)^2"]
    frame = FRAME.assign(top=FRAME.groupby("id").x1.transform("max"))
    terms = {
        "s": lambda f: np.arcsinh(f.x1) * f.p.where(f.x2 > 0, 1),
        "gap": lambda f: (f.top - f.x1) ** 2,
        "top": lambda f: f.top,
    }
    result = margins(gen=gen, x="s,gap", z="top", models="fevd", effect="x1,p,top", at="x2=-1,1")
    check_by_hand(result, terms, frame=frame)


def test_factors_of_text_with_a_named_base_and_dummies_inside_conditions():
    terms = {
        "man.sex": lambda f: 1.0 * (f.sex == "man"),
        "man.sex#c.x1": lambda f: (f.sex == "man") * f.x1,
        "c.x1": lambda f: f.x1,
        "both": lambda f: 1.0 * ((f.d == 1) & (f.sex == "woman")),
        "d": lambda f: f.d,
    }
    settings = {
        "gen": 'both = d & sex == "woman"',
        "x": 'ib"woman".sex##c.x1,both,d',
        "models": "re",
    }
    result = margins(**settings, effect="sex,d,x1", at="sex")
    check_by_hand(result, terms)
    order = [(row["variable"], row["at"]["sex"], row["level"]) for row in result["margins"]]
    assert order[:3] == [("sex", "man", "man"), ("sex", "woman", "man"), ("d", "man", "1")]


@pytest.mark.parametrize(
    ("at", "values"),
    [
        ("x1=3,1", [3, 1]),
        ("x1 = (1 2.5 -1)", [1, 2.5, -1]),
        ("x1=0(0.1)0.3", [0, 0.1, 0.2, 0.3]),
        ("x1=1/3,7", [1, 2, 3, 7]),
        ("x1", np.linspace(FRAME.x1.min(), FRAME.x1.max(), 21)),
        ("d", [0, 1]),
        ("i.k=2,0.0", [2, 0]),
    ],
)
def test_the_values_of_at(at, values):
    rows = margins(x="x1,d,i.k", models="fe", effect="x1", at=at)["margins"]
    close([value for row in rows for value in row["at"].values()], values)
    assert not any(row["caution"] for row in rows if at == "x1")


def test_an_effect_is_estimable_if_it_does_not_depend_on_what_was_omitted():
    asked = {"models": "pols", "effect": "x1", "at": "k"}
    crowded = margins(x="i.k,x1,0.k#c.x1,1.k#c.x1,2.k#c.x1", **asked)
    assert crowded["models"][0]["omitted"]
    for one, other in zip(
        crowded["margins"], margins(x="i.k##c.x1", **asked)["margins"], strict=True
    ):
        close([one["effect"], one["se"]], [other["effect"], other["se"]])
        assert one["caution"] == other["caution"]
    aged = FRAME.assign(age=FRAME.t - FRAME.id % 7)
    rows = margins(aged, time="t", time_effects=True, x="age,x1", models="fe,fevd", effect="age,x1")
    assert [row["effect"] is None for row in rows["margins"]] == [True, False, False, False]


@pytest.mark.parametrize(
    ("made", "term"),
    [
        (lambda f: f.p**2 / 100, '"p^2"'),
        (lambda f: (f.p - f.p.mean()) ** 2, '"p^2"'),
        (lambda f: f.p**3, '"p^3"'),
        (lambda f: np.log(f.p).round(3), "log(p)"),
        (lambda f: (f.p * f.z1).astype("float32"), "c.p#c.z1"),
        (lambda f: f.p * (f.k == 2), "c.p#i.k"),
        (lambda f: f.p * f.z2, "c.p#c.NAME"),
    ],
)
def test_a_ready_made_regressor_is_named_with_the_term_to_type(made, term):
    result = margins(
        FRAME.assign(extra=made), x="p,x1,extra,i.k", z="z1", models="fe", effect="p,x1"
    )
    of_p, of_x1 = (row["caution"] for row in result["margins"])
    assert f"Write {term} in place of extra" in of_p and of_x1 is None
    assert any(
        note.startswith("Warning: the effect of p leaves out extra") for note in result["notes"]
    )


def test_no_regressor_of_the_real_panels_passes_for_ready_made(fevd):
    for model in (
        f"{WAGES} --x exp,wks,occ,ind,south,smsa,ms,union --z fem,blk,ed",
        "@jtrain.csv --y lscrap --id fcode --x d88,d89,grant,grant_1,hrsemp",
    ):
        assert "leaves out" not in fevd(f"margins {model} --effect * --format json").out


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"x": "x1,x1^2", "effect": "x1", "at": "x1=99"}, "outside the sample's range"),
        ({"x": "x1,(x1>3)", "effect": "x1"}, "leaves out any jump in (x1>3)"),
        ({"x": "x1,c.x1#c.z1", "effect": "z1"}, "only a part of the effect of z1"),
        ({"x": "x1,c.x1#c.z1", "effect": "z1", "models": "fevd"}, "Add z1 to --z."),
        ({"x": "c.x1#i.t", "effect": "t", "absorb": "t"}, "absorbed effects hold the rest"),
        ({"gen": "v = x1/10", "x": "v,x1^2", "effect": "v"}, "leaves out x1^2"),
        ({"gen": "v = x1-3", "x": "v,d,d#x1", "effect": "d", "at": "v=0"}, "not change d#x1"),
        ({"x": "L.y,x1", "effect": "L.y", "time": "t"}, "lagged dependent variable"),
    ],
)
def test_cautions(settings, words):
    assert words in margins(**{"models": "fe"} | settings)["margins"][0]["caution"]


@pytest.mark.parametrize(
    "settings",
    [
        {"gen": "hi = x1>3", "x": "x1,hi,hi#x1", "effect": "x1", "at": "hi"},  # a slope by regime
        {"gen": "hi = x1>3", "x": "x1,hi", "effect": "hi"},  # the jump itself
        {"gen": "share = x1/p", "x": "share,log(p)", "effect": "share"},  # x1 is free to change
    ],
)
def test_a_made_variable_may_be_named_where_its_inputs_leave_it_free(settings):
    assert not any(row["caution"] for row in margins(models="fe", **settings)["margins"])


def test_an_empty_cell_is_named_as_the_cause(fevd):
    line = f"margins {WAGES} --x wks,i.occ#i.union --effect union --models fe,fevd --where"
    assert fevd(line, "!(occ & union)").refused("1.occ#1.union", "zero in every row")


@pytest.mark.parametrize("model", ["--x x1,c.x1#c.t", "--x x1,c.x1#c.t --time-effects"])
def test_statas_months_as_dates_or_as_codes(fevd, model):
    dates = pd.to_datetime("2001-" + (FRAME.t - 2000).astype(str) + "-01")
    FRAME.assign(t=dates).to_stata("p.dta", write_index=False, convert_dates={"t": "tm"})
    line = f"margins p.dta --y y --id id --time t {model} --models fe --effect x1 --at"
    first, *others = (fevd(line, f"t={at}").out for at in ("2001m3", "tm(2001m3)", 494))
    assert "t = 2001m3" in first and others == [first, first]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--x exp,c.union#c.ed --z ed --models fe --effect ed", ["time-invariant", "fevd"]),
        ("--x exp,wks --absorb year --models fe --effect exp", ["absorbed effects"]),
        ("--x exp,wks", ["--effect", "exp, wks"]),
        ("--x exp --effect wks", ["wks is in no term"]),
        ("--x exp --effect exp --at south=0", ["south is in no term"]),
        ("--x exp,i.occ --effect exp --at occ=3", ["level '3' never occurs"]),
        ("--x exp,wks --effect exp#wks", ["product", "--at"]),
        ("--x exp,wks --effect exp --at exp,wks", ["its own --at"]),
        ("--x exp --effect exp --at exp --at exp=1", ["twice"]),
        ("--x exp --effect exp --at exp=old", ["'old' is not a number"]),
        ("--x exp --effect exp --at exp=1(0)5", ["FIRST(STEP)LAST"]),
        ("--x exp,wks --effect exp --at exp=1/99 --at wks=1/99", ["limit is 5,000"]),
        ("--x sqrt(south) --effect south", ["sqrt(south)", "undefined in line 9"]),
        ("--x log(wks) --effect wks --at wks=0", ["log(wks)", "undefined at wks = 0"]),
        ("--x exp,max(exp,10) --effect exp", ["max(exp,10)", "undefined"]),
        ("--x (exp>10)#c.wks --effect exp", ["only through (exp>10),"]),
        ("--gen k=floor(exp/10) --x i.k#c.wks --effect wks --at exp=99", ["undefined at exp = 99"]),
        ("--gen v=exp-20 --x v,exp^2 --effect exp --at v=0", ["cannot hold v fixed"]),
        ("--x exp,missing(wks) --effect wks", ["only through missing(wks),"]),
        ("--x exp --effect exp --lincom exp", ["--lincom"]),
    ],
)
def test_refusals(fevd, flags, words):
    assert fevd(f"margins {WAGES} {flags}").refused(*words)


def test_levels_and_values_go_by_their_labels(fevd):
    labelled = FRAME.assign(k=pd.Categorical.from_codes(FRAME.k, ["low", "so so", "high"]))
    labelled.to_stata("p.dta", write_index=False, variable_labels={"k": "Kind"})
    line = "margins p.dta --y y --id id --x i.k##c.x1 --models fe --labels"
    assert "Kind = so so" in fevd(f"{line} --effect x1 --at", "k=so so,high").out
    assert "Kind: high against low" in fevd(f"{line} --effect k").out


@pytest.mark.parametrize(
    ("model", "z", "is_marked"),
    [
        ("mundlak", "z1,z2", True),
        ("re", "z1,z2,mean(x1),mean(c.z1#c.x1)", True),
        ("fevd", "z1,z2,unit_mean(x1*z1)", True),
        ("re", "z1,z2,mean(x1),c.mean(x1)#c.z1", False),
    ],
)
def test_a_time_invariant_variable_cannot_leave_the_mean_of_its_product_fixed(model, z, is_marked):
    """Exactly then does its effect depend on where x1 has its zero."""
    asked = {"x": "x1,c.x1#c.z1", "z": z, "models": model, "effect": "z1,x1,z2"}
    rows, shifted = (margins(FRAME.assign(x1=FRAME.x1 + c), **asked)["margins"] for c in (0, 100))
    moved = [abs(a["effect"] - b["effect"]) > 1e-6 for a, b in zip(rows, shifted, strict=True)]
    marked = ["every period at once" in (row["caution"] or "") for row in rows]
    assert marked == moved == [is_marked, False, False]
