"""--absorb-style reghdfe, against R's fixest 0.14.2, which follows the same rules."""

from pathlib import Path

import pandas as pd
import pytest
from support import close, column, compared, fitted

WAGES = pd.read_csv(Path(__file__).parents[2] / "sample_data/cornwell_rupert.csv")
WAGES = WAGES.query(
    "id <= 60 and not (id % 3 == 0 and year > 1979) and not (id % 7 == 0 and year > 1976)"
)
WAGES = WAGES.assign(g=(WAGES.id - 1) // 2, r=WAGES.id % 4)
ROLES = {"y": "lwage", "x": "wks,union", "z": "ed", "absorb": "g#year"}
REGHDFE = ROLES | {"absorb_style": "reghdfe"}
FIXEST = [
    ("fe", {"cluster": "g"}, 212, [0.003803443593, 0.1403960235]),
    ("fe", {}, 212, [0.003767982463, 0.1390870514]),
    ("fe", {"cluster": "g", "absorb": "g#year,r#year"}, 212, [0.004022447414, 0.1039891951]),
    ("pols", {"cluster": "g"}, 228, [0.01051818832, 0.124723837, 0.0304824345]),
    ("fe", {"cluster": "year", "absorb": "year"}, 310, [0.001421905595, 0.06408639583]),
    ("fe", {"cluster": "g,year"}, 212, [0.003935294831, 0.1032078009]),
]


@pytest.mark.parametrize(("name", "settings", "n_obs", "se"), FIXEST)
def test_fixest(name, settings, n_obs, se):
    model = fitted(name, WAGES, **REGHDFE | settings)
    assert model["n_obs"] == n_obs
    close(column(model, "se"), se, 1e-6)


def test_the_singletons_are_counted_and_every_model_loses_them(tmp_path):
    models = compared(
        WAGES,
        **REGHDFE,
        cluster="g",
        time="year",
        models="pols,fe,fevd,ht,re",
        save_fitted=tmp_path / "f.csv",
    )
    assert (
        {model["n_obs"] for model in models.values()}
        == {len(pd.read_csv(tmp_path / "f.csv"))}
        == {FIXEST[0][2]}
    )
    close(column(models["fevd"], "se")[:2], FIXEST[0][3], 1e-6)
    dropped = f"Dropped {len(WAGES) - FIXEST[0][2]} of {len(WAGES)} rows (singletons"
    assert fitted("fe", WAGES, **REGHDFE)["notes"][0].startswith(dropped)


def test_hidden_dummies_are_counted_alike():
    """With no effects of its own left to the units, re is pooled OLS."""
    frame = WAGES.assign(lwage=WAGES.lwage - WAGES.groupby("id").lwage.transform("mean"))
    models = compared(frame, **REGHDFE | {"absorb": "r#year"}, cluster="r", models="pols,re")
    close(column(models["re"], "se"), column(models["pols"], "se"), 1e-6)


def test_a_note_gives_the_ratio_where_the_styles_differ():
    areg = fitted("fe", WAGES, **ROLES, cluster="g")
    ratio = FIXEST[0][3][0] / column(areg, "se")[0]
    (note,) = (note for note in areg["notes"] if "--absorb-style reghdfe" in note)
    assert f"{ratio:.2f} times" in note
    for settings in ({"absorb": "year"}, {"absorb_style": "areg"}, {"vcov": "jackknife"}):
        notes = fitted("fe", WAGES, **ROLES | settings, cluster="g")["notes"]
        assert not any("--absorb-style" in note for note in notes)


def test_it_needs_absorb(fevd):
    assert fevd("fe @jtrain.csv --id fcode --x grant --absorb-style reghdfe").refused(
        "only with --absorb"
    )


def test_effects_that_leave_only_singletons(fevd):
    line = "fe @jtrain.csv --id fcode --x grant --absorb fcode#year --absorb-style reghdfe"
    assert fevd(line).refused("leaves no rows", "coarser")
