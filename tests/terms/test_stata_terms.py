"""Lists, bases and hypotheses as Stata users type them."""

import numpy as np
import pandas as pd
import pytest
from support import close, column, fitted, names, panel

import fevdcli
from fevdcli.inference.restrictions import Combinations
from fevdcli.report.naming import shown_terms

FRAME = panel(3, keep=1).assign(
    k=lambda f: np.random.default_rng(0).integers(1, 4, len(f)),
    b=lambda f: np.random.default_rng(1).integers(0, 2, len(f)),
    tr=lambda f: f.id % 2,
    region=lambda f: np.array(["east", "north", "F"])[f.k - 1],
)


def fit(model="pols", frame=FRAME, **settings):
    return fitted(model, frame, **{"time": "t", "z": []} | settings)


def ols(*columns, y=FRAME.y):
    design = np.column_stack([*columns, np.ones(len(y))]).astype(float)
    return np.linalg.lstsq(design, y)[0]


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("x*", "x1 x2 x3"),
        ("z? q", "z1 z2 q"),
        ("x1-x3", "x1 x2 x3"),
        ("L(0/2).x1", "x1 L.x1 L2.x1"),
        ("L(-2/1).x1", "F2.x1 F.x1 x1 L.x1"),
        ("L(1 3).(x1 x2)", "L.x1 L3.x1 L.x2 L3.x2"),
        ("D.x?", "D.x1 D.x2 D.x3"),
        ("q#(x1 log(w))", "q#x1 q#log(w)"),
        ("i.b##c.(x1 x2)", "1.b c.x1 c.x2 1.b#c.x1 1.b#c.x2"),
        ("i.tr##i.b#c.x1", "1.tr 0.b#c.x1 1.b#c.x1 1.tr#0.b#c.x1 1.tr#1.b#c.x1"),
        ("x1##q,x1", "x1 q x1#q"),
        ("(x1-x3)", "(x1-x3)"),
        ('ib"north".region', "F.region east.region"),
        ("ib(last).k", "1.k 2.k"),
        ("i(2/3).k", "2.k 3.k"),
        ("ib2.k x1 i.k#x1", "1.k 3.k x1 1.k#x1 3.k#x1"),
    ],
)
def test_lists(typed, expected):
    assert names(fit(x=typed))[:-1] == expected.split()


@pytest.mark.parametrize("typed", ["x1*x2", "x3-x1", "x1 + x2", "x1 * x2", "x1-1", "log(i.k)"])
def test_arithmetic_is_never_taken_for_a_list(typed):
    with pytest.raises(fevdcli.InputError, match="--x"):
        fit(x=typed)


@pytest.mark.parametrize("base", [2001, 2003, 2007])
@pytest.mark.parametrize("treated", ["c.tr", "1.tr"])
def test_an_event_study_is_measured_from_its_base(base, treated):
    model = fit("fe", x=f"ib{base}.t#{treated}", time_effects=True)
    means = FRAME.pivot_table("y", "t", "tr")
    gaps = means[1] - means[0]
    expected = (gaps - gaps[base]).drop(base)
    close(column(model, terms=[f"{t}.t#{treated}" for t in expected.index]), expected)


@pytest.mark.parametrize(("x", "z"), [("ib2.k#c.tr", "i.tr"), ("ib2.k#1.tr", "tr")])
def test_the_base_goes_before_a_term_that_spans_the_cells(x, z):
    cells = [(FRAME.k == k) * FRAME.tr for k in (1, 3)]
    close(column(fit(x=x, z=z)), ols(*cells, FRAME.tr))


def test_the_base_cell():
    cells = [(k, b) for k in (1, 2, 3) for b in (0, 1) if (k, b) != (2, 1)]
    found = column(fit(x="ib2.k#ib1.b"), terms=[f"{k}.k#{b}.b" for k, b in cells])
    close(found, ols(*((FRAME.k == k) & (FRAME.b == b) for k, b in cells))[:-1])


def test_a_crossed_term_takes_the_role_where_it_is_listed():
    model = fit(x="x1##tr", z="tr")
    close(column(model), ols(FRAME.x1, FRAME.x1 * FRAME.tr, FRAME.tr))
    assert "treated as --z" not in str(model["notes"])


def test_a_bare_name_in_a_product():
    assert "i.k#c.x1" in fit(x="k#c.x1")["notes"][0]
    assert "i.k" not in str(fit(x="c.k#c.x1")["notes"])


def test_a_logarithm_beside_its_lag_with_a_dotted_name():
    frame = FRAME.rename(columns={"x1": "NY.GDP.KD"})
    logs = np.log(FRAME.x1.where(FRAME.x1 > 0))
    both = pd.DataFrame({"y": logs, "lag": logs.groupby(FRAME.id).shift()}).dropna()
    model = fit(frame=frame, y="log(NY.GDP.KD)", x="L.log(NY.GDP.KD)", where="NY.GDP.KD<99")
    close(column(model), ols(both.lag, y=both.y))


@pytest.mark.parametrize(
    ("typed", "spelled"),
    [
        ("i.k", "2.k,3.k"),
        ("i.region", "east.region,north.region"),
        ("x1#i.k", "2.k#c.x1,3.k#c.x1"),
        ("i.b", "1.b"),
        ("x1 L1.q", "c.x1,L.q"),
        ("x1#2.k = 2*L1.q", "2.k#c.x1 = 2*L.q"),
    ],
)
def test_hypotheses_go_by_meaning(typed, spelled):
    x = "i.region" if "region" in typed else "i.k##c.x1 L.q i.b"
    tests = fit(x=x, wald=[typed, spelled])["tests"]
    one, other = (test["stat"] for test in tests if test["test"] == "wald")
    close(one, other)


def test_bases_are_zero_and_lists_pass_over_omitted_terms():
    reader = Combinations(["2.g", "3.g", "4.g"], bases=["1.g"])
    close(reader.restrictions("1.g=2.g"), [[-1, 0, 0, 0]])
    close(reader.restrictions("i.g", omitted=["3.g"]), [[1, 0, 0, 0], [0, 0, 1, 0]])


def test_a_base_with_a_comma():
    frame = FRAME.assign(c=np.where(FRAME.tr, "Korea, Rep.", "Japan"))
    assert names(fit(frame=frame, x='ib"Korea, Rep.".c,x1')) == ["Japan.c", "x1", "_cons"]


def test_shown_terms_go_by_meaning():
    terms = ["c.x", "L.g", "2.g", "3.g", "2.L.g", "2.g#c.x", "F.sex"]
    assert shown_terms(["x", "i.g", "x#i.g", "i.sex"], terms) == [
        *("c.x", "2.g", "3.g", "2.g#c.x", "F.sex")
    ]


@pytest.mark.parametrize("other", [[], ["t"]])
def test_a_cluster_for_each_combination(other):
    combined = fit(frame=FRAME.assign(both=2 * FRAME.g + FRAME.tr), cluster=["both", *other])
    close(column(fit(cluster=["g#tr", *other]), "se"), column(combined, "se"))


def test_seasonal_differences_and_operators_joined_to_a_prefix():
    before = FRAME.groupby("id")[["x1", "x2", "b"]].shift(2)
    columns = [FRAME.x1 - before.x1, before.b, before.x2]
    known = before.x1.notna()
    expected = ols(*(values[known] for values in columns), y=FRAME.y[known])
    close(column(fit(x="S2.x1,iL2.b,cL2.x2")), expected)
