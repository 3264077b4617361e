from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import FLAGS, close, column, compared, panel

from fevdcli.commands.simulate.designs import Breusch, PluemperTroeger
from fevdcli.commands.simulate.experiment import draw_batch
from fevdcli.commands.simulate.parameters import SimulationSpec
from fevdcli.commands.simulate.summary import crossing

pytestmark = pytest.mark.slow

# RMSEs of z3 from a separate implementation of Breusch et al.'s design, with 1,500 draws.
SEPARATE = {
    (0.3, 0.0): {"fevd": 0.19, "ht": 0.63, "pretest": 0.19, "shrink": 0.38},
    (0.3, 0.6): {"fevd": 0.63, "ht": 0.64, "pretest": 0.63, "shrink": 0.51},
    (0.6, 0.0): {"fevd": 0.18, "ht": 0.32, "pretest": 0.22, "shrink": 0.25},
    (0.6, 0.6): {"fevd": 0.63, "ht": 0.31, "pretest": 0.48, "shrink": 0.33},
}


@pytest.fixture
def simulate(fevd):
    def run(flags, term="z3"):
        frame = pd.DataFrame(fevd(f"simulate {flags} --format json").json["results"])
        return frame[frame.term == term]

    return run


def test_the_rmse_table(simulate):
    found = simulate("--design breusch --strength 0.3,0.6 --endogeneity 0,0.6 --reps 1500")
    assert len(found) == 16
    for row in found.itertuples():
        expected = SEPARATE[row.strength, row.endogeneity][row.model]
        assert abs(row.rmse - expected) <= 0.005 + 3 * np.sqrt(2) * row.rmse_mcse
    rmse = found.set_index(["model", "strength", "endogeneity"]).rmse.sort_index()
    close(rmse["ht"].unstack()[0.0], rmse["ht"].unstack()[0.6], 0.01)
    close(rmse["fevd"][0.3], rmse["fevd"][0.6], 0.01)


def test_coverage(simulate):
    """The same implementation gave 92%, 96% and 96%, and 36% for classical third-stage errors."""
    flags = "--design breusch --strength 0.6 --endogeneity 0 --models fevd --reps 1000"
    found = simulate(f"{flags} --vcov cluster,classical,jackknife").set_index("vcov")
    close(found.coverage, [0.92, 0.96, 0.96], 0, 0.025)
    close(found.coverage_stage3["classical"], 0.36, 0, 0.05)


@pytest.mark.parametrize("vcov", ["cluster", "classical", "hc1", "dk", "pcse", "jackknife"])
def test_a_batch_gives_what_the_command_gives_draw_by_draw(simulate, vcov):
    models = "pols,fe,stage2,fevd,ht,re,mundlak,fef,am,bms,efficient"
    process = Breusch({"n": 40, "t": 3, "strength": 0.6, "endogeneity": 0.3})
    keys = {"id": process.rows.unit, "t": process.rows.period}
    roles = {"z": ["z1", "z2", "z3"], "time": "t", "endog": ["x3", "z3"], "vcov": vcov}
    fits = [
        compared(
            pd.DataFrame(keys | dict(zip(process.roles.names, values, strict=True))),
            models=models,
            **roles,
        )
        for values in draw_batch(process, SimulationSpec(reps=3, seed=1), 0)
    ]
    flags = "--design breusch --n 40 --t 3 --strength 0.6 --endogeneity 0.3 --reps 3 --seed 1"
    found = simulate(f"{flags} --vcov {vcov} --models {models}")
    assert len(found) == 10
    for row in found.itertuples():
        coef, se = (
            np.mean([column(fit[row.model], field, ["z3"]) for fit in fits])
            for field in ("coef", "se")
        )
        close([row.bias + 3, row.mean_se], [coef, se])


def test_pretest_and_shrink_have_coverage_only_under_the_bootstrap(simulate):
    flags = "--design breusch --strength 0.6 --endogeneity 0 --models shrink --reps 4"
    assert simulate(flags).coverage.isna().all()
    assert simulate(f"{flags} --vcov bootstrap --bootstrap-reps 30").coverage.notna().all()


def test_the_same_numbers_on_any_number_of_cores(fevd, monkeypatch):
    outputs = set()
    for cores in ("1", "2"):
        monkeypatch.setenv("FEVD_THREADS", cores)
        outputs.add(fevd("simulate --design breusch --n 12 --t 3 --reps 300 --format csv").out)
    assert len(outputs) == 1
    assert len(outputs.pop().splitlines()) == 1 + 6 * 4 * 6


