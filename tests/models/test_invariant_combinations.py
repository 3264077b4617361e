"""Age beside period dummies: nothing without a caution depends on how the terms are listed."""

import numpy as np
import pytest
from support import close, column, compared, fitted, panel, quietly

import fevdcli

YEARS = ["2002.t", "2003.t", "2004.t"]  # beside the base, and the one that is omitted
TWO_STAGE = ["stage2", "fevd", "fef"]


def aged(seed, keep=0.8):
    frame = panel(seed, 45, 5, keep)
    frame["born"] = np.random.default_rng(seed).integers(1940, 1980, 46)[frame.id]
    frame["age"] = frame.t - frame.born
    frame["macro"] = np.sin(frame.t)
    frame["y"] += 0.1 * frame.age
    return frame


def is_level(name):
    return name[0].isdigit() or name.startswith("mean(2")


def trusted(model):
    """Levels of a factor and the constant are read against the base, so they move with it."""
    terms = [t for t in model["terms"] if "arbitrary" not in (t["caution"] or "")]
    return {t["term"]: t for t in terms if not is_level(t["term"]) and t["term"] != "_cons"}


def agree(one, other):
    for name in one:
        first, second = trusted(one[name]), trusted(other[name])
        shared = [term for term in first if term in second]
        assert "x1" in shared or "z1" in shared
        for field in ("coef", "se"):
            close(column(one[name], field, shared), column(other[name], field, shared), 1e-6, 1e-9)


@pytest.mark.parametrize("vcov", ["cluster", "classical", "hc1", "dk", "pcse", "cr2", "jackknife"])
@pytest.mark.parametrize("seed", [1, 2])
def test_the_order_of_the_terms_and_the_base_level_move_nothing_trusted(seed, vcov):
    random = np.random.default_rng(seed)
    frame = aged(seed, keep=1 if seed == 1 else 0.8)
    models = ["pols", "fe", "fd", "re", "mundlak", *TWO_STAGE, "ht", "efficient"]
    models += ["am", "bms"] if seed == 1 else []
    extra = ["macro"] if seed == 2 else []
    results = []
    for dummies in ("i.t", "ib2003.t", "i.t"):
        x = random.permutation(["x1", "x2", "x3", "age", dummies, *extra]).tolist()
        z = random.permutation(["z1", "z2"]).tolist()
        results.append(compared(frame, time="t", x=x, z=z, endog="x3,z2", models=models, vcov=vcov))
    assert list(results[0]) == models
    agree(results[0], results[1])
    agree(results[0], results[2])


@pytest.mark.parametrize("model", ["pretest", "shrink", "fevd"])
def test_also_under_the_bootstrap(model):
    settings = {
        "time": "t",
        "models": [model, "ht"],
        "endog": "x3,z2",
        "vcov": "bootstrap",
        "reps": 20,
    }
    orders = ("x1,x2,x3,age,i.t", "i.t,age,x3,x2,x1")
    agree(*(compared(aged(3), x=x, **settings) for x in orders))


@pytest.mark.parametrize("x", ["x1,age,i.t", "i.t,age,x1"])
@pytest.mark.parametrize("name", [*TWO_STAGE, "ht"])
def test_the_combination_is_treated_as_z(name, x):
    """The same model, with the year of birth named in place of age."""
    frame = aged(4)
    model = fitted(name, frame, time="t", x=x)
    explicit = fitted(name, frame, time="t", x="x1,i.t", z="z1,z2,born")
    for field in ("coef", "se"):
        close(column(model, field, ["z1", "z2"]), column(explicit, field, ["z1", "z2"]))
    if name != "stage2":
        close(column(model, "coef", ["age"]), -column(explicit, "coef", ["born"]))
        close(column(model, "se", ["age"]), column(explicit, "se", ["born"]))
    assert any("never changes within a unit" in note for note in model["notes"])


def test_in_ht_it_is_endogenous_if_endog_names_a_part():
    frame = aged(5)
    model = fitted("ht", frame, time="t", x="x1,x2,age,i.t", endog="age,i.t")
    explicit = fitted("ht", frame, time="t", x="x1,x2,i.t", z="z1,z2,born", endog="born,i.t")
    close(column(model, "coef", ["x1", "z1"]), column(explicit, "coef", ["x1", "z1"]))
    with pytest.raises(fevdcli.EstimationError, match="--endog"):
        fitted("ht", frame, time="t", x="x1,age,i.t", endog="x1,age,i.t")


def test_the_saved_spec_runs_the_same_model_again():
    settings = {"y": "y", "id": "id", "time": "t", "x": "x1,age,i.t", "z": "z1"}
    first = quietly(fevdcli.fit, "ht", aged(6), **settings).to_dict()
    again = quietly(fevdcli.fit, "ht", aged(6), **settings, endog=first["spec"]["endog"]).to_dict()
    assert again["models"] == first["models"]


def test_a_rarely_changing_z_in_the_combination():
    orders = ({"x": "x1,i.t"}, {"x": "x1", "time_effects": True}, {"x": "ib2004.t,x1"})
    first, *others = (
        compared(aged(7), time="t", z="z1,age", models=TWO_STAGE, **order) for order in orders
    )
    for other in others:
        agree(first, other)


def cautions(model):
    return [t["term"] for t in model["terms"] if "arbitrary" in (t["caution"] or "")]


@pytest.mark.parametrize(
    ("name", "x", "z", "marked"),
    [
        ("fe", "x1,age,i.t", "z1", ["age", *YEARS]),
        ("fd", "x1,age,i.t", "z1", ["age", *YEARS]),
        ("fevd", "x1,age,i.t", "z1", []),
        ("pols", "x1,age,i.t", "z1", []),
        ("fevd", "x1,age,i.t", "z1,born", ["age", *YEARS, "born"]),
        ("stage2", "x1,age,i.t", "z1,born", ["born"]),
        *(
            (name, "x1,macro,i.t", "z1", ["macro", *YEARS])
            for name in ("pols", "fe", "fevd", "ht", "re")
        ),
    ],
)
def test_which_coefficients_are_arbitrary(name, x, z, marked):
    assert cautions(fitted(name, aged(8), time="t", x=x, z=z)) == marked


def test_a_combination_of_arbitrary_coefficients_can_be_identified():
    frame = aged(8).assign(total=lambda f: f.x1 + f.x2)
    model = fitted("fe", frame, x="x1,x2,total,x3", lincom=["x1-x2", "x1+x2"])
    assert cautions(model) == ["x1", "x2"]
    assert [bool(term["caution"]) for term in model["lincom"]] == [False, True]
