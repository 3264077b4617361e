"""What a reader needs of a table: its digits, its width, and footnotes that say what was done."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import docx
import numpy as np
import pytest
from support import ROLES, panel, quietly

import fevdcli
from fevdcli.report.daggers import ShownCaution, caution_notes
from fevdcli.report.table import decimals, number_text
from fevdcli.report.typography import typeset_term, with_powers

WAGES = "@cornwell_rupert.csv --y lwage --id id --time year"
TEN = (
    f"{WAGES} --x exp,exp^2,wks,occ,ind,south,smsa,union --z fem,ed --endog exp,exp^2,wks,union,ed"
)
LABELS = {
    "exp": "Years of full-time work experience",
    "exp^2": "Years of full-time work experience^2",
    "wks": "Weeks worked, last year",
    "smsa": "Lives in a metropolitan area",
    "union": "Wage set by a union contract",
    "ed": "Years of schooling completed",
}
RENAMED = [word for old, new in LABELS.items() for word in ("--rename", f"{old}={new}")]


def prose(text):
    return " ".join(text.split())


def significant_digits(text):
    return len(re.sub("e.*|[^0-9]", "", text).lstrip("0"))


def test_every_number_keeps_two_significant_digits():
    random = np.random.default_rng(0)
    for row in random.standard_normal((500, 4)) * 10.0 ** random.integers(-9, 9, (500, 4)):
        texts = [number_text(value, decimals(None, row)) for value in row]
        assert min(map(significant_digits, texts)) >= 2
        np.testing.assert_allclose(np.array(texts, float), row, rtol=0.05)


def test_a_row_has_the_same_decimals_for_coefficients_and_standard_errors(fevd):
    lines = fevd(f"compare {TEN} --no-brackets").out.splitlines()
    place = next(place for place, line in enumerate(lines) if line.startswith("exp^2"))
    fractions = re.findall(r"0\.([0-9]+)", lines[place] + lines[place + 1])
    assert len(fractions) == 8 and {len(digits) for digits in fractions} == {6}
    assert re.search(r"^exp +0\.04\*", fevd(f"compare {TEN} --digits 2").out, re.M)


@pytest.mark.parametrize("more", ["", "--y (1000*lwage)", "--y (lwage/1000)"])
def test_five_columns_fit_80_characters_and_no_word_is_lost(fevd, monkeypatch, more):
    monkeypatch.setenv("COLUMNS", "80")
    out = fevd(f"compare {TEN.replace('--y lwage', more or '--y lwage')}", *RENAMED).out
    assert max(map(len, out.splitlines())) <= 80
    assert re.search("POLS +FE +Stage 2 +FEVD +HT", out)
    stubs = re.sub(r"[-(\[]*[0-9]+\.[0-9]\S*| \.(?= |$)", "", out.split("_cons")[0], flags=re.M)
    assert all(label in prose(stubs) for label in LABELS.values())


@pytest.mark.parametrize("kind", ["table", "markdown", "latex", "html"])
def test_every_format_says_what_ht_assumed(fevd, kind):
    flags = "--x exp,wks,south,smsa --z fem,ed --endog exp,wks,ed"
    out = prose(fevd(f"compare {WAGES} {flags} --format {kind}").out)
    assert "unit effect): exp, wks and ed. Exogenous: south, smsa and fem." in out
    assert "POLS, Stage 2 and FEVD take ed as exogenous." in out


def test_what_each_relative_of_ht_assumed_survives_saving(fevd):
    flags = "--x L.lwage,wks,south --z ed --endog wks,ed --time-effects --bias-correct"
    shown = prose(fevd(f"compare {WAGES} {flags} --models ht,efficient -o r.json -o -").out)
    assert "HT (may be correlated with the unit effect): L.lwage, wks and ed." in shown
    assert "Efficient (may be correlated with the unit effect): wks." in shown
    assert "Exogenous: south and the period dummies." in shown
    assert shown[shown.index("Endogenous") :] in prose(fevd("table r.json").out)


def test_an_early_result_says_what_ht_assumed_too(fevd):
    saved = fevd(
        f"ht {WAGES} --x exp,i.south,smsa --z ed --endog exp,i.south,ed --format json"
    ).json
    del saved["time_invariant"], saved["models"][0]["endogenous"]
    Path("r.json").write_text(json.dumps(saved))
    assert "exp, 1.south and ed. Exogenous: smsa." in prose(fevd("table r.json").out)


def test_ht_groups_its_rows_as_xthtaylor_does(fevd):
    out = fevd(f"ht {WAGES} --x exp,south,wks --z ed,fem --endog exp,wks,ed").out
    stubs = [re.split("  ", line)[0] for line in out.split("Standard")[0].splitlines()[4:]]
    assert [stub for stub in stubs if "─" not in stub] == [
        *("Time-varying, exogenous", "south", "Time-varying, endogenous", "exp", "wks"),
        *("Time-invariant, exogenous", "fem", "Time-invariant, endogenous", "ed", "_cons"),
    ]


def test_notes_that_need_no_decision_stand_under_the_table(fevd):
    panel().to_csv("p.csv", index=False)
    run = fevd("ht p.csv --y y --id id --x x1 --z z1 --vcov cr2")
    assert run.err == "" and "No --endog was given" in run.out and "--ht-style stata" in run.out


def test_each_figure_says_what_it_is(fevd):
    out = fevd(f"compare {TEN}").out
    assert re.search(r"^Observations +4,165 +4,165 +595 +4,165 +4,165$", out, re.M)
    assert re.search(r"^R² +0\.[0-9]+( +\.){4}$", out, re.M)
    names = re.findall("^R²[ a-z2]*?(?=  )", fevd(f"compare {TEN} --stats r2").out, re.M)
    assert names == ["R²", "R² of stage 2", "R² with unit effects"]


def test_daggers_name_groups_of_terms_and_give_each_reason_once():
    x, z = [f"x{place}" for place in range(9)], ["z1", "z2", "z3"]
    lag = {"POLS": "A lag. Correct it, in FE.", "FEVD": "A lag. Correct it.", "HT": "A lag."}
    cells = [ShownCaution(row, title, lag.get(title)) for row in z for title in ("RE", *lag)]
    cells += [ShownCaution(row, "FE", None if row == "x4" else "Few. Use cr2.") for row in x]
    groups = {"every x": x, "every z": z}
    assert caution_notes(cells, True, groups) == [
        "† every z, except in RE: A lag. Correct it, in FE.",
        "† every x but x4: Few. Use cr2.",
    ]
    assert caution_notes(cells, False, {"every z": z}) == [
        "† every z, except in RE: A lag.",
        "† x0, x1, x2, x3, x5, x6, x7 and x8: Few.",
    ]
    many = [ShownCaution(f"regressor{place}", "FE", "Few.") for place in range(9)]
    assert caution_notes([*many, *cells[:4]], False)[-1] == "† Elsewhere: Few."


@pytest.mark.parametrize(
    ("term", "label", "plain", "labelled"),
    [
        ("age^2", "Age^2", "age²", "Age²"),
        ("c.age#2.race", "Age × Race: Black", "age × race: 2", "Age × Race: Black"),
        ("c.age#c.age", "Age × Age", "age²", "Age²"),
        ("c.gdp#c.gnp", "Output × Output", "gdp × gnp", "Output × Output"),
        ("age^2#age^2", "Age^2 × Age^2", "age² × age²", "Age² × Age²"),
        ("L2.gdp", "GDP (L2)", "gdp (t−2)", "GDP (t−2)"),
        ("D.gdp", "GDP (D)", "Δgdp", "ΔGDP"),
        ("F.Undergrad", "F.Undergrad", "F.Undergrad", "F.Undergrad"),
        ("item#3", "Third item", "item#3", "Third item"),
        ("x^0.5", "x^0.5", "x^0.5", "x^0.5"),
    ],
)
def test_names_are_typeset(term, label, plain, labelled):
    names = [with_powers(typeset_term(term, label, use_label, {})) for use_label in (False, True)]
    assert names == [plain, labelled]


@pytest.mark.parametrize("model", ["pols", "re", "fevd", "fef", "ht"])
def test_the_anderson_rubin_test_says_its_null_and_when_it_ignores_vcov(fevd, model):
    flags = "--endog ed" if model == "ht" else "--instrumented ed --instruments blk"
    line = f"{model} {WAGES} --x wks --z ed,fem {flags}"

    def statistic(vcov):
        tests = fevd(f"{line} --vcov {vcov} --format json").json["tests"]
        return next(test["stat"] for test in tests if test["test"] == "anderson_rubin")

    out = prose(fevd(f"{line} --vcov classical").out)
    assert "The Anderson-Rubin F tests for no effect of ed." in out
    ignores_vcov = statistic("classical") == pytest.approx(statistic("cluster"), rel=1e-10)
    assert ("its set are clustered" in out) == ignores_vcov
    assert "its set are clustered" not in prose(fevd(line).out)


def test_a_paper_has_minus_signs_in_the_anderson_rubin_set(fevd):
    line = f"ht {WAGES} --x wks,south,union --z fem,ed --endog union,ed"
    assert "set for ed: -0." in prose(fevd(line).out)
    assert "set for ed: $-$0." in fevd(f"{line} --format latex").out


def test_a_paper_is_told_when_ht_differs_from_xthtaylor(fevd):
    line = "ht @trade.dta --y lnimports --id pair --x lrer --z ldist --format html"
    assert "HT differs from Stata" in fevd(line).out
    assert "xthtaylor" not in fevd(f"{line} --ht-style stata").out


def test_a_new_name_reaches_powers_lags_and_products_on_the_terminal(fevd):
    out = fevd(f"compare {WAGES} --x c.wks##c.wks,L.wks,exp^2,L.exp --rename wks=Weeks").out
    names = re.findall(r"^(\S.*?)  +-?\d", out, re.M)
    assert names[:5] == ["Weeks", "Weeks^2", "Weeks (t−1)", "exp^2", "L.exp"]


def test_a_new_name_reaches_powers_lags_and_products_in_a_paper(fevd):
    flags = "--x wks,wks^2,L.wks,c.wks#c.ed --rename wks=Weeks,Units=Workers --format latex"
    out = fevd(f"compare {WAGES} {flags}").out
    for name in (
        r"Weeks$^2$",
        "Weeks (t$-$1)",
        r"Weeks $\times$ ed",
        "Workers &",
        "Hausman-Taylor.",
    ):
        assert name in out


def test_a_paper_gets_the_reasons_and_its_author_the_advice(fevd):
    model = f"compare {WAGES} --x L.lwage,exp^2,wks#ed --z ed --time-effects --rename id=worker"
    run = fevd(f"{model} -o t.tex -o t.html -o t.docx -o t.json --plot t.png")
    word = docx.Document("t.docx")
    texts = [
        Path(f"t.{suffix}").read_text("utf-8").split("</style>")[-1] for suffix in ("tex", "html")
    ]
    for text in (*texts, " ".join(paragraph.text for paragraph in word.paragraphs)):
        assert "lagged dependent variable" in text and "clustered by worker" in text
        assert "FEVD: fixed-effects vector decomposition" in text
        assert not re.search(r"-(\{\})?-[a-z]|Use |sigma\\?_e ", text.replace("\\sigma", ""))
    for typeset in (r"exp$^2$", r"wks $\times$ ed", r"$\sigma_u$", r"R$^2$ within", "Constant"):
        assert typeset in texts[0]
    assert "σ<sub>u</sub>" in texts[1] and not re.search(r"&\. |>\.<", "".join(texts))
    cells = [cell for row in word.tables[0].rows for cell in row.cells]
    assert "." not in [cell.text for cell in cells]
    assert any(run.font.subscript for cell in cells for run in cell.paragraphs[0].runs)
    assert re.search("† .*Use --bias-correct", run.err)
    assert run.err.count("which has daggers") == 5


def test_a_written_file_says_whether_it_has_daggers(fevd):
    model = f"fe {WAGES} --x L.lwage,wks --show wks"
    run = fevd(f"{model} -o t.json --plot t.png --save-fitted f.csv --save-spec s.toml")
    assert run.err.splitlines()[-4:] == [
        "Wrote t.json, which has daggers (†).",
        "Wrote t.png, which has no daggers.",
        "Wrote f.csv.",
        "Wrote s.toml.",
    ]
    assert fevd(f"fe {WAGES} --x wks -o t.csv").err.endswith("Wrote t.csv, which has no daggers.\n")
    assert fevd("sample jtrain -o j.csv").err == "Wrote j.csv.\n"


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("points", [10, 11, 12])
@pytest.mark.parametrize("command", ["compare", "ht"])
def test_ten_regressors_fit_one_page(fevd, points, command):
    table = fevd(f"{command} {TEN} --format latex", *RENAMED).out
    preamble = rf"\documentclass[{points}pt]{{article}}\usepackage{{booktabs}}"
    Path("p.tex").write_text(f"{preamble}\\begin{{document}}{table}\\end{{document}}", "utf-8")
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "p.tex"], capture_output=True)
    log = done.stdout.decode(errors="replace")
    assert table.count(r"\begin{table}") == 1 and "(1 page" in log
    assert not re.findall("Overfull.*|Float too large.*", log)


def test_the_valid_interval_is_the_boldest_and_every_panel_has_zero():
    from matplotlib.figure import Figure

    figure = Figure()
    result = quietly(fevdcli.compare, panel(units=400), **ROLES, models="fevd")
    result._report.draw(figure)
    for axes in figure.axes:
        valid, _, third_stage, *_ = axes.lines
        assert np.ptp(valid.get_xdata()) > np.ptp(third_stage.get_xdata())
        assert valid.get_linewidth() > third_stage.get_linewidth()
        assert axes.get_xlim()[0] < 0 < axes.get_xlim()[1]
