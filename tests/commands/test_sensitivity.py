"""Kinky least squares at stage 2, against its formula."""

import dense
import numpy as np
import pytest
from support import X, Z, close, column, fitted, panel

from fevdcli import InputError
from fevdcli.commands.sensitivity.kinky import sensitivity_of
from fevdcli.settings import build
from fevdcli.spec import Spec
from fevdcli.workflow.jobs import Job

FRAME = panel(3, 50)


def sensitivity(frame=FRAME, **settings):
    return sensitivity_of(
        Job("sensitivity", frame, build(Spec, {"y": "y", "id": "id", "x": X, "z": Z} | settings))
    )


@pytest.mark.parametrize("r", [-0.6, 0.3])
def test_the_formula(r):
    d = dense.Dense(FRAME)
    b, e, on_b = dense.within(d, X)
    z, x_means, T = d.mean @ d.columns(["z2", "z1", "_cons"]), d.mean @ d.columns(X), d.size
    g, h, D = dense.two_sls(d.mean @ d.y - x_means @ b, z, z * T[:, None])
    s = D[:, 0] * h - d.dummies.T @ (on_b * e[:, None]) @ (x_means.T @ D[:, 0])
    z_net = dense.two_sls(z[:, 0], z[:, 1:], z[:, 1:] * T[:, None])[1]
    kappa = r / np.sqrt(1 - r**2) * np.sqrt(T @ h**2 / (T @ z_net**2))
    of_h, of_z = (T * (v**2 - T @ v**2 / d.n) / (2 * T @ v**2) for v in (h, z_net))
    correction = d.N / (d.N - 1) * (d.n - 1) / (d.n - 4)
    se = np.sqrt(correction) * np.linalg.norm(s - kappa * (of_h - of_z))
    (point,) = sensitivity(endog="z2", correlation=[r]).results
    close([point.coef, point.se], [g[0] - kappa, se])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"cluster": "g"},
        {"weights": "w", "level": 90},
        {"absorb": "t"},
        {"time": "t", "x": "L.y,x1", "bias_correct": True},
    ],
)
def test_no_correlation_is_fevd(settings):
    model = fitted("fevd", FRAME, **settings)
    points = [point for point in sensitivity(**settings).results if point.correlation == 0]
    for field in ("coef", "se", "ci_low"):
        close([getattr(point, field) for point in points], column(model, field, Z))


def test_the_breakdown_points():
    for found in sensitivity().breakdown:
        grid = [found.insignificant_at, found.zero_at]
        near, far = sorted(
            sensitivity(endog=found.term, correlation=grid).results,
            key=lambda p: abs(p.correlation),
        )
        close([min(abs(near.ci_low), abs(near.ci_high)), far.coef], 0, atol=1e-9)
    noise = FRAME.assign(z1=np.cos(7.0 * FRAME.id))
    assert sensitivity(noise, endog="z1").breakdown[0].insignificant_at == 0


@pytest.mark.parametrize(
    ("settings", "word"),
    [
        ({"correlation": "1"}, "--correlation"),
        ({"vcov": "jackknife"}, "--vcov"),
        ({"cluster": "t"}, "--cluster"),
        ({"z": "rare"}, "--x"),
        ({"endog": "x1"}, "--endog"),
    ],
)
def test_refusals(settings, word):
    with pytest.raises(InputError, match=word):
        sensitivity(**settings)
