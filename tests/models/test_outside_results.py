"""Numbers from Stata, R, NIST and the papers. Each case names its source."""

import json
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pytest
from conftest import SAMPLES
from support import close, column, diagnosed, fitted

DATA = Path(__file__).parents[1] / "data"
CASES = json.loads((DATA / "outside_results.json").read_text())
WAGES = SAMPLES / "cornwell_rupert.csv"


def as_printed(text):
    half_digit = 0.51 * 10.0 ** Decimal(text).as_tuple().exponent
    return pytest.approx(float(text), abs=half_digit, rel=2e-6)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_published_case(fevd, case):
    result = fevd(case["args"].replace(" ", " @", 1) + " --format json").json
    models = {model["model"]: model for model in result["models"]}
    for name, expected in case["expect"].items():
        terms = {term["term"]: term for term in models[name]["terms"]}
        for field, values in expected.items():
            if not isinstance(values, dict):
                assert models[name][field] == values
                continue
            for key, text in values.items():
                found = models[name]["stats"][key] if field == "stats" else terms[key][field]
                assert found == as_printed(text), (name, field, key)


@pytest.mark.parametrize("units", [16, 4, 1])
def test_longley_to_ten_digits(units):
    """NIST StRD's certified values. The data are Longley's (1967), from R's datasets package."""
    certified = {
        "x1": (15.0618722713733, 84.9149257747669),
        "x2": (-0.358191792925910e-01, 0.334910077722432e-01),
        "x3": (-2.02022980381683, 0.488399681651699),
        "x4": (-1.03322686717357, 0.214274163161675),
        "x5": (-0.511041056535807e-01, 0.226073200069370),
        "x6": (1829.15146461355, 455.478499142212),
        "_cons": (-3482258.63459582, 890420.383607373),
    }
    frame = pd.read_csv(DATA / "longley.csv")
    frame["id"] %= units
    model = fitted("pols", frame, x=list(certified)[:-1], z=[], vcov="classical")
    close(column(model), [coef for coef, _ in certified.values()], 1e-10, 0)
    close(column(model, "se"), [se for _, se in certified.values()], 1e-10, 0)


@pytest.mark.parametrize(
    ("model", "term", "coef", "se"),
    [
        ("re", "ed", 0.11603688433523, 0.006160607572363),
        ("be", "ed", 0.0823315257848, 0.00511244521794),
        ("fd", "union", 0.017023344382293, 0.016855557747468),
    ],
)
def test_plm_models(model, term, coef, se):
    """R plm 2.6: plm(lwage ~ exp + wks + union + ed), and lwage ~ wks + union - 1 for fd."""
    x, z = (["wks", "union"], []) if model == "fd" else (["exp", "wks", "union"], ["ed"])
    found = fitted(model, WAGES, y="lwage", time="year", x=x, z=z, vcov="classical")
    close([column(found, field, [term])[0] for field in ("coef", "se")], [coef, se])


def test_plm_tests():
    """R plm 2.6: pFtest, plmtest(type = "bp") and pcdtest, the last also on an unbalanced part."""
    roles = {"y": "lwage", "time": "year", "x": ["exp", "wks", "union"], "z": []}
    tests = diagnosed(WAGES, **roles)
    found = [tests[name]["stat"] for name in ("f_effects", "breusch_pagan", "cross_dependence")]
    close(found, [54.3954192131, 6179.21670845, 12.7605690577])
    part = pd.read_csv(WAGES).query("((id * 7 + year * id) % 5 != 0 or year == 1976) and id <= 80")
    close(diagnosed(part, **roles)["cross_dependence"]["stat"], 5.20287616978)
