"""Nothing is overwritten, and `check` obeys nothing in the file that it is given."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import FLAGS, ROLES, panel

import fevdcli
from fevdcli.workflow.changes import changes, numbers_of

COMMAND = [sys.executable, "-m", "fevdcli"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links or devices")


@pytest.fixture
def home(fevd, monkeypatch, tmp_path):
    """The data is ~/c.csv, and no test may change it."""
    folder = tmp_path / "home"
    folder.mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(folder))
    panel().to_csv(folder / "c.csv", index=False)
    before = (folder / "c.csv").read_bytes()
    yield folder
    assert (folder / "c.csv").read_bytes() == before


@pytest.mark.parametrize("flag", ["--output", "--save-fitted", "--save-spec"])
def test_a_tilde_on_either_side_is_the_same_file(fevd, home, flag):
    for data, output in [("~/c.csv", home / "c.csv"), (home / "c.csv", "~/new/../c.csv")]:
        assert fevd(f"fe {FLAGS}", data, flag, output).refused("is an input")


def test_spec_files_python_and_check_are_guarded_too(fevd, home):
    Path("a.toml").write_text(
        "version = 1\n[analysis.a]\ndata = '~/c.csv'\nid = 'id'\nx = 'x1'\noutput = 'home/c.csv'"
    )
    assert fevd("run a.toml").refused("is an input")
    with pytest.raises(fevdcli.InputError, match="is an input"):
        fevdcli.fit("fe", Path("~/c.csv"), **ROLES, save_fitted=home / "c.csv")
    assert fevd(f"fe ~/c.csv {FLAGS} -o ~/r.json").code == 0
    assert (home / "r.json").exists()
    assert fevd("check ~/r.json --data ~/c.csv -o home/c.csv").refused("is an input")
    assert fevd("check home/r.json -o ~/r.json").refused("is an input")


@posix_only
def test_links_lead_to_the_input(fevd, home):
    Path("folder").symlink_to(home)
    Path("figure.png").symlink_to(home / "c.csv")
    for flag in ("-o folder/c.csv", "--plot figure.png"):
        assert fevd(f"fe ~/c.csv {FLAGS} {flag}").refused("is an input")


def test_a_file_redirected_to_standard_input_is_an_input(home):
    for output, outcome in {"c.csv": (2, True), "other.csv": (0, False)}.items():
        with open(home / "c.csv") as data:
            line = [*COMMAND, "fe", "-", *FLAGS.split(), "-o", home / output]
            done = subprocess.run(line, stdin=data, capture_output=True, text=True)
        assert (done.returncode, "is an input" in done.stderr) == outcome


def test_outputs_that_differ_in_case_are_one_file_on_macos(fevd, home, monkeypatch):
    monkeypatch.setattr("fevdcli.files.sys", type("System", (), {"platform": "darwin"}))
    assert fevd(f"fe ~/c.csv {FLAGS} -o t.tex -o T.tex").refused("two outputs")


def test_an_output_that_excel_holds_open_is_kept(fevd, home, monkeypatch):
    def deny(*_):
        raise PermissionError(13, "Access is denied")

    Path("t.csv").write_text("old")
    monkeypatch.setattr("fevdcli.files.sys", type("System", (), {"platform": "win32"}))
    monkeypatch.setattr(Path, "replace", deny)
    assert fevd(f"fe ~/c.csv {FLAGS} -o t.csv").refused("t.csv", "open in Excel")
    assert (Path("t.csv").read_text(), sorted(os.listdir())) == ("old", ["home", "t.csv"])


def test_check_writes_nothing_and_connects_to_nothing(fevd, home, monkeypatch):
    monkeypatch.setattr("fevdcli.workflow.dask_scanner.connected", pytest.fail)
    saved = fevd(f"fe ~/c.csv {FLAGS} --format json").json
    saved["spec"] |= {"save_fitted": "~/c.csv", "output": ["t.tex"], "scheduler": "local"}
    Path("r.json").write_text(json.dumps(saved))
    assert fevd("check r.json").code == 0
    assert sorted(os.listdir()) == ["home", "r.json"]


def test_a_difference_from_another_version_names_both(fevd, home):
    saved = fevd(f"fe ~/c.csv {FLAGS} --format json").json | {"version": "0.1.0"}
    Path("r.json").write_text(json.dumps(saved))
    assert "CHANGELOG.md" not in fevd("check r.json").err
    saved["models"][0]["terms"][0]["coef"] += 1
    Path("r.json").write_text(json.dumps(saved))
    run = fevd("check r.json")
    assert run.code == 1
    assert all(word in run.err for word in ("0.1.0", fevdcli.__version__, "CHANGELOG.md"))


def moved(saved, now):
    def numbers(term=(), **model):
        terms = [{"term": "x", "coef": 1.0, "se": 0.5, **dict(term)}]
        return numbers_of({"models": [{"model": "fe", "terms": terms} | model]})

    return [change.what for change in changes(numbers(**saved), numbers(**now), 1e-6)]


def test_what_a_release_adds_is_no_change_but_what_a_result_holds_is_checked():
    def held(effect, pieces):
        return {"long_run": [{"term": "x", "coef": effect}], "term": {"ar_set": pieces}}

    first = held(2.0, [[None, 1.0]])
    assert moved({}, first) == moved(first, first) == []
    assert moved(first, held(2.1, [[None, 1.0]])) == ["fe long_run x coef"]
    assert moved(first, held(2.0, [[0.0, 1.0]])) == ["fe x ar_set 1 low"]
    assert moved(held(2.0, []), first) == ["fe x ar_set pieces"]
    assert moved(held(2.0, [[None, None]]), held(2.0, None)) == ["fe x ar_set pieces"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize(
    ("flags", "code"), [("--x x1", 0), ("--x nothing", 2), ("--x x1 --where id==1", 3)]
)
def test_a_full_standard_error_does_not_change_the_exit_code(home, flags, code):
    with open("/dev/full", "w") as full:
        line = [*COMMAND, "fe", "~/c.csv", "--id", "id", *flags.split()]
        assert subprocess.run(line, stdout=subprocess.DEVNULL, stderr=full).returncode == code


@pytest.mark.parametrize(
    "pattern, output, refused",
    [
        ("data/**/*.parquet", "data/f.parquet", True),
        ("data/**/*.parquet", "data/a/b/c/f.parquet", True),
        ("data/**", "data/new/f.parquet", True),
        ("data/*", "data/a/b/f.parquet", True),
        ("data/**/*.parquet", "data/f.csv", False),
        ("data/**/part*.parquet", "data/a/f.parquet", False),
        ("data/**/*.parquet", "out/data/f.parquet", False),
    ],
)
def test_an_output_cannot_land_inside_a_glob(fevd, pattern, output, refused):
    os.makedirs("data/a")
    panel().to_parquet("data/a/part.parquet")
    run = fevd(f"fe {pattern} {FLAGS} --save-fitted {output}")
    assert run.refused("part of the input") if refused else run.code == 0
