"""Labels, periods, names and numbers come through `reshape`, `join` and --save-fitted whole."""

import io
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from support import panel

from fevdcli.readers.arrow_fields import with_facts
from fevdcli.readers.text import delimited


def frame_of(run):
    assert run.code == 0, run.err
    return pd.read_csv(io.BytesIO(run.raw))


def encode(path, countries, **columns):
    frame = pd.DataFrame({"country": range(1, len(countries) + 1), **columns})
    frame.to_stata(path, write_index=False, value_labels={"country": dict(enumerate(countries, 1))})


@pytest.fixture
def encoded(fevd):
    encode("wide.dta", ["BEL", "CAN"], x1990=[1, 2], x1991=[3, 4])
    encode("geo.dta", ["AUS", "BEL", "CAN"], lat=[-25, 51, 56])
    return fevd


def test_codes_that_lose_their_labels_are_warned_of_twice(encoded):
    assert "Warning: CSV cannot hold the value labels of country" in (
        said := encoded("reshape wide.dta --id country -o long.csv").err
    )
    assert "--labels" in said
    said = encoded("join long.csv geo.dta --on country -o p.parquet").err
    assert "Warning: country has bare numbers in long.csv" in said and "--labels" in said


@pytest.mark.parametrize("long", ["long.csv --labels", "long.parquet", "long.dta"])
def test_labels_carry_the_key_to_the_next_file(encoded, long):
    runs = [encoded(f"reshape wide.dta --id country -o {long}")]
    runs.append(encoded(f"join {long.split()[0]} geo.dta --on country --labels"))
    joined = frame_of(runs[1])
    assert dict(zip(joined.country, joined.lat, strict=True)) == {"BEL": 51, "CAN": 56}
    assert "Warning" not in runs[0].err + runs[1].err


def test_official_codes_meet_bare_numbers_without_a_warning(fevd):
    frame = pd.DataFrame({"country": [36, 56], "lat": [-25, 51]})
    frame.to_stata("geo.dta", write_index=False, value_labels={"country": {36: "AUS", 56: "BEL"}})
    Path("p.csv").write_text("country\n56\n")
    run = fevd("join p.csv geo.dta --on country")
    assert list(frame_of(run).lat) == [51] and "Warning" not in run.err


def test_labels_that_are_numerals(fevd):
    encode("geo.dta", ["56", "36"], lat=[51, -25])
    Path("p.csv").write_text("country\n36\n")
    assert list(frame_of(fevd("join p.csv geo.dta --on country")).lat) == [-25]
    encode("geo.dta", ["2", "1"], lat=[51, -25])
    Path("p.csv").write_text("country\n1\n")
    assert "Warning" in fevd("join p.csv geo.dta --on country").err


def test_labels_of_each_period_and_labels_that_merge(fevd):
    labels = {"u1990": {1: "no"}, "u1991": {1: "yes"}, "c": {1: "Congo", 2: "Congo"}}
    frame = pd.DataFrame({"c": [1, 2], "u1990": [1, 7], "u1991": [1, 1]})
    frame.to_stata("w.dta", write_index=False, value_labels=labels)
    run = fevd("reshape w.dta --id c --labels")
    assert list(frame_of(run).u) == ["no", "yes", "7", "yes"]
    assert "Warning: several codes of c have the label 'Congo'" in run.err


@pytest.mark.parametrize("output", ["f.dta", "f.parquet"])
@pytest.mark.parametrize("period", ["%tm", "%tq", "%td", "%tc"])
def test_fitted_values_join_back(fevd, output, period):
    frame, labels = panel(4, 8).assign(t=lambda f: f.t - 1500), dict(enumerate("HGFEDCBA", 1))
    options = {"variable_value_labels": {"id": labels}, "variable_format": {"t": period}}
    pyreadstat.write_dta(frame, "p.dta", **options)
    assert fevd(f"fe p.dta --y y --id id --time t --x x1 --save-fitted {output}").code == 0
    run = fevd(f"join {output} p.dta --on id,t -o all.dta")
    assert f"Matched {len(frame)} of {len(frame)}" in run.err and "Warning" not in run.err
    joined, meta = pyreadstat.read_dta("all.dta", disable_datetime_conversion=True)
    assert meta.original_variable_types["t"] == period and list(joined.t) == list(frame.t)
    assert meta.variable_value_labels["id"] == labels
    np.testing.assert_allclose(joined.fitted + joined.residual, frame.y)


