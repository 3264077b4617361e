"""Seeded simulations where the assumptions hold: errors match the spread; tests keep their size."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import column, fitted

from fevdcli.analysis.fitting import fit_models
from fevdcli.analysis.omitted_effects import f_effects
from fevdcli.commands.diagnose import residual_tests
from fevdcli.commands.diagnose import specification_tests as specification
from fevdcli.commands.simulate.designs import Dynamic
from fevdcli.inference.covariances.sandwich import Sandwich
from fevdcli.linear.instruments.judging import StageTests
from fevdcli.linear.problem import Problem
from fevdcli.models.bias_corrected import serial_dynamic
from fevdcli.models.ht import ht_equation, ht_overid
from fevdcli.panel.panel import held_panel
from fevdcli.panel.roles import ColumnRoles
from fevdcli.passes.blocks import Block
from fevdcli.passes.parallel import steady_arithmetic
from fevdcli.spec import Spec
from fevdcli.terms.periods import Periods

pytestmark = pytest.mark.slow

NAMES = ["y", "x1", "x2", "z1", "z2"]


@pytest.fixture(autouse=True)
def _as_in_the_product():
    with steady_arithmetic():
        yield


def drawn_panels(count, units, periods, *, rare=0, rho=0, effect=1, tie=0, relevance=1, seed=0):
    random = np.random.default_rng(seed)
    unit, period = np.divmod(np.arange(units * periods), periods)
    line = Periods(None, np.arange(periods), [""] * periods, "t", np.arange(periods), "1")
    for _ in range(count):
        u, a, b, z1, own = random.standard_normal((5, units, 1))
        x1, x2, change, e = random.standard_normal((4, units, periods))
        e[:, 0] /= np.sqrt(1 - rho**2)
        for t in range(1, periods):
            e[:, t] += rho * e[:, t - 1]
        columns = [x1 + a + tie * u, x2 + b, z1 + 0 * e, own + relevance * (a + b) + rare * change]
        values = np.stack([sum(columns) + effect * u + e, *columns]).reshape(5, -1)
        yield held_panel(Block(values, unit, period), line)


def fits(case, kind, count):
    rare, ar1 = case == "rarely changing", case == "ar1"
    roles = ColumnRoles(NAMES, 0, [1, 2], [3, 4], [], [3] if rare else [3, 4])
    models = ["fevd"] if rare or ar1 else ["fevd", "fef"]
    panels = drawn_panels(count, 60, 40, rare=0.3 * rare, rho=0.5 * ar1, tie=0.5, relevance=0)
    problems = (
        Problem(panel, roles, Spec(vcov=kind, ar1=ar1, reps=50, seed=seed))
        for seed, panel in enumerate(panels)
    )
    return [list(fit_models(problem, models, simulated=True).values()) for problem in problems]


@cache
def spread(case):
    return np.std(
        [[fit.fit.coef[1:5] for fit in both] for both in fits(case, "classical", 1000)], axis=0
    )


@pytest.mark.parametrize("case", ["invariant", "rarely changing", "ar1"])
@pytest.mark.parametrize(
    "kind", ["cluster", "classical", "hc1", "dk", "pcse", "jackknife", "bootstrap"]
)
def test_mean_standard_error_is_within_ten_percent_of_the_spread(kind, case):
    sample = fits(case, kind, 20 if kind in ("jackknife", "bootstrap") else 40)
    errors = np.mean([[fit.vcov.errors[1:5] for fit in both] for both in sample], axis=0)
    np.testing.assert_allclose(errors / spread(case), 1, atol=0.10)


def first_stage(problem, sandwich):
    found = ht_equation(problem).identifications()[0]
    return StageTests(found, sandwich).strengths()[0].first_stage


@pytest.mark.parametrize(
    ("test", "null"),
    [
        (lambda problem, _: f_effects(problem), {"effect": 0}),
        (specification.breusch_pagan, {"effect": 0}),
        (specification.hausman, {}),
        (specification.mundlak, {}),
        (specification.mundlak_score, {}),
        (ht_overid, {}),
        (specification.z_exogeneity, {}),
        (first_stage, {"relevance": 0}),
        (residual_tests.serial, {}),
        (residual_tests.cross_dependence, {}),
        (residual_tests.heteroskedasticity, {}),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_true_null_is_rejected_about_five_percent_of_the_time(test, null):
    roles = ColumnRoles(NAMES, 0, [1, 2], [3, 4], [4], [3, 4])
    case = ((Problem(p, roles), Sandwich(p, "cluster")) for p in drawn_panels(600, 200, 8, **null))
    assert 0.025 <= np.mean([test(*one).p < 0.05 for one in case]) <= 0.08


def test_the_serial_test_keeps_its_size_beside_a_lag_of_y():
    shape = {"n": 100, "t": 8, "missing": 0.1, "persistence": 0.5}
    process, rejections = Dynamic(shape | {"strength": 0, "endogeneity": 0, "feedback": 0}), []
    with steady_arithmetic():
        for values in process.draw(np.random.default_rng(1), 400):
            drawn = held_panel(process.rows.with_values(values), process.periods)
            rejections.append(serial_dynamic(Problem(drawn, process.roles)).p < 0.05)
    assert 0.025 <= np.mean(rejections) <= 0.08


def test_poisson_intervals_cover_where_x_is_tied_to_the_unit_effect():
    """x moves little, so that much of the error in g comes from b."""
    random, unit, covered = np.random.default_rng(0), np.arange(1500) // 5, []
    for _ in range(300):
        z, u = 0.5 * random.standard_normal((2, 300))[:, unit]
        x = u + z + 0.3 * random.standard_normal(len(unit))
        y = random.poisson(np.exp(0.3 * x + 0.5 * z + u) * random.gamma(8, 1 / 8, len(unit)))
        frame = pd.DataFrame({"id": unit, "y": y, "x": x, "z": z})
        found = fitted("fevd", frame, family="poisson", x="x", z="z", vcov="cr3")
        low, high = (column(found, end, ["x", "z"]) for end in ("ci_low", "ci_high"))
        covered.append((low < [0.3, 0.5]) & (high > [0.3, 0.5]))
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.035)
