import inspect
import multiprocessing
import pickle
import pydoc
import typing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import FLAGS, ROLES, X, close, dynamic, panel, quietly, same_models

import fevdcli
from fevdcli.commands.declarations import COMMANDS

FRAME = panel(11, 60)


def test_the_public_names():
    assert set(fevdcli.__all__) >= {
        "compare",
        "fit",
        "describe",
        "diagnose",
        "Result",
        "InputError",
        "EstimationError",
    }


def test_a_frame_gives_what_the_command_gives_and_is_left_alone(fevd):
    FRAME.to_parquet("p.parquet")
    before, result = FRAME.copy(), fevdcli.compare(FRAME, **ROLES, ht_style="stata")
    same_models(
        result.to_dict(), fevd(f"compare p.parquet {FLAGS} --ht-style stata --format json").json
    )
    pd.testing.assert_frame_equal(FRAME, before)
    assert repr(result) + "\n" == fevd(f"compare p.parquet {FLAGS} --ht-style stata").out
    assert "<table>" in result._repr_html_()


def test_to_frame_is_tidy():
    frame = fevdcli.fit("fe", FRAME, **ROLES).to_frame()
    assert list(frame.term) == ["x1", "x2", "x3", "_cons"]
    assert (frame[["coef", "se", "p", "se_stage3"]].dtypes == "float64").all()


def test_errors_and_warnings():
    with pytest.raises(fevdcli.InputError, match="Did you mean vcov"):
        fevdcli.compare(FRAME, **ROLES, vcv="hc1")
    with pytest.raises(fevdcli.InputError, match="no model"):
        fevdcli.fit("ols", FRAME, **ROLES)
    with pytest.raises(fevdcli.InputError, match="DataFrame"):
        fevdcli.compare([1, 2], **ROLES)
    with pytest.raises(fevdcli.EstimationError, match="--endog"):
        fevdcli.fit("shrink", FRAME, **ROLES)
    with pytest.warns(UserWarning, match="Shrink cannot be estimated"):
        assert set(fevdcli.compare(FRAME, **ROLES, models=["fe", "shrink"]).to_frame().model) == {
            "fe"
        }


def dummy_regression(frame):
    """FE by explicit dummies: the slopes, their classical covariance and the fitted values."""
    design = np.column_stack([frame[X], pd.get_dummies(frame.id)]).astype(float)
    coef, (squares,), rank, _ = np.linalg.lstsq(design, frame.y)
    covariance = squares / (len(frame) - rank) * np.linalg.inv(design.T @ design)
    return coef[:3], covariance[:3, :3], design @ coef, len(frame) - rank


def test_one_model_as_pandas_objects():
    result = fevdcli.compare(FRAME, **ROLES, vcov="classical", level=90)
    model, (coef, covariance, fitted, df) = result["fe"], dummy_regression(FRAME)
    se = np.sqrt(np.diag(covariance))
    close(model.coef[X], coef)
    close(model.se[X], se)
    close(model.cov.loc[X, X], covariance)
    close(model.p[X], 2 * stats.t.sf(abs(coef / se), df))
    close(model.conf_int().loc[X].T, coef + np.outer([-1, 1], stats.t.ppf(0.95, df) * se))
    close(model.fitted().fitted, fitted)
    assert list(model.fitted()) == ["id", "fitted", "residual", "unit_effect"]
    assert (model.n_obs, model.stats["t_max"]) == (len(FRAME), FRAME.groupby("id").size().max())
    with pytest.raises(KeyError, match="Did you mean fevd"):
        result["fvd"]


def test_the_index_gives_unit_and_period_and_aligns_the_fitted_values():
    shuffled = FRAME.sample(frac=1, random_state=0)
    indexed = shuffled.set_index(["id", "t"])
    fitted = fevdcli.fit("fe", indexed, y="y", x=X, where="t>2001")["fe"].fitted()
    expected = dummy_regression(shuffled[shuffled.t > 2001])[2]
    close(indexed.assign(fitted=fitted.fitted).fitted.dropna(), expected)
    unnamed = fevdcli.fit("fe", indexed.rename_axis([None, None]), y="y", x="L.x1")
    assert unnamed["fe"].n_obs == len(FRAME.merge(FRAME.assign(t=FRAME.t + 1), on=["id", "t"]))
    with pytest.raises(fevdcli.InputError, match="time='t'"):
        fevdcli.fit("fe", indexed.swaplevel(), y="y", x=X)


