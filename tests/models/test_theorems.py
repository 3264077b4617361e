"""Properties that hold on any panel, on seeded random unbalanced ones."""

from fractions import Fraction

import numpy as np
import pytest
from support import X, Z, close, column, compared, fitted, names, panel, same_models

SEEDS = range(6)
EVERY = ["pols", "fe", "stage2", "fevd", "ht", "re", "be", "mundlak", "fef", "efficient"]
WIDE = {"models": EVERY, "endog": ["x3", "z2"]}


def random_panel(seed):
    random = np.random.default_rng(seed)
    return panel(seed, random.integers(15, 60), random.integers(3, 10), random.uniform(0.5, 0.9))


@pytest.mark.parametrize("seed", SEEDS)
def test_theorem_1_fevd_is_fe_and_stage_2(seed):
    models = compared(random_panel(seed))
    close(column(models["fevd"], terms=X), column(models["fe"], terms=X))
    close(column(models["fevd"], terms=[*Z, "_cons"]), column(models["stage2"]))
    close(column(models["fevd"], terms=["_delta"]), 1)


@pytest.mark.parametrize("seed", SEEDS)
def test_theorems_2_and_3_third_stage_errors_are_smaller(seed):
    model = fitted("fevd", random_panel(seed), vcov="classical")
    df = model["n_obs"] - model["n_groups"] - len(X)
    at_equal_variance = column(model, "se_stage3", X + Z) * np.sqrt((df - len(Z)) / df)
    assert (at_equal_variance < column(model, "se", X + Z)).all()


@pytest.mark.parametrize("vcov", ["cluster", "classical", "hc1", "dk", "pcse", "jackknife"])
@pytest.mark.parametrize("seed", SEEDS[:3])
def test_valid_errors_for_x_are_fes(seed, vcov):
    models = compared(random_panel(seed), time="t", vcov=vcov, models=["fe", "fevd", "fef"])
    for name in ("fevd", "fef"):
        close(column(models[name], "se", X), column(models["fe"], "se", X))


@pytest.mark.parametrize("endog", [[], ["x2", "x3", "z2"]])
@pytest.mark.parametrize("seed", SEEDS)
def test_just_identified_ht_is_fe_for_x(seed, endog):
    models = compared(random_panel(seed), endog=endog)
    close(column(models["ht"], terms=X), column(models["fe"], terms=X))


@pytest.mark.parametrize("seed", SEEDS)
def test_row_order_and_variable_order_do_not_matter(seed):
    frame = random_panel(seed)
    shuffled = frame.sample(frac=1, random_state=seed)
    same_models(compared(shuffled, x=X[::-1], z=Z[::-1], **WIDE), compared(frame, **WIDE))


@pytest.mark.parametrize(
    "settings",
    [
        WIDE,
        WIDE | {"cluster": "g", "weights": "w"},
        {"cluster": ["g", "t"]},
        {"time": "t", "vcov": "dk", "time_effects": True},
        {"time": "t", "vcov": "pcse", "ar1": True},
        {"time": "t", "x": ["L.x1", "D.x2", "i.g#x3"], "models": ["fe", "fd"]},
        {"vcov": "bootstrap", "reps": 30, "z": ["z1", "rare"]},
    ],
    ids=str,
)
@pytest.mark.parametrize("shuffled", [False, True])
def test_batch_size_does_not_matter(small_batches, settings, shuffled):
    frame = panel(3)
    expected = compared(frame, **settings)
    for rows in (5, 64):
        small_batches(rows)
        data = frame.sample(frac=1, random_state=rows) if shuffled else frame
        same_models(compared(data, **settings), expected)


@pytest.mark.parametrize(("offset", "tolerance"), [(10, 1e-9), (1e9, 1e-6)])
@pytest.mark.parametrize("name", X + Z)
def test_origin_moves_no_slope(name, offset, tolerance):
    frame = random_panel(1)
    before, after = (
        compared(frame, **WIDE),
        compared(frame.assign(**{name: frame[name] + offset}), **WIDE),
    )
    for key, model in before.items():
        slopes = [term for term in names(model) if term != "_cons"]
        for field in ("coef", "se"):
            close(column(after[key], field, slopes), column(model, field, slopes), 0, tolerance)