def test_saved_breusch_data_have_the_designs_moments(fevd):
    fevd("simulate --design breusch --strength 0.45 --endogeneity 0 --reps 2 --save-data d.dta")
    means = pd.read_stata("d.dta").groupby("id").mean()[["x1", "x2", "x3", "z1", "z2", "z3"]]
    expected = np.eye(6)
    expected[0, 5] = expected[5, 0] = 0.45
    close(means.cov(ddof=0), expected, 0, 1e-12)


def test_the_pluemper_troeger_design():
    setting = {
        "n": 4000,
        "t": 20,
        "endogeneity": 0.5,
        "x_endogeneity": 0.3,
        "ratio": 2,
        "fixed_moments": 0,
    }
    y, *regressors = (
        PluemperTroeger(setting).draw(np.random.default_rng(0), 1)[0].reshape(7, 4000, 20)
    )
    error = y - np.tensordot([0.5, 2, -1.5, -2.5, 1.8, 3], regressors, 1)
    z3, within_variance = regressors[5], error.var(axis=1, ddof=1).mean()
    close(z3.mean(axis=1).std() / np.sqrt(z3.var(axis=1).mean()), 2, 0.04)
    close(within_variance / y.var(), 0.5, 0.04)
    close(
        [np.cov(v.ravel(), error.ravel())[0, 1] for v in (regressors[2], z3 / 1.2)],
        [0.3, 0.5],
        0,
        0.07,
    )


def test_fixed_moments_hide_the_unit_effect(simulate):
    flags = "--design pluemper-troeger --endogeneity 0 --x-endogeneity 0 --t 100"
    flags += " --models fevd --reps 200"
    redrawn, fixed = (simulate(flags + extra).rmse.item() for extra in ("", " --fixed-moments"))
    close(fixed, np.sqrt(26 / 3000), 0.15)  # σe²/n alone, with σe² = 26
    assert redrawn > 1.8 * fixed


def test_only_the_correct_fe_iv_is_consistent(simulate):
    found = simulate("--design pliskin --n 1000 --reps 100", "x").set_index("model")
    close(found.bias, [0, 0.5 / 0.75 - 1], 0, 0.015)


def test_on_the_users_own_panel(fevd):
    frame = panel(13, 150)
    frame.to_csv("p.csv")
    line = f"simulate p.csv {FLAGS} --endog x3,z2 --endogeneity 0,0.2,0.4,0.8 --reps 400"
    result = fevd(f"{line} --format json --plot s.png").json
    found = (
        pd.DataFrame(result["results"])
        .query("term == 'z2'")
        .set_index(["model", "endogeneity"])
        .sort_index()
    )
    fevd_fit = compared(frame)["fevd"]
    close(found.true, column(fevd_fit, terms=["z2"])[0])
    close(found.coverage["fevd", 0], 0.95, 0, 0.04)
    close(found.bias["ht"], 0, 0, 0.015)
    close(found.bias["fevd", 0.8], 0.8 * fevd_fit["stats"]["sigma_u"] / frame.z2.std(), 0.08)
    start = next(one["endogeneity"] for one in result["crossovers"] if one["model"] == "ht")
    assert 0 < start < 0.2
    frame[::-1].to_csv("p.csv")
    assert (
        f"HT has a lower RMSE than FEVD for z2 from an endogeneity of about {start:.2f}"
        in fevd(line).out
    )
    assert "z1 is taken as endogenous" in fevd(f"simulate p.csv {FLAGS} --reps 2").err


@pytest.mark.parametrize(
    ("gaps", "start"),
    [([1, -3, -4], 0.25), ([-1, -1, -1], 0), ([-1, 1, -1], 1.5), ([-1, -1, 1], None)],
)
def test_crossing(gaps, start):
    assert crossing([0, 1, 2], gaps) == start


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("simulate", ["--design"]),
        ("simulate --design breusch --ratio 2", ["--ratio"]),
        ("simulate --design breusch --x a", ["--x"]),
        ("simulate --design breusch --strength 1", ["--strength"]),
        ("simulate --design breusch --n 3.5", ["--n"]),
        ("simulate --design breusch --models second-stage-only", ["second-stage-only"]),
        ("simulate --design pliskin --models ht", ["ht"]),
        ("simulate @jtrain.csv --id fcode --x d88 --n 30", ["--n"]),
        ("simulate @jtrain.csv --id fcode --x d88", ["--z"]),
        ("compare @jtrain.csv --id fcode --x d88 --models second-stage-only", ["--models"]),
        ("replicate rodrigues --reps 5", ["--reps"]),
        ("replicate green", ["greene"]),
    ],
)
def test_refusals(fevd, line, words):
    assert fevd(line).refused(*words)