def test_a_float32_period_joins_back(fevd):
    frame = panel(4, 8).assign(t=lambda f: (f.t / 10).astype("float32"))
    frame.to_parquet("p.parquet")
    fevd("fe p.parquet --y y --id id --time t --x x1 --save-fitted f.csv")
    assert f"Matched {len(frame)} of" in fevd("join p.parquet f.csv --on id,t").err


def test_names_in_a_dta(fevd):
    kept = ["export", "a_b", "µg", "Größe", "class", "in_2"]
    changed = {"a b": "a_b_2", "in": "in_3", "str5": "str5_2", "1990": "_1990", "€": "_"}
    changed |= {f"x.{n}": f"x_{n}" for n in range(9)}
    names = [*changed, *kept]
    pd.DataFrame([[1] * (len(names) + 1)], columns=["id", *names]).to_parquet("p.parquet")
    Path("id.csv").write_text("id\n1\n")
    said = fevd("join id.csv p.parquet --on id -o o.dta").err
    assert pyreadstat.read_dta("o.dta")[1].column_names == ["id", *changed.values(), *kept]
    assert all(f"{old} is {new}" in said for old, new in changed.items())


@pytest.mark.parametrize("output", ["o.dta", "o.parquet", "o.csv"])
def test_numbers_stay_numbers(fevd, output):
    columns = {
        "id": pa.array([1, 2]),
        "high": pa.array([2_147_483_621, 2_147_483_647], pa.int32()),
        "low": pa.array([-2_147_483_648, 0], pa.int32()),
        "small": pa.array([101, 127], pa.int8()),
        "price": pa.array([Decimal("19.99"), None], pa.decimal128(10, 2)),
    }
    pq.write_table(pa.table(columns), "p.parquet")
    Path("id.csv").write_text("id\n1\n2\n")
    assert fevd(f"join id.csv p.parquet --on id -o {output}").code == 0
    read = {"dta": pd.read_stata, "parquet": pd.read_parquet, "csv": pd.read_csv}[output[2:]]
    found = read(output)
    for name, values in columns.items():
        assert not isinstance(found[name][0], str)
        np.testing.assert_array_equal(
            found[name].astype(float), np.array(values.to_pylist(), float)
        )
    assert b'"19.99"' not in Path(output).read_bytes()


def test_decimal_keys_match_by_value(fevd):
    keys = [Decimal(text) for text in ("10.00", "2.50", "0.05", "0.00")]
    pq.write_table(pa.table({"k": keys, "z": [1, 2, 3, 4]}), "p.parquet")
    Path("k.csv").write_text("k\n10\n2.5\n0.050\n0\n")
    assert list(frame_of(fevd("join k.csv p.parquet --on k")).z) == [1, 2, 3, 4]


MIDNIGHTS = pd.date_range("2020-03-01", periods=3, freq="MS", tz="Europe/Berlin")
NOONS = MIDNIGHTS + pd.Timedelta(hours=12)


