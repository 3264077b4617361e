"""What `sensitivity` shows, against the formula worked on unit means."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from support import X, close, panel

import fevdcli

FRAME = panel(3, 80, keep=1)
LINE = "sensitivity p.csv --y y --id id --x x1,x2,x3 --z z1"


@pytest.fixture
def stage_two(fevd):
    """The coefficient of z1, and SD(h) / SD(z1)."""
    FRAME.to_csv("p.csv")
    means = FRAME.groupby("id").mean()
    within = FRAME - FRAME.groupby("id").transform("mean")
    effects = means.y - means[X] @ np.linalg.lstsq(within[X], within.y)[0]
    line = np.polyfit(means.z1, effects, 1)
    return line[0], (effects - np.polyval(line, means.z1)).std() / means.z1.std()


def test_the_table_the_sentence_and_the_plot(fevd, stage_two):
    coef, ratio = stage_two
    run = fevd(f"{LINE} --correlation -0.25,0 --rename z1=Distance --plot s.svg")
    rows = [line.split()[:3] for line in run.out.splitlines()]
    assert ["Distance", "-0.25", f"{coef + 0.25 / 0.9375**0.5 * ratio:.3f}"] in rows
    prose = " ".join(run.out.split())
    assert (
        f"If Distance is uncorrelated with the unit effect, its coefficient is {coef:.3f}" in prose
    )
    assert f"reaches zero at {coef / np.hypot(coef, ratio):.2f}." in prose
    assert "Distance" in Path("s.svg").read_text("utf-8")


def test_json_csv_and_python(fevd, stage_two):
    coef, ratio = stage_two
    r = np.arange(-5, 6) / 10
    expected = coef - r / np.sqrt(1 - r**2) * ratio
    saved = fevd(f"{LINE} --format json").json
    close([point["coef"] for point in saved["results"]], expected)
    close(saved["breakdown"][0]["zero_at"], coef / np.hypot(coef, ratio))
    rows = csv.DictReader(io.StringIO(fevd(f"{LINE} --format csv").out))
    close([float(row["coef"]) for row in rows], expected)
    result = fevdcli.sensitivity(FRAME, y="y", id="id", x=X, z="z1", correlation=r)
    close(result.to_frame().coef, expected)


def test_correlation_belongs_to_sensitivity_alone(fevd):
    assert fevd("fe p.csv --id id --x x1 --correlation 0.1").refused("Use fevd sensitivity")
    assert fevd(f"{LINE} --ar1").refused("--ar1 does not apply to sensitivity")
    assert fevd(f"{LINE} --ar1").refused("--ar1 does not apply to sensitivity")
