"""Files as R, Excel, Stata and the statistical agencies write them."""

import datetime
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import close, column, panel

from fevdcli.errors import InputError
from fevdcli.readers import locate, open_source
from fevdcli.spec import Spec

FRAME = panel(3, 12, 5, 1)[["id", "t", "y", "x1"]].round(2)
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
R_FILES = Path(__file__).parent / "r"
FE = "--y y --id id --time t --x x1 --format json"


def assert_fits(run, frame):
    within = frame[["y", "x1"]] - frame.groupby("id")[["y", "x1"]].transform("mean")
    model = run.json["models"][0]
    assert model["n_obs"] == len(frame)
    close(column(model, terms=["x1"]), within.x1 @ within.y / (within.x1 @ within.x1), 1e-6)


def contents(data, columns, **settings):
    with open_source(data, Spec(**settings)) as source:
        batch = next(source.batches(columns))
        return {name: batch.keys(name).to_pylist() for name in columns}, source


@pytest.mark.parametrize("sep", [",", ";", " "])
def test_r_writes_missing_text_bare_and_a_code_in_quotes(tmp_path, sep):
    lines = ['"","id","code","a","b","c"', '"1",1,NA,NA,NA,NA', '"2",1,"NA",1,2,3']
    lines += [f'"{row}",2,"DE",4,5,6' for row in range(3, 9)]
    (tmp_path / "p").write_text("\n".join(lines).replace(",", sep))
    assert contents(tmp_path / "p", ["code"])[0]["code"][:3] == [None, "NA", "DE"]


def test_elsewhere_na_is_a_code_with_a_note(fevd):
    FRAME.assign(g=np.where(FRAME.id < 3, "NA", "Korea, Rep.")).to_csv("p.csv", index=False)
    run = fevd(f"pols p.csv {FE} --z i.g")
    assert run.json["models"][0]["n_obs"] == len(FRAME) and "10 cells of g" in run.err


FOOTERS = [
    "\nSource: invented\n",
    "Source: World Bank, 2024",
    ",,,\n,,,\nData from database: Indicators,,,\nLast Updated: 12/16/2024,,,\n",
    '"Note: two\nlines"\n',
    "\nSpecial value\n:,not available\n",
    "All figures are in constant prices\n",
]


@pytest.mark.parametrize("small", [False, True])
@pytest.mark.parametrize("footer", FOOTERS)
def test_source_lines_are_skipped_and_quoted(fevd, small_batches, footer, small):
    if small:
        small_batches()
    frame = pd.concat([FRAME, FRAME.assign(id=FRAME.id + 50), FRAME.assign(id=FRAME.id + 99)])
    Path("p.csv").write_text(frame.to_csv(index=False, lineterminator="\n") + footer)
    run = fevd(f"fe p.csv {FE}")
    assert_fits(run, frame)
    assert run.err.count("Skipped the text") == 1 and footer.split()[-1].strip(',"')[-4:] in run.err


@pytest.mark.parametrize("tail", ["\nSource: x\n13,2001\n", "\nSource: x,3.5\n", "DEU"])
def test_numbers_and_cut_rows_are_never_passed_over(fevd, tail):
    Path("p.csv").write_text(CLEAN + tail)
    assert fevd(f"fe p.csv {FE}").refused("cell(s)")


@pytest.mark.parametrize("seed", range(8))
def test_marks_and_flags_are_counted_once(fevd, small_batches, seed):
    small_batches()
    random, (sep, decimal) = np.random.default_rng(seed), ["\t.", ";,"][seed % 2]
    marked, flagged = np.split(random.permutation(len(FRAME))[:30], [6])
    cells = FRAME.y.astype(str).str.replace(".", decimal)
    cells[marked] = random.choice([":", ": ", ": c", "--", "n/a", "#DIV/0!"], 6)
    cells[flagged] += random.choice([" p", " be", " e "], 24)
    FRAME.assign(y=cells).to_csv("p.csv", sep=sep, decimal=decimal, index=False)
    run = fevd(f"fe p.csv {FE}")
    assert_fits(run, FRAME.drop(marked))
    assert "missing (6 cells of y)" in run.err and "(24 cells of y)" in run.err


@pytest.mark.parametrize("cell", ["5 m", "2 bn", "3 k", "4p"])
def test_a_multiple_is_no_flag(fevd, cell):
    Path("p.csv").write_text(CLEAN + f"13,2001,{cell},1\n")
    assert fevd(f"fe p.csv {FE}").refused(cell)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "dta", "xlsx", "feather"])
def test_na_applies_to_every_format(fevd, suffix):
    frame = FRAME.astype({"id": float, "x1": "float32"}).assign(g="a")
    frame.loc[1, "y"], frame.loc[7, "x1"], frame.loc[9, "id"] = -66, np.float32(-9.5), -66
    frame.loc[20, "g"] = "don't know (x)"
    getattr(frame, "to_" + {"dta": "stata", "xlsx": "excel"}.get(suffix, suffix))(f"p.{suffix}")
    run = fevd(f"fe p.{suffix} {FE} --where !missing(g)", "--na=-66,-9.5,don't know (x)")
    assert_fits(run, FRAME.drop([1, 7, 9, 20]))
    assert "1 cell of g, 1 cell of id, 1 cell of x1, 1 cell of y" in run.err