def test_huge_beside_tiny_values():
    frame = panel(2)
    scaled = compared(
        frame.assign(x1=frame.x1 * 1e12, x2=frame.x2 * 1e-6, z1=frame.z1 * 1e-6), **WIDE
    )
    for key, model in compared(frame, **WIDE).items():
        units = [
            {"x1": 1e12, "x2": 1e-6, "z1": 1e-6}.get(n.removeprefix("mean(").rstrip(")"), 1)
            for n in names(model)
        ]
        close(column(scaled[key]) * units, column(model))
        close(column(scaled[key], "se") * units, column(model, "se"))


def exact_least_squares(rows, outcome):
    rows = [[Fraction(v) for v in (*row, y)] for row, y in zip(rows, outcome, strict=True)]
    size = len(rows[0]) - 1
    system = [[sum(r[i] * r[j] for r in rows) for j in range(size + 1)] for i in range(size)]
    for i in range(size):
        system[i] = [value / system[i][i] for value in system[i]]
        for k in set(range(size)) - {i}:
            system[k] = [a - system[k][i] * b for a, b in zip(system[k], system[i], strict=True)]
    return [float(row[-1]) for row in system]


def test_cubic_in_year_loses_nothing():
    frame = panel(4)
    raw = compared(frame, x=["x1", "t", "t^2", "t^3"], z=["z1"])
    rows = [
        (x, t, t**2, t**3, z, 1)
        for x, t, z in zip(frame.x1, frame.t.tolist(), frame.z1, strict=True)
    ]
    close(column(raw["pols"]), exact_least_squares(rows, frame.y), 1e-7)
    centred = compared(frame.assign(t=frame.t - 2004), x=["x1", "t", "t^2", "t^3"], z=["z1"])
    for name in ("pols", "fe", "fevd", "ht"):
        assert {"t", "t^2", "t^3"} <= set(names(raw[name]))
        for field in ("coef", "se"):
            close(*(column(side[name], field, ["x1", "t^3"]) for side in (raw, centred)), 1e-7)


def test_output_does_not_depend_on_the_thread_count(fevd, monkeypatch, small_batches):
    panel(5, 200).to_parquet("p.parquet")
    small_batches(50)
    outputs = set()
    for threads in ("1", "2", "5"):
        monkeypatch.setenv("FEVD_THREADS", threads)
        line = "compare p.parquet --id id --x x1,x2,x3 --z z2 --endog z2 --models fevd,ht,shrink"
        outputs.add(fevd(line + " --reps 50 --format json").out)
    assert len(outputs) == 1
    assert '"shrink"' in outputs.pop()


@pytest.mark.parametrize(("keep", "shuffled"), [(1, False), (0.8, False), (1, True)])
def test_the_paths_for_large_panels_follow_the_formula(keep, shuffled, tmp_path, monkeypatch):
    """Long blocks, units cut between them, and a second read of the file."""
    monkeypatch.setattr("fevdcli.sample.cache.BLOCK_BYTES", 0)
    frame = panel(6, 30_000, keep=keep)
    (frame.sample(frac=1, random_state=0) if shuffled else frame).to_parquet(tmp_path / "p.parquet")
    found = compared(tmp_path / "p.parquet", models="pols,fe")
    values = frame[["y", *X, *Z]]
    centred = {
        "pols": values - values.mean(),
        "fe": values - values.groupby(frame.id).transform("mean"),
    }
    for model, terms in (("pols", X + Z), ("fe", X)):
        regressors, outcome = centred[model][terms], centred[model].y
        bread = np.linalg.inv(regressors.T @ regressors)
        coef = bread @ (regressors.T @ outcome)
        scores = regressors.mul(outcome - regressors @ coef, axis=0).groupby(frame.id).sum()
        n, units = len(frame), len(scores)
        factor = units / (units - 1) * (n - 1) / (n - len(terms) - 1)
        errors = np.sqrt(factor * ((scores @ bread) ** 2).sum())
        close(column(found[model], "coef", terms), coef, 1e-10)
        close(column(found[model], "se", terms), errors, 1e-10)
