"""Computing parsed terms and filters on a batch. Missing is NaN, and it propagates."""

import re
from collections.abc import Callable, Iterable, Mapping
from unicodedata import normalize

import numpy as np
import pyarrow as pa

from ..arrays import Array, from_numpy, from_texts, present, take, to_numpy
from ..errors import InputError, suggestion
from ..passes import arrow_compute as pc
from ..readers.batch import DAYS_FROM_1960_TO_1970, Batch
from ..readers.facts import SourceFacts
from ..zones import as_strings
from .comparisons import Side, compare
from .functions import OPERATIONS
from .syntax import COMPARISONS, NUMBER, Node, names_a_column

# numpy and Arrow give the comparisons the same names.
_COMPARE = dict(
    zip(
        COMPARISONS,
        ("equal", "not_equal", "less_equal", "greater_equal", "less", "greater"),
        strict=True,
    )
)


def quoted_value(node: Node) -> tuple[str, str] | None:
    """The column and the text of a test such as c=="DE"."""
    if node.op in ("==", "!="):
        for column, text in (node.args, node.args[::-1]):
            if names_a_column(column) and text.op == "text" and text.value:
                return column.columns()[0], text.value
    return None


def _uses_keys(node: Node, source: SourceFacts) -> bool:
    if node.op in ("factor", "level"):
        return names_a_column(node.args[0])
    if node.op not in ("missing", *COMPARISONS):
        return False
    if any(side.op == "text" for side in node.args):
        return True
    columns = [side.columns()[0] for side in node.args if names_a_column(side)]
    plain = all(names_a_column(side) or side.op == "number" for side in node.args)
    return plain and any(map(source.is_text, columns))


def key_columns(nodes: Iterable[Node], source: SourceFacts) -> list[str]:
    """The columns that these nodes need as written, not as numbers."""
    inside = (part for node in nodes for part in node.walk() if _uses_keys(part, source))
    return [column for part in inside for column in part.columns()]


