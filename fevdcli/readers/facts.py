"""What is known of a file beside its rows: its labels, and how its cells are to be read."""

from abc import ABC, abstractmethod

import pyarrow as pa

from .marks import ChosenMarks, MarkCounts


class SourceFacts(ABC):
    holds_only_text = False  # the format gives its columns no types
    points_may_group = True  # 1.234 may be a thousand, unless the decimal mark is known

    def __init__(self, name: str) -> None:
        self.name = name
        self.decimal: str | None = "."
        self.variable_labels: dict[str, str] = {}
        self.value_labels: dict[str, dict[float, str]] = {}
        self.period_formats: dict[str, str] = {}
        self.notes: list[str] = []
        self.na = ChosenMarks()
        self.mark_counts = MarkCounts(self.notes)
        self.id_columns: set[str] = set()  # in lower case; the sample reports on their cells
        self.categorical: set[str] = set()  # by their type, or by a word among their numbers
        self.decimal_types: dict[str, pa.DataType] = {}  # such columns come as text

    @abstractmethod
    def is_text(self, column: str) -> bool: ...
