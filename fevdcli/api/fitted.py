"""Fitted values on request. A result keeps no rows, so the analysis runs again to make them."""

from typing import TYPE_CHECKING, Any

from ..errors import FevdError, InputError
from ..workflow.changes import changes, numbers_of
from ..workflow.jobs import Job

if TYPE_CHECKING:
    import pandas as pd

_ROUNDING = 1e-9  # a run under a scheduler sums in another order


class FittedValues:
    def __init__(self, job: Job, document: dict[str, Any]) -> None:
        self._job, self._document = job, document
        self._all: pd.DataFrame | None = None

    def of(self, model: str) -> "pd.DataFrame":
        if self._job.command == "table" or (
            isinstance(self._job.data, str) and self._job.data == "-"
        ):
            raise InputError(
                "fitted() needs the data, which a table or a pipe does not keep. "
                "Call it on a result of fit or compare, made from a file or a DataFrame."
            )
        if self._all is None:
            self._all = self._compute()
        spec = self._document["spec"]
        columns = list(self._all)
        count = len(spec["id"]) + (1 if spec["time"] else 0)
        suffix = "" if spec["models"] == [model] else f"_{model}"
        names = {name: name for name in columns[:count] if name not in self._all.index.names}
        names |= {
            name: name.removesuffix(suffix) for name in columns[count:] if name.endswith(suffix)
        }
        return self._all[list(names)].rename(columns=names)

    def _compute(self) -> "pd.DataFrame":
        import pyarrow as pa

        from ..analysis.run import analyse
        from ..report.display import Display
        from ..report.results import report_of

        job, tables = self._job, list[pa.Table]()
        advice = "Fit the model again, or use save_fitted."
        try:
            result = analyse(job.command, job.data, job.spec, save_fitted=tables.extend)
        except FevdError as error:
            raise InputError(f"fitted() could not repeat the analysis: {error} {advice}") from None
        before, now = self._document, report_of(result, Display()).document
        same_bytes = before["data"]["sha256"] == now["data"]["sha256"]
        if not same_bytes or changes(numbers_of(before), numbers_of(now), _ROUNDING):
            raise InputError(f"The data has changed since this result was computed. {advice}")
        frame = (
            pa.concat_tables(t for t in tables if t.num_rows).to_pandas().sort_values("source_row")
        )
        rows = frame.pop("source_row").to_numpy() - 1
        return frame.set_axis(rows if isinstance(job.data, str) else job.data.index[rows])
