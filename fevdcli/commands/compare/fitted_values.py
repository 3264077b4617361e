"""Fitted values, residuals and unit effects for each row of the sample."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import repeat

import numpy as np
import pyarrow as pa

from ...analysis.study import Study
from ...arrays import Array, from_numpy
from ...catalog import MODELS
from ...errors import InputError
from ...inference.fitted import Fitted
from ...panel.transforms import differenced
from ...passes.blocks import Block
from ...readers.arrow_fields import described_field
from ...readers.source import Source
from ...sample.differences import DifferencedRows
from ...terms.levels import as_numbers


def fitted_tables(study: Study, models: dict[str, Fitted]) -> Iterator[pa.Table]:
    """Tables of id, time, the row's place in the file, and each model's columns."""
    sample, periods = study.sample, study.sample.periods
    by_unit = {name: fitted.fit.by_unit() for name, fitted in models.items()}
    source, pairs = sample.source, zip(sample.roles.id, sample.encoders[0].values(), strict=True)
    ids = {name: _as_in_source(keys, name, source) for name, keys in pairs}
    times = None
    if periods:
        spellings = np.unique(periods.level_of_raw, return_index=True)[1]
        times = _as_in_source(periods.raw.take(from_numpy(spellings)), periods.column, source)
    by_row = {
        name: _on_every_row(*fitted.fit.by_row(), source)
        for name, fitted in models.items()
        if fitted.fit.by_row and "fitted" not in by_unit[name]
    }
    for block, changes in zip(sample.items("blocks"), _differences(study), strict=False):
        unit = from_numpy(block.unit)
        columns = [(name, keys.take(unit)) for name, keys in ids.items()]
        if periods and times is not None:
            columns.append((periods.column, times.take(from_numpy(block.period))))
        fields = [described_field(source, name, keys.type) for name, keys in columns]
        for name, fitted in models.items():
            suffix = column_suffix(name, study.spec.models)
            effects = {kind: values[block.unit] for kind, values in by_unit[name].items()}
            effects |= {kind: values[block.rows] for kind, values in by_row.get(name, {}).items()}
            own_changes = changes if MODELS[name].differenced else None
            for kind, values in _model_columns(study, fitted, effects, block, own_changes).items():
                columns.append((kind + suffix, from_numpy(values, ~np.isnan(values))))
        columns.append(("source_row", from_numpy(block.rows + 1)))
        names = [name for name, _ in columns]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"--save-fitted writes its own {repeated[0]}. Rename that column.")
        fields += [pa.field(name, values.type) for name, values in columns[len(fields) :]]
        yield pa.Table.from_arrays([values for _, values in columns], schema=pa.schema(fields))


def column_suffix(model: str, models: Sequence[str]) -> str:
    """It tells a model's columns from those of the others, in letters that Stata allows."""
    return "" if list(models) == [model] else f"_{model}".replace("-", "_")


def _on_every_row(rows: Array, columns: dict[str, Array], source: Source) -> dict[str, Array]:
    spread = {kind: np.full(source.n_rows or 0, np.nan) for kind in columns}
    for kind, values in columns.items():
        spread[kind][rows] = values
    return spread


def _differences(study: Study) -> Iterator[Block | None]:
    """The differences of each block, if a model takes them."""
    sample = study.sample
    if not any(MODELS[name].differenced for name in study.spec.models) or not sample.periods:
        return repeat(None)
    if sample.roles.differences_first:
        return DifferencedRows(sample).blocks()
    return map(partial(differenced, sample.periods.line("fd")), sample.items("blocks"))


def _as_in_source(keys: pa.Array, column: str, source: Source) -> pa.Array:
    """So that the keys merge with the source's: plain integers as such, and float32 as that."""
    numbers = as_numbers(keys, ".")
    if numbers is None or (numbers % 1).any() or np.abs(numbers).max(initial=0) > 2**53:
        is_single = (
            pa.types.is_floating(keys.type) and source.first_cells(column).type == pa.float32()
        )
        return keys.cast(pa.float32()) if is_single else keys
    integers = from_numpy(numbers.astype(np.int64))
    spelled_alike = not pa.types.is_string(keys.type) or integers.cast(pa.string()).equals(keys)
    return integers if spelled_alike else keys


def _model_columns(
    study: Study, fitted: Fitted, effects: dict[str, Array], block: Block, changes: Block | None
) -> dict[str, Array]:
    if "fitted" in effects:  # the model has its own
        return effects
    roles, coef = study.roles, dict(zip(fitted.fit.names, fitted.fit.coef, strict=True))
    slopes = np.array([coef.get(column, 0.0) for column in roles.names])
    values = block.values / block.scaled(np.ones(len(block)))
    values += study.sample.shift[:, None]
    outcome, prediction = values[roles.y], slopes @ values + coef.get("_cons", 0.0)
    prediction += effects.get("unit_effect", 0.0) + effects.get("absorbed", 0.0)
    if changes is not None:
        assert block.rows is not None and changes.rows is not None
        order = np.argsort(block.rows)
        places = order[np.searchsorted(block.rows[order], changes.rows)]
        values = changes.values / changes.scaled(np.ones(len(changes)))
        outcome, prediction = np.full((2, len(block)), np.nan)
        outcome[places], prediction[places] = values[roles.y], slopes @ values
        prediction += effects.get("absorbed", 0.0)
    return {"fitted": prediction, "residual": outcome - prediction, **effects}
