"""What differs on Windows: paths, code pages, device names, wildcards and time zones.

These run on every system. Where a fault needs Windows, its rule is tested on Windows's paths.
"""

import hashlib
import io
import json
import os
import shlex
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath, PureWindowsPath
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support import FLAGS, ROLES, panel

import fevdcli
from fevdcli.cli.streams import on_terminal
from fevdcli.commands.check import places_to_look
from fevdcli.errors import shell_word, text_value
from fevdcli.zones import as_strings, local_times

FRAME = panel()
WINDOWS = SimpleNamespace(platform="win32")
SPEC = "version = 1\n[analysis.a]\nid = 'id'\ny = 'y'\nx = 'x1'\ncommand = 'fe'\n"


@pytest.fixture
def project(fevd):
    FRAME.to_csv("p.csv", index=False)
    return fevd


@pytest.mark.parametrize(
    "recorded", [r"C:\data\w.csv", "D:/data/w.csv", r"\\server\share\data\w.csv", r"\data\w.csv"]
)
def test_an_absolute_path_is_tried_before_any_copy(recorded):
    here = PureWindowsPath(r"C:\paper")
    places = places_to_look(recorded, [here])
    assert places[:3] == [PureWindowsPath(recorded), here / "data/w.csv", here / "w.csv"]


@pytest.mark.parametrize(
    "recorded, first",
    [(r"C:\data\w.csv", "data/w.csv"), (r"..\data\w.csv", "../data/w.csv"), ("a:w.csv", "a:w.csv")],
)
def test_a_result_from_windows_finds_its_data_on_linux(recorded, first):
    assert places_to_look(recorded, [PurePosixPath("/paper")])[0] == PurePosixPath("/paper", first)


def test_a_stale_copy_does_not_hide_a_changed_file(fevd, tmp_path):
    data, copy = tmp_path / "w.csv", Path("paper", *tmp_path.parts[1:], "w.csv")
    copy.parent.mkdir(parents=True)
    for path in (data, copy):
        FRAME.to_csv(path, index=False)
    os.chdir("paper")
    assert fevd(f"fe {FLAGS} -o r.json", data).code == 0
    FRAME[5:].to_csv(data, index=False)
    assert fevd("check r.json").code == 1


@pytest.mark.parametrize("words", [["--help"], ["compare", "--help"], ["margins", "--help"]])
def test_help_is_utf8_whatever_the_code_page(words):
    def shown(encoding):
        line, env = [sys.executable, "-m", "fevdcli", *words], {"PYTHONIOENCODING": encoding}
        return subprocess.run(line, env=os.environ | env, capture_output=True, check=True).stdout

    assert shown("cp1252") == shown("utf-8")


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "cp932", "ascii", "utf-8"])
def test_a_result_prints_in_any_code_page_and_stays_in_line(monkeypatch, encoding):
    frame = FRAME.rename(columns={"z1": "płaca"})
    result = fevdcli.compare(frame, **ROLES | {"z": "płaca,z2"}, cluster="g", where="g<3")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding, newline=""))
    print(result, result["fevd"], sep="\n", flush=True)
    lines = sys.stdout.buffer.getvalue().decode(encoding).splitlines()
    exact = f"{result!r}\n{result['fevd']!r}".splitlines()
    assert {"δ", "†", "ł"} <= set("".join(exact))
    assert list(map(len, lines)) == list(map(len, exact))
    assert (lines == exact) == (encoding == "utf-8")


@pytest.mark.parametrize("name", ["NUL", "nul:", r"\\.\NUL"])
def test_nul_takes_the_output_and_leaves_no_file(project, monkeypatch, name):
    monkeypatch.setattr("fevdcli.files.sys", WINDOWS)
    run = project(f"fe p.csv {FLAGS} --format csv --output {name}")
    assert (run.code, run.raw, os.listdir()) == (0, b"", ["p.csv"])


def test_a_device_without_a_size_is_no_terminal():
    with open(os.devnull, "w") as device:
        assert not on_terminal(SimpleNamespace(isatty=lambda: True, fileno=device.fileno))


@pytest.mark.parametrize(
    "flag, cause",
    [
        ("-o aux.tex", "aux for a device"),
        ("-o out/Con.v2.json", "Con for a device"),
        ("-o prn/t.tex", "prn for a device"),
        ("--plot com1.png", "com1 for a device"),
        ("--save-fitted nul.csv", "nul for a device"),
        ("--save-spec lpt9.toml", "lpt9 for a device"),
        ("-o run12:30.tex", "allow :"),
    ],
)
def test_names_that_windows_reserves_are_refused(project, monkeypatch, flag, cause):
    monkeypatch.setattr("fevdcli.files.sys", WINDOWS)
    assert project(f"fe p.csv {FLAGS} {flag}").refused(cause, "another name")
    assert project(f"fe p.csv {FLAGS} -o auxiliary.tex -o out/com10.csv -o my.con.md").code == 0


