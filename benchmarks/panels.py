"""Simulated panels for the benchmarks, written a piece at a time."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from scipy import optimize

FOLDER = Path(__file__).with_name("data")
Z = ["z1", "z2", "z3"]
GRAVITY_REGRESSORS = 2
PIECE_ROWS = 1_000_000


def x_names(count=8):
    return [f"x{index}" for index in range(1, count + 1)]


def _pieces(units, periods, regressors):
    random = np.random.default_rng(0)
    step = max(1, PIECE_ROWS // periods)
    for first in range(0, units, step):
        count = min(step, units - first)
        unit = np.repeat(np.arange(count), periods)
        effect = random.standard_normal(count)[unit]
        z = random.standard_normal((len(Z), count))[:, unit]
        x = random.standard_normal((regressors, len(unit))) + 0.5 * effect
        y = 1 + 0.5 * x.sum(axis=0) + z.sum(axis=0) + effect + random.standard_normal(len(unit))
        columns = {"id": unit + first, "t": np.tile(np.arange(periods), count), "y": y}
        yield pa.table(columns | dict(zip(x_names(regressors) + Z, [*x, *z], strict=True)))


def _shuffled(pieces):
    table = pa.concat_tables(pieces)
    table = table.take(np.random.default_rng(1).permutation(len(table)))
    names = pa.array([f"firm-{unit:07d}" for unit in range(table["id"].to_numpy().max() + 1)])
    return [table.set_column(0, "id", names.take(table["id"]))]


def _rounded(table):
    columns = [np.round(c.to_numpy(), 6) if c.type == pa.float64() else c for c in table.columns]
    return pa.table(columns, table.column_names)


def panel(units, periods=10, kind="parquet", regressors=8, shuffled=False):
    """The path of a panel, which is written on first use."""
    path = FOLDER / f"{units}x{periods}x{regressors}{'-shuffled' if shuffled else ''}.{kind}"
    if path.exists():
        return path
    FOLDER.mkdir(exist_ok=True)
    draft = path.with_suffix(".draft")
    pieces = _pieces(units, periods, regressors)
    pieces = iter(_shuffled(pieces) if shuffled else pieces)
    if kind == "csv":  # with six decimals, as statistical programs write it
        pieces = (_rounded(piece) for piece in pieces)
    if kind == "dta":
        frame = pd.concat(piece.to_pandas() for piece in pieces)
        frame.to_stata(draft, write_index=False, version=118)
    else:
        first = next(pieces)
        open_writer = pq.ParquetWriter if kind == "parquet" else pyarrow.csv.CSVWriter
        with open_writer(draft, first.schema) as writer:
            writer.write_table(first)
            for piece in pieces:
                writer.write_table(piece)
    return draft.rename(path)


def long_panel(units, periods):
    """The path of a panel in single precision, with two x and a z."""
    path = FOLDER / f"long-{units}x{periods}.parquet"
    if path.exists():
        return path
    FOLDER.mkdir(exist_ok=True)
    schema = pa.schema({"id": pa.int32()} | dict.fromkeys(["y", "x1", "x2", "z1"], pa.float32()))
    with pq.ParquetWriter(path.with_suffix(".draft"), schema, use_dictionary=["id", "z1"]) as file:
        for piece in _pieces(units, periods, regressors=2):
            file.write_table(piece.select(schema.names).cast(schema))
    return path.with_suffix(".draft").rename(path)


def gravity(countries=200, years=40, present=0.7):
    """The path of a trade panel with exporter-year, importer-year and pair effects."""
    path = FOLDER / f"gravity-{countries}x{years}.parquet"
    if path.exists():
        return path
    random = np.random.default_rng(0)
    exporter, importer = np.nonzero(~np.eye(countries, dtype=bool))
    pair, year = np.divmod(np.flatnonzero(random.random(len(exporter) * years) < present), years)
    exporter, importer = exporter[pair], importer[pair]
    outward, inward = random.standard_normal((2, countries, years))
    effects = outward[exporter, year] + inward[importer, year]
    effect, *z = random.standard_normal((1 + len(Z), countries**2))[:, pair]
    x = random.standard_normal((GRAVITY_REGRESSORS, len(pair))) + 0.5 * (effect + effects)
    y = 0.5 * x.sum(axis=0) + sum(z) + effect + effects + random.standard_normal(len(pair))
    columns = {"id": pair, "exporter": exporter, "importer": importer, "t": year, "y": y}
    regressors = dict(zip(x_names(GRAVITY_REGRESSORS) + Z, [*x, *z], strict=True))
    return _written(columns | regressors, path)


def flows(countries=200, years=25):
    """The path of a trade panel in levels, in which a fifth of the flows are zero.

    A flow is a Poisson number of shipments of random value."""
    path = FOLDER / f"flows-{countries}x{years}.parquet"
    if path.exists():
        return path
    random = np.random.default_rng(0)
    exporter, importer = np.nonzero(~np.eye(countries, dtype=bool))
    effect, *z = random.standard_normal((1 + len(Z), len(exporter))).repeat(years, axis=1)
    pair, year = np.divmod(np.arange(len(effect)), years)
    exporter, importer = exporter[pair], importer[pair]
    size = random.standard_normal((countries, 1))
    outward, inward = size + 0.2 * random.standard_normal((2, countries, years)).cumsum(axis=2)
    x = random.standard_normal((GRAVITY_REGRESSORS, len(pair))) + 0.5 * effect
    log_mean = outward[exporter, year] + inward[importer, year] + 0.3 * x.sum(axis=0)
    mean = np.exp(log_mean + 0.5 * (sum(z) + effect) + 0.3 * random.standard_normal(len(pair)))
    scale = optimize.brentq(lambda scale: np.exp(-scale * mean).mean() - 0.2, 1e-3, 1e6)
    y = random.gamma(random.poisson(scale * mean), 1.0)
    columns = {"id": pair, "exporter": exporter, "importer": importer, "t": year, "y": y}
    regressors = dict(zip(x_names(GRAVITY_REGRESSORS) + Z, [*x, *z], strict=True))
    return _written(columns | regressors, path)


def dynamic(units, periods=10, burn_in=20):
    """The path of a panel in which y has 0.5 on its lag, beside two x and a z."""
    path = FOLDER / f"dynamic-{units}x{periods}.parquet"
    if path.exists():
        return path
    random, y, kept = np.random.default_rng(0), 0, []
    effect, z = random.standard_normal((2, units))
    for _ in range(burn_in + periods):
        x = random.standard_normal((2, units)) + 0.5 * effect
        y = 1 + 0.5 * y + 0.5 * x.sum(axis=0) + z + effect + random.standard_normal(units)
        kept = [*kept[1 - periods :], [y, *x, z]]
    unit, period = np.divmod(np.arange(units * periods), periods)
    values = np.transpose(kept, (1, 2, 0)).reshape(4, -1)
    columns = dict(zip(["y", "x1", "x2", "z1"], values, strict=True))
    return _written({"id": unit, "t": period} | columns, path)


def wide(units, years=10):
    """The path of a file with eight series, each with a column for each year."""
    path = FOLDER / f"wide-{units}x{years}.parquet"
    if path.exists():
        return path
    random = np.random.default_rng(0)
    names = [f"{x}_{2001 + year}" for x in x_names() for year in range(years)]
    return _written({"id": np.arange(units)} | {n: random.random(units) for n in names}, path)


def traits(units):
    """The path of a file with a row for each unit."""
    path = FOLDER / f"traits-{units}.parquet"
    if path.exists():
        return path
    random = np.random.default_rng(0)
    return _written({"id": random.permutation(units), "trait": random.random(units)}, path)


def _written(columns, path):
    FOLDER.mkdir(exist_ok=True)
    pq.write_table(pa.table(columns), path.with_suffix(".draft"))
    return path.with_suffix(".draft").rename(path)