@pytest.mark.parametrize(("decimal", "scale"), [(",", 1000), (".", 1)])
def test_text_numbers_in_a_workbook_follow_the_rules_of_csv(fevd, decimal, scale):
    whole = 1001 + 37 * FRAME.index**2 % 8000
    cells = pd.Series([f"{value:,}" for value in whole], dtype=object)
    cells[0] = 1.125  # a true number settles nothing
    FRAME.assign(x1=cells).to_excel("p.xlsx", index=False)
    assert fevd(f"fe p.xlsx {FE}").refused("--decimal")
    meant = FRAME.assign(x1=[1.125, *whole[1:] / scale])
    assert_fits(fevd(f"fe p.xlsx {FE} --decimal {decimal}"), meant)


@pytest.mark.parametrize("stray", ["A900", "F20000", "XFD1048576"])
def test_a_workbook_with_a_legend_and_a_stray_cell(fevd, stray):
    book = openpyxl.Workbook()
    for row in [("column", "meaning"), *((name, "text") for name in FRAME)]:
        book.active.append(row)
    sheet = book.create_sheet("Data")
    for row in [list(FRAME), *FRAME.values.tolist()]:
        sheet.append(row)
    sheet[stray] = "checked"
    book.save("p.xlsx")
    run = fevd(f"fe p.xlsx {FE}")
    assert_fits(run, FRAME)
    assert "sheet Data" in run.err and "'checked'" in run.err


@pytest.mark.parametrize("name", ["frame.rds", "tibble.rds", "workspace.RData"])
def test_files_that_r_saved(name):
    expected = {
        "code": ["NA", "DE", None],
        "y": [1.5, None, 2],
        "whole": [1, None, 3],
        "flag": [1, None, 0],
        "grade": ["low", "high", None],
        "day": [datetime.date(2001, 1, 31), datetime.date(2001, 2, 1), None],
        "name": ["Côte"] * 3,
        "moment": [datetime.datetime(2001, 1, 1)] * 3,
        "quarter": ["2001Q4"] * 3,
        "big": [2**53 + 1, 1, None],
    }
    found, source = contents(R_FILES / name, list(expected), id=("code",))
    assert found == expected
    assert source.ordered_levels == {"grade": ["low", "high"]}
    assert source.value_labels == {"sex": {1: "male", 2: "female"}}
    assert source.variable_labels == {"sex": "Sex"}


def test_r_files_that_cannot_serve(tmp_path):
    (tmp_path / "cut.rds").write_bytes((R_FILES / "frame.rds").read_bytes()[:200])
    for path, name, words in [
        (R_FILES / "vector.rds", "y", "no data frame"),
        (R_FILES / "frame.rds", "nested", "list or a matrix"),
        (R_FILES / "workspace.RData", "y", "legend, d.*--sheet"),
        (tmp_path / "cut.rds", "y", "truncated"),
    ]:
        with pytest.raises(InputError, match=words):
            contents(path, [name])


def with_alias(content, release):
    """Format 118 or 119 as 120 or 121, with an alias as the first variable."""
    count = "<H" if release == 120 else "<I"
    at = content.index(b"<K>") + 3
    content = bytearray(content.replace(b"%d" % (release - 2), b"%d" % release, 1))
    struct.pack_into(count, content, at, struct.unpack_from(count, content, at)[0] + 1)
    entries = {
        b"<variable_types>": struct.pack("<H", 65525),
        b"<varnames>": b"linked".ljust(129, b"\0"),
        b"<sortlist>": bytes(struct.calcsize(count)),
        b"<formats>": b"%9.0g".ljust(57, b"\0"),
        b"<value_label_names>": bytes(129),
        b"<variable_labels>": bytes(321),
    }
    for tag, entry in entries.items():
        content = content.replace(tag, tag + entry, 1)
    tags = [b"<stata_dta>", b"<map>", *entries, b"<characteristics>", b"<data>", b"<strls>"]
    offsets = [*map(content.index, [*tags, b"<value_labels>", b"</stata_dta>"]), len(content)]
    struct.pack_into("<14Q", content, offsets[1] + 5, *offsets)
    return content


@pytest.mark.parametrize("release", [120, 121])
def test_stata_formats_with_aliases(fevd, release):
    frame = FRAME.assign(id="é" + FRAME.id.astype(str))
    frame.to_stata("p.dta", version=release - 2, convert_strl=["id"])
    Path("p.dta").write_bytes(with_alias(Path("p.dta").read_bytes(), release))
    assert_fits(fevd(f"fe p.dta {FE}"), FRAME)


@pytest.mark.parametrize("release", [114, 117])
def test_windows_1252_in_an_old_stata_file(tmp_path, release):
    text = "d’Or €".encode("cp1252").decode("latin-1")
    pd.DataFrame({"c": [text]}).to_stata(
        tmp_path / "p", version=release, variable_labels={"c": text}
    )
    found, source = contents(tmp_path / "p", ["c"])
    assert found["c"] == [source.variable_labels["c"]] == ["d’Or €"]