@pytest.mark.parametrize(
    "line",
    [
        r'data = "C:\Users\me\p.csv"',
        r'data = "data\p.csv"',
        r'data = "raw\trade.csv"',
        'data = "p.csv"\n' + r'output = ["t.md", "out\new.tex"]',
        'data = "p.csv"\n' + r'plot = "out\figure.png"',
    ],
)
def test_a_backslash_in_a_spec_file_is_explained(project, line):
    Path("a.toml").write_text(f"{SPEC}{line}\n")
    assert project("run a.toml").refused("backslash", '"C:/data/trade.dta"', "single quotes")
    assert sorted(os.listdir()) == ["a.toml", "p.csv"]


def test_a_folders_files_are_hashed_in_the_order_of_their_bytes(fevd):
    names = ["B.parquet", "a/z.parquet", "a.parquet", "c.parquet"]
    os.makedirs("data/a")
    for place, name in enumerate(names):
        FRAME[FRAME.id % 4 == place].to_parquet(f"data/{name}")
    hashes = "".join(hashlib.sha256(Path("data", n).read_bytes()).hexdigest() for n in names)
    found = fevd(f"fe data {FLAGS} --format json").json["data"]["sha256"]
    assert found == hashlib.sha256(hashes.encode()).hexdigest()


@pytest.mark.parametrize("pattern", ["r*.json", "r1.json r2.json r10.json", "r1.json r*.json"])
def test_check_takes_several_results(project, pattern):
    for name in ("r10", "r2", "r1"):
        assert project(f"fe p.csv {FLAGS} -o {name}.json").code == 0
    run = project(f"check {pattern}")
    named = [line.split(":")[0] for line in run.out.splitlines() if "agree" in line]
    assert (run.code, named) == (0, ["r1.json", "r2.json", "r10.json"])
    saved = json.loads(Path("r2.json").read_bytes())
    saved["models"][0]["terms"][0]["coef"] += 1
    Path("r2.json").write_text(json.dumps(saved))
    run = project(f"check {pattern}")
    assert (run.code, run.out.count("agree")) == (1, 2)
    assert project(f"check {pattern} --format json").refused("one result, not 3")
    assert project("check r10*.json --format json").json["agrees"]
    assert project("check s*.json").refused("matches no file")


@pytest.mark.parametrize("pattern", ["*.toml", "a.toml b.toml", "a.toml b*.toml a"])
def test_run_takes_several_spec_files(project, pattern):
    Path("a.toml").write_text(f"{SPEC}data = 'p.csv'\noutput = 'a.csv'")
    Path("b.toml").write_text(f"{SPEC}data = 'p.csv'\noutpt = 'b.csv'")
    assert project(f"run {pattern}").refused("b.toml", "outpt")
    assert not Path("a.csv").exists()
    Path("b.toml").write_text(f"{SPEC}data = 'p.csv'\noutput = 'b.csv'")
    assert project(f"run {pattern}").code == 0
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/St_Johns", "Asia/Kolkata", "UTC"])
@pytest.mark.parametrize("unit", ["s", "ns"])
def test_local_times_are_those_of_pythons_own_zones(zone, unit):
    seconds = np.random.default_rng(0).integers(0, 2_000_000_000, 50).tolist()
    instants = [datetime.fromtimestamp(second, UTC) for second in seconds]
    array = pa.array([*instants, None], pa.timestamp(unit, zone))
    clocks = [instant.astimezone(ZoneInfo(zone)) for instant in instants]
    assert local_times(array).to_pylist() == [*(c.replace(tzinfo=None) for c in clocks), None]
    form = f"%Y-%m-%d %H:%M:%S{'.000000000' * (unit == 'ns')}{'Z' if zone == 'UTC' else '%z'}"
    assert as_strings(array).to_pylist() == [*(c.strftime(form) for c in clocks), None]


def test_every_command_takes_times_with_a_zone(fevd):
    """Each midnight in Tokyo falls in the year before by UTC."""
    when = pd.to_datetime(FRAME.t.astype(str)).dt.tz_localize("Asia/Tokyo")
    frame = FRAME.assign(when=when)
    frame.to_parquet("p.parquet")
    frame[["when"]].drop_duplicates().assign(extra=1).to_parquet("q.parquet")
    model = f"fe p.parquet {FLAGS} --time when --format json"
    (fit,) = fevd(f"{model} --where when>='2003-01-01'").json["models"]
    assert fit["n_obs"] == (FRAME.t >= 2003).sum()
    for flags in ("--time-effects", "--x L.y", "--cluster when", "--absorb when", "--na -99"):
        assert fevd(f"{model} {flags} --save-fitted f.csv").code == 0
    assert pd.read_csv("f.csv").when[0].startswith("2001-01-01 00:00:00")
    for name, read in {"j.csv": pd.read_csv, "j.dta": pd.read_stata}.items():
        assert fevd(f"join p.parquet q.parquet --on when -o {name}").code == 0
        assert read(name).when.astype(str).str[:4].astype(int).tolist() == FRAME.t.tolist()


@pytest.mark.parametrize("value", ["Total", "Côte d'Ivoire", "US$"])
def test_advice_is_quoted_for_the_shell_in_use(monkeypatch, value):
    condition = f"`my id`!={text_value(value)}"
    monkeypatch.setattr("fevdcli.errors.sys", SimpleNamespace(platform="linux"))
    assert shlex.split(shell_word(condition)) == [condition]
    monkeypatch.setattr("fevdcli.errors.sys", WINDOWS)
    assert shell_word(condition) == subprocess.list2cmdline([condition])
