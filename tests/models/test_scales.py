"""No statistic depends on the units of a variable, and rounding never passes for an estimate."""

import numpy as np
import pytest
from support import close, column, compared, fitted, panel, trade

SETTINGS = [
    {},
    {"vcov": "cr2"},
    {"vcov": "cr2", "cluster": "g"},
    {"vcov": "jackknife"},
    {"vcov": "dk"},
    {"ar1": True},
    {"endog": "x3,z2", "models": "ht,re,mundlak,fef,efficient"},
    {"x": "L.y,x1,x2,x3", "bias_correct": True},
]


def same_statistics(frame, settings):
    rescaled = frame.assign(x1=frame.x1 * 1e50, x2=frame.x2 * 1e-30, z1=frame.z1 * 1e-50)
    plain, found = compared(frame, **settings), compared(rescaled, **settings)
    assert list(found) == list(plain)
    for name, model in plain.items():
        for field in ("stat", "df"):
            close(column(found[name], field), column(model, field), 1e-6)


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_units_of_measurement(settings):
    same_statistics(panel(3), {"time": "t", **settings})


def test_units_of_measurement_with_absorbed_effects():
    roles = {"id": "a,b", "x": "x1,x2,x3", "z": "z1,z2"}
    same_statistics(trade(1), {"absorb": "a#t,b#t", "vcov": "classical", **roles})


@pytest.mark.parametrize("seed", range(10))
def test_a_constant_prediction_has_no_correlations(seed):
    stats = fitted("fe", panel(seed), x=[], z="z1")["stats"]
    assert [stats[name] for name in ("r2_between", "r2_overall", "corr_u_xb")] == [None] * 3


@pytest.mark.parametrize("spread", [7e5, 8e5, 9e5])
def test_an_x_that_barely_varies_still_does_under_ar1(spread):
    frame = panel(2)
    level = np.random.default_rng(0).standard_normal(frame.id.max() + 1)[frame.id]
    level *= frame.groupby("id").x1.transform(lambda x: x - x.mean()).std() / level.std()
    wide = frame.assign(x1=frame.x1 + spread * level)
    found, plain = (fitted("fe", one, time="t", ar1=True) for one in (wide, frame))
    for field in ("coef", "se"):
        close(column(found, field, ["x1", "x2"]), column(plain, field, ["x1", "x2"]), 1e-6)