class Evaluator:
    def __init__(
        self,
        batch: Batch,
        earlier_rows: Callable[[int], Array] | None,
        sides: Mapping[Node, list[Side]],
        of_units: Callable[[Node], Array | None],
    ) -> None:
        """`earlier_rows` finds each row's row of so many periods before, and `sides` has the
        comparisons that go by date or category. `of_units` gives each row its unit's value of a
        function such as unit_max(x), once a pass has found it."""
        self.batch = batch
        self.held: set[tuple[str, str]] = set()  # the quoted values that their columns hold
        self.sides, self._earlier_rows, self.of_units = sides, earlier_rows, of_units
        self._numbers: dict[Node, Array] = {}
        self._keys: dict[Node, pa.Array] = {}
        self._places: dict[Node, Array] = {}

    def numbers(self, node: Node) -> Array:
        if node.op == "level":  # too many to keep
            return self._level(node)
        if node not in self._numbers:
            values = self._numbers[node] = self._compute(node)
            if (quoted := quoted_value(node)) and (values == (node.op == "==")).any():
                self.held.add(quoted)
        return self._numbers[node]

    def keys(self, node: Node) -> pa.Array:
        if node not in self._keys:
            if node.op == "lag":
                self._keys[node] = take(self.keys(node.args[0]), self.rows_before(node.value))
            elif node.op == "column":
                self._keys[node] = self.batch.keys(node.value)
            else:
                values = self.numbers(node) + 0.0  # the sum turns -0.0 into 0.0
                self._keys[node] = from_numpy(values, np.isfinite(values))
        return self._keys[node]

    def rows_before(self, periods: int) -> Array:
        assert self._earlier_rows is not None
        return self._earlier_rows(periods)

    def _lagged(self, values: Array, periods: int) -> Array:
        rows = self.rows_before(periods)
        return np.where(rows >= 0, values[rows], np.nan)

    def _level(self, node: Node) -> Array:
        levels, wanted = node.value
        of = node.args[0]
        if of not in self._places:
            keys = self.keys(of)
            self._places[of] = np.where(present(keys), levels.index(keys), np.nan)
        places = self._places[of]
        return np.where(np.isnan(places), np.nan, places == wanted)

    def _compute(self, node: Node) -> Array:
        if node.op == "column":
            return self._column(node.value)
        if node.op in ("number", "unknown"):
            return np.full(len(self.batch), np.nan if node.op == "unknown" else node.value)
        if node.op == "text":
            raise InputError(f"The text {node.text} can only be compared with a column.")
        if node.op == "factor":  # before its levels are known, only its gaps matter
            return np.where(present(self.keys(node.args[0])), 0.0, np.nan)
        if node in self.sides:
            return self._on_line(node)
        if self._compares_text(node):
            return self._on_text(node)
        if node.op == "unit":
            return np.asarray(self.of_units(node))
        values = [self.numbers(argument) for argument in node.args]
        if node.op in OPERATIONS:
            return OPERATIONS[node.op](*values)
        if node.op == "lag":
            return self._lagged(values[0], node.value)
        if node.op == "difference":
            return values[0] - self._lagged(values[0], 1)
        if node.op == "mean":  # it is missing where x is, so x stands in until the sample is known
            means = self.of_units(node)
            return values[0] if means is None else np.where(np.isnan(values[0]), np.nan, means)
        left, right = self._at_own_precision(node, values)
        outcome = getattr(np, _COMPARE[node.op])(left, right)
        return np.where(np.isnan(left) | np.isnan(right), np.nan, outcome)

    def _at_own_precision(self, node: Node, values: list[Array]) -> list[Array]:
        """A float32 that holds 0.2 is not the float64 0.2, so both sides are rounded alike."""
        for side, own in zip(node.args, values, strict=True):
            kinds = [self.batch.arrays[column].type for column in side.columns()]
            if kinds and all(map(pa.types.is_float32, kinds)):
                inexact = names_a_column(side) or own != np.rint(own)
                return [np.where(inexact, value.astype(np.float32), value) for value in values]
        return values

    def _on_line(self, node: Node) -> Array:
        pairs = zip(self.sides[node], node.args, strict=True)
        ends = (side(self.keys(of)) if callable(side) else side for side, of in pairs)
        return compare(node.op, *ends)

    def _on_text(self, node: Node) -> Array:
        columns = [argument for argument in node.args if argument.op != "text"]
        if not columns or not all(map(names_a_column, columns)):
            raise InputError(
                f"In {node.text}, text can only be compared with a column of the file. What is "
                "computed is a number, so compare it with one."
            )
        if node.op == "missing" or any(argument.value == "" for argument in node.args):
            return (present(self.keys(columns[0])) == (node.op == "!=")).astype(float)
        column = columns[0].columns()[0]
        if not self.batch.source.is_text(column):
            ordering = node.op not in ("==", "!=")
            if ordering or not pa.types.is_string(self.keys(columns[0]).type):
                return self._on_label(node, column)
        sides = [
            from_texts([normalize("NFC", side.value)])[0] if side.op == "text" else self._text(side)
            for side in node.args
        ]
        outcome = pc.call_function(_COMPARE[node.op], sides)
        return np.where(present(outcome), to_numpy(outcome), np.nan)

    def _compares_text(self, node: Node) -> bool:
        source = self.batch.source
        if node.op not in ("missing", *COMPARISONS):
            return False
        return any(side.op == "text" for side in node.args) or all(
            names_a_column(side) and source.is_text(side.columns()[0]) for side in node.args
        )

    def _column(self, column: str) -> Array:
        array = self.batch.arrays[column]
        if pa.types.is_date32(array.type) and column in self.batch.source.period_formats:
            return to_numpy(array, np.nan) + float(DAYS_FROM_1960_TO_1970)
        return self.batch.numbers(column)

    def _text(self, node: Node) -> pa.Array:
        keys = self.keys(node)
        if pa.types.is_timestamp(keys.type):
            return pc.replace_substring_regex(as_strings(keys), r" 00:00:00(\.0*)?Z?$", "")
        return keys.cast(pa.string())

    def _on_label(self, node: Node, column: str) -> Array:
        """Text beside a numeric column stands for the code with that label, or is a number."""
        labels = self.batch.source.value_labels.get(column, {})

        def coded(side: Node) -> Node:
            if side.op != "text":
                return side
            codes = [code for code, label in labels.items() if label == side.value]
            if not codes and re.fullmatch("-?" + NUMBER, side.value):
                codes = [float(side.value)]
            if len(codes) != 1:
                nearest = suggestion(side.value, list(labels.values())) if labels else ""
                raise InputError(
                    f"{column} holds numbers, and {side.text} is not the label of exactly one. "
                    f"Compare it with a number, without quotes. {nearest}".strip()
                )
            return Node("number", value=float(codes[0]))

        return self._compute(Node(node.op, tuple(map(coded, node.args))))