def disagreements(fevd, line):
    found = fevd(f"replicate {line} --format json").json["comparisons"]
    assert found
    return [one["quantity"] for one in found if one["agrees"] is False]


def test_replications_that_have_published_numbers(fevd):
    assert disagreements(fevd, "rodrigues") == []
    assert disagreements(fevd, "breusch-table1") == []
    assert disagreements(fevd, "pliskin --reps 200") == []
    # The first is his misprint; the second lies near the edge of three standard deviations.
    assert set(disagreements(fevd, "greene --reps 300")) - {"step 3 se: smsa"} == {"wks coef"}


@pytest.mark.parametrize(
    "name", ["breusch-figure1", "breusch-figure2", "pluemper-troeger", "pliskin"]
)
def test_replications_draw_their_figures_and_state_their_choices(fevd, name):
    run = fevd(f"replicate {name} --reps 4 --plot f.png")
    assert "Remarks" in run.out
    assert max(map(len, run.out.splitlines())) <= 80
    assert Path("f.png").stat().st_size > 10_000


def test_the_correction_mends_the_dynamic_design(fevd):
    line = "simulate --design dynamic --t 8 --missing 0.15 --reps 120 --format json"
    z = {r["model"]: r for r in fevd(line).json["results"] if r["term"] == "z"}
    assert z["fevd"]["bias"] > 0.4 and z["fevd"]["coverage"] < 0.5
    for model in ("fevd-corrected", "ht-corrected"):
        assert abs(z[model]["bias"]) < 3 * z[model]["bias_mcse"] and z[model]["coverage"] > 0.88


def test_gmm_allows_for_the_feedback_that_defeats_the_correction(fevd):
    line = "simulate --design dynamic --n 300 --t 6 --persistence 0.4 --missing 0.1 --feedback 1"
    results = fevd(f"{line} --models fevd-corrected,diff-gmm,sys-gmm --reps 60 --format json").json
    x2 = {r["model"]: r for r in results["results"] if r["term"] == "x2"}
    assert x2["fevd-corrected"]["coverage"] < 0.3
    for found in (r for r in results["results"] if r["model"] != "fevd-corrected"):
        assert abs(found["bias"]) < 0.6 * found["sd"] and found["coverage"] > 0.85
    assert fevd(f"{line} --models diff-gmm --vcov jackknife").refused("jackknife", "diff-gmm")
    assert fevd("simulate --design breusch --models diff-gmm").refused("diff-gmm")


def test_the_corrected_models_can_be_resampled(fevd):
    line = "simulate --design dynamic --n 30 --t 8 --reps 5 --models fevd-corrected --format json"
    found = fevd(f"{line} --vcov cluster,jackknife").json["results"]
    clustered, jackknifed = (r["mean_se"] for r in found if r["term"] == "z")
    assert 0.8 < jackknifed / clustered < 1.5
    assert fevd(f"{line} --vcov cr2").refused("cr2", "fevd-corrected")


def test_both_readings_of_pluemper_and_troegers_correlation(fevd):
    found = fevd("replicate pluemper-troeger --reps 150 --format json").json
    over_rows = [record for record in found["results"] if "correlation_over_rows" in record]
    for record in over_rows:  # z3's variance is 1 between units, and 1/ratio² within
        share = 1 / np.sqrt(1 + record["ratio"] ** -2)
        close(record["endogeneity"] * share, record["correlation_over_rows"])
    assert min(r["ratio"] for r in over_rows if r["correlation_over_rows"] == 0.8) == 1.5
    ours = {one["quantity"]: one["ours"] for one in found["comparisons"]}
    close([ours[f"corr {c}, u redrawn, over all rows"] for c in (0.5, 0.8)], [2.8, 3.8], 0.3)
    assert ours["corr 0.3, u redrawn"] < 0.5 < ours["corr 0.3, u redrawn, over all rows"]


def test_a_simulation_says_where_fevd_se_has_no_effect(fevd):
    line = "simulate --design breusch --models fevd --reps 3 --fevd-se stage3 --vcov"
    assert "stage3 does not apply to --vcov cr2" in fevd(f"{line} cluster,cr2").err
    assert "does not apply" not in fevd(f"{line} cluster").err