def test_fitted_values_never_come_from_changed_data(fevd):
    FRAME.to_csv("p.csv")
    from_file = fevdcli.fit("fe", "p.csv", **ROLES)
    FRAME[::-1].to_csv("p.csv")
    with pytest.raises(fevdcli.InputError, match="has changed"):
        from_file["fe"].fitted()
    values = FRAME[["id", "y", *X]].to_numpy(copy=True)
    from_frame = fevdcli.fit(
        "fe", pd.DataFrame(values, columns=["id", "y", *X], copy=False), y="y", id="id", x=X
    )
    values[0, 1] += 1
    with pytest.raises(fevdcli.InputError, match="has changed"):
        from_frame["fe"].fitted()


def test_save_and_table(fevd, tmp_path, monkeypatch):
    FRAME.to_csv("p.csv")
    short, long = (fevdcli.fit("fe", "p.csv", y="y", id="id", x=x) for x in ("x1", X))
    short.save("short.json")
    both = fevdcli.table(["short.json", long], names=["Short", "Long"], rename={"x1": "a, b=c"})
    close(both["Long"].coef[X], dummy_regression(FRAME)[0])
    assert list(both) == ["Short", "Long"] and "a, b=c" in repr(both)
    monkeypatch.chdir(tmp_path.parent)
    both.save(tmp_path / "t.tex")
    assert r"\label{tab:t}" in (tmp_path / "t.tex").read_text()
    for result, name in [(long, "p.csv"), (both, "p.csv"), (both, "short.json")]:
        with pytest.raises(fevdcli.InputError, match="is an input"):
            result.save(tmp_path / name)


@pytest.mark.parametrize("name", ["compare", "fit", "describe", "diagnose", "sensitivity", "table"])
def test_editors_and_help_see_every_keyword(name):
    function, takes = getattr(fevdcli, name), COMMANDS["fe" if name == "fit" else name].takes
    (typed,) = typing.get_args(function.__annotations__["settings"])
    assert set(takes) == set(typed.__annotations__) <= set(inspect.signature(function).parameters)
    assert "digits: Decimal places" in pydoc.render_doc(function)


@pytest.mark.parametrize("command", ["compare", "describe", "diagnose", "sensitivity", "table"])
def test_a_result_survives_pickle(command, tmp_path):
    result = quietly(getattr(fevdcli, command.replace("table", "compare")), panel(), **ROLES)
    result = fevdcli.table([result]) if command == "table" else result
    copy = pickle.loads(pickle.dumps(result))
    assert copy.to_dict() == result.to_dict() and repr(copy) == repr(result)
    if command != "diagnose":
        copy.save(tmp_path / "plot.png")
        assert (tmp_path / "plot.png").stat().st_size > 5000


def test_a_result_comes_back_from_a_process_pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = pool.submit(fevdcli.fit, "fevd", panel(), **ROLES).result()
    here = fevdcli.fit("fevd", panel(), **ROLES)["fevd"]
    assert result["fevd"].coef.equals(here.coef) and result["fevd"].fitted().equals(here.fitted())


def test_fitted_values_of_a_model_with_a_hyphen_in_its_name():
    frame, settings = dynamic(), {"y": "y", "id": "id", "time": "t", "x": "L.y,x1"}
    beside = fevdcli.compare(frame, models="fe,diff-gmm", **settings)["diff-gmm"].fitted()
    alone = fevdcli.fit("diff-gmm", frame, **settings)["diff-gmm"].fitted()
    assert "fitted" in beside
    pd.testing.assert_frame_equal(beside, alone)