@pytest.mark.parametrize(
    "own, other",
    [
        (MIDNIGHTS, MIDNIGHTS.tz_convert("UTC")),
        (NOONS.as_unit("ms"), NOONS.tz_convert("Asia/Tokyo").as_unit("ns")),
        (MIDNIGHTS, MIDNIGHTS.date),
        (MIDNIGHTS, MIDNIGHTS.strftime("%Y-%m-%d")),
        (MIDNIGHTS, MIDNIGHTS.tz_localize(None).tz_localize("UTC")),
        (MIDNIGHTS.astype(str), MIDNIGHTS.tz_convert("UTC")),
        (MIDNIGHTS, ["2020m3", "2020m4", "2020m5"]),
        (["2020-03-01", *MIDNIGHTS[1:].astype(str)], MIDNIGHTS.date),
        (["none", *NOONS[1:].astype(str)], ["none", *NOONS[1:].tz_convert("UTC").astype(str)]),
    ],
)
def test_keys_with_a_time_zone(fevd, own, other):
    pd.DataFrame({"date": own, "a": range(3)}).to_parquet("a.parquet")
    pd.DataFrame({"date": other, "b": range(3)}).to_parquet("b.parquet")
    for files in ("a.parquet b.parquet", "b.parquet a.parquet"):
        assert fevd(f"join {files} --on date -o o.dta").code == 0
        assert pd.read_stata("o.dta").eval("a == b").all()


def test_a_time_without_a_zone_is_not_taken_for_utc(fevd):
    Path("a.csv").write_text("t\n2020-03-01 11:00:00\n2020-04-01 12:00:00+02:00\n")
    Path("b.csv").write_text("t,b\n2020-03-01 12:00:00+01:00,1\n2020-04-01 10:00:00Z,2\n")
    assert frame_of(fevd("join a.csv b.csv --on t")).b.fillna(0).tolist() == [0, 2]


def test_a_long_code_without_a_label_keeps_its_digits(fevd):
    firm = with_facts(pa.field("firm", pa.int64()), value_labels=[(1, "unknown")])
    schema = pa.schema([pa.field("id", pa.int64()), firm])
    pq.write_table(pa.table([[1, 2], [1, 2**53 + 1]], schema=schema), "firms.parquet")
    Path("id.csv").write_text("id\n1\n2\n")
    joined = frame_of(fevd("join id.csv firms.parquet --on id --labels"))
    assert joined.firm.tolist() == ["unknown", str(2**53 + 1)]


def test_near_misses_of_short_codes(fevd):
    Path("a.csv").write_text("c\nPSE\nIran\nswe\nCIV\nTurkiye\nViet Nam\nSlovaka\n")
    Path("b.csv").write_text(
        "c,z\nSWE,1\nIraq,2\nCIV,3\nTürkiye,4\nVietnam,5\nSlovakia,6\n", "utf-8"
    )
    said = fevd("join a.csv b.csv --on c").err
    assert "'PSE', 'Iran', 'swe' (near 'SWE')" in said and said.count("(near") == 4


@pytest.mark.parametrize("width", [10, 200])
def test_a_file_is_decoded_as_often_whatever_its_width(fevd, monkeypatch, width):
    frame = pd.DataFrame(np.ones((5, width))).add_prefix("v").assign(v0=None, v1=None)
    frame.assign(id=list("éèêëe")).to_csv("a.csv", index=False, encoding="cp1252")
    Path("b.csv").write_text("id,z\né,1\n", "utf-8")
    decoded, decode = [], delimited.DelimitedSource._as_utf8
    monkeypatch.setattr(
        delimited.DelimitedSource,
        "_as_utf8",
        lambda source, chunk: decoded.append(source.name) or decode(source, chunk),
    )
    assert "Matched 1 of 5" in fevd("join a.csv b.csv --on id").err
    assert decoded.count("a.csv") <= 8


def test_a_csv_has_quotes_only_where_they_are_needed(fevd):
    names = ["plain", "Korea, Rep.", 'a "b"', "two\nlines", "NA", "x;y", None]
    pd.DataFrame({"id": range(7), "name, in full": names}).to_parquet("p.parquet")
    pd.DataFrame({"id": range(7), "x": 0.5}).to_csv("x.csv", index=False)
    run = fevd("join x.csv p.parquet --on id")
    assert run.out.startswith('id,x,"name, in full"\n0,0.5,plain\n1,0.5,"Korea, Rep."\n')
    found = pd.read_csv(io.BytesIO(run.raw), keep_default_na=False)
    assert list(found["name, in full"]) == [name or "" for name in names]