@pytest.mark.parametrize("writer", ["to_parquet", "to_feather"])
def test_pandas_periods(tmp_path, writer):
    frame = pd.DataFrame({"t": pd.PeriodIndex(["2001Q4", None, "1960Q1"], freq="Q")})
    getattr(frame, writer)(tmp_path / "p")
    expected = [datetime.datetime(2001, 10, 1), None, datetime.datetime(1960, 1, 1)]
    assert contents(tmp_path / "p", ["t"])[0]["t"] == expected


def test_pandas_periods_before_pandas_is_loaded(tmp_path):
    quarters = pd.period_range("2001Q3", periods=5, freq="Q")[FRAME.t - 2001]
    FRAME.assign(t=quarters).to_parquet(tmp_path / "p.parquet")
    command = [sys.executable, "-m", "fevdcli", "describe", tmp_path / "p.parquet"]
    done = subprocess.run([*command, "--id", "id", "--time", "t"], capture_output=True)
    assert b"2001-07-01" in done.stdout, done.stderr


@pytest.mark.parametrize("moment", ["before the first pass", "before the hash", "at the end"])
def test_a_file_that_changes_is_refused(tmp_path, moment):
    path = tmp_path / "p.csv"
    path.write_text(CLEAN)
    with pytest.raises(InputError, match="changed"), open_source(path, Spec()) as source:
        if moment != "before the first pass":
            list(source.batches(["y"]))
        path.write_text(CLEAN + "ragged,1\n")
        if moment == "before the first pass":
            list(source.batches(["y"]))
        if moment == "before the hash":
            source.sha256()
            pytest.fail("a hash of other bytes")


def test_wildcards_and_the_home_folder_are_guarded(fevd, monkeypatch, tmp_path):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    Path("p1.csv").write_text(CLEAN)
    assert_fits(fevd(f"fe p*.csv {FE}"), FRAME)
    for typed in ("p*.csv", "~/p1.csv", "~/p?.csv"):
        assert [path.resolve() for path in locate.input_files(typed)] == [tmp_path / "p1.csv"]
    assert locate.would_be_read(tmp_path / "new.parquet", "~")
    Path("p2.csv").write_text(CLEAN)
    assert fevd(f"fe p*.csv {FE}").refused("p1.csv, p2.csv")


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's list of open files")
def test_no_file_stays_open_after_a_pass_that_stopped(tmp_path, small_batches):
    small_batches()
    (tmp_path / "p.csv").write_text(CLEAN + CLEAN.partition("\n")[2] * 40)
    with open_source(tmp_path / "p.csv", Spec()) as source:
        batches = source.batches(["y"])
        next(batches)
    assert tmp_path / "p.csv" not in [link.resolve() for link in Path("/proc/self/fd").iterdir()]


def test_none_is_a_level_among_words_or_categories_and_missing_among_numbers(tmp_path):
    frame = pd.DataFrame({"words": ["None", "1", "2", "3+"], "digits": ["None", "1", "2", "3"]})
    frame.to_csv(tmp_path / "p.csv", index=False)
    found, source = contents(tmp_path / "p.csv", ["words", "digits"])
    assert (found["words"][0], found["digits"][0]) == ("None", None)
    assert "1 cell of digits" in source.notes[0]
    assert contents(frame.astype("category"), ["digits"])[0]["digits"][0] == "None"


@pytest.mark.parametrize(
    "text, mean",
    [
        ('id,y,choice\n1,1.125,"1,2"\n1,2.375,"2,3"\n', None),
        ("id\ty\n1\t3.456\n1\t812\n2\t13.032\n2\t1.001\n", None),
        ("id\ty\n1\t3.456\n1\t812.000\n2\t13.032\n", 276.16266666666667),
        ("id,y\n1,1.125\n1,n/a\n2,2.375\n", 1.75),
    ],
)
def test_a_point_is_never_guessed_to_be_a_thousand_or_not(fevd, text, mean):
    Path("p.csv").write_text(text)
    run = fevd("describe p.csv --id id --x y --format json")
    if mean is None:
        assert run.refused("--decimal")
    else:
        close(run.json["variables"][0]["mean"], mean)


def test_a_falling_sequence_keeps_all_its_rows(fevd):
    Path("p.csv").write_text("year\n2001\n2006\n")
    lines = fevd("join p.csv", R_FILES / "falling.rds", "--on", "year").out.replace('"', "").split()
    assert lines == ["year,label,oil", "2001,2001,3", "2006,2006,0.5"]


def test_what_r_files_cannot_give(fevd):
    assert fevd("describe --id year", R_FILES / "ragged.rds").refused("differ in length", "oil")
    assert fevd("describe --id y", R_FILES / "with_glm.RData").refused("saveRDS(")


def test_r_times_without_a_zone(fevd):
    line = ("describe --id y", R_FILES / "local_times.rds", "--x", "y", "--time")
    assert "local has no time zone" in fevd(*line, "local").err
    assert "time zone" not in fevd(*line, "utc").err
