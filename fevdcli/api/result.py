"""What the Python functions return."""

import copy
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import FevdError, InputError, suggestion
from ..report.display import PLOT_SUFFIXES, Display
from ..report.table import Report, printable
from ..settings import build
from ..workflow.changes import changes, numbers_of
from ..workflow.jobs import Job, deliver, guard

if TYPE_CHECKING:
    import pandas as pd


_ROUNDING = 1e-9  # a run under a scheduler sums in another order


class FittedValues:
    """Made on request. A result keeps no rows, so the analysis runs again to make them."""

    def __init__(self, job: Job, document: dict[str, Any]) -> None:
        self._job, self._document = job, document
        self._all: pd.DataFrame | None = None

    def of(self, model: str) -> "pd.DataFrame":
        from ..commands.compare.fitted_values import column_suffix

        if self._job.reads_results or (isinstance(self._job.data, str) and self._job.data == "-"):
            raise InputError(
                "fitted() needs the data, which a table or a pipe does not keep. "
                "Call it on a result of fit or compare, made from a file or a DataFrame."
            )
        if self._all is None:
            self._all = self._compute()
        spec = self._document["spec"]
        columns = list(self._all)
        count = len(spec["id"]) + (1 if spec["time"] else 0)
        suffix = column_suffix(model, spec["models"])
        names = {name: name for name in columns[:count] if name not in self._all.index.names}
        names |= {
            name: name.removesuffix(suffix) for name in columns[count:] if name.endswith(suffix)
        }
        return self._all[list(names)].rename(columns=names)

    def _compute(self) -> "pd.DataFrame":
        import pyarrow as pa

        from ..commands.compare.comparison import compared
        from ..report.display import Display
        from ..report.results import comparison_report

        job, tables = self._job, list[pa.Table]()
        advice = "Fit the model again, or use save_fitted."
        try:
            result = compared(replace(job, hashed=True), tables.extend)
        except FevdError as error:
            raise InputError(f"fitted() could not repeat the analysis: {error} {advice}") from None
        before, now = self._document, comparison_report(result, Display()).document
        same_bytes = before["data"]["sha256"] == now["data"]["sha256"]
        numbers = [numbers_of({"models": result["models"]}) for result in (before, now)]
        if not same_bytes or changes(numbers[0], numbers[1], _ROUNDING):
            raise InputError(f"The data has changed since this result was computed. {advice}")
        frame = (
            pa.concat_tables(t for t in tables if t.num_rows).to_pandas().sort_values("source_row")
        )
        rows = frame.pop("source_row").to_numpy() - 1
        return frame.set_axis(rows if isinstance(job.data, str) else job.data.index[rows])


class _Printable:
    def __str__(self) -> str:
        """On Windows, a file or a pipe takes only the letters of its code page."""
        from ..report.formats.text import encodable

        return encodable(repr(self), getattr(sys.stdout, "encoding", None) or "utf-8")


class FittedModel(_Printable):
    """One model of a result, as in `result["fevd"]`. Series and frames are indexed by term."""

    def __init__(self, record: dict[str, Any], fitted: Callable[[], "pd.DataFrame"]) -> None:
        self._record, self._fitted = record, fitted

    def _by_term(self, field: str, kind: type = float) -> "pd.Series":
        import pandas as pd

        terms = self._record["terms"]
        index = pd.Index([term["term"] for term in terms], name="term")
        return pd.Series([term[field] for term in terms], index, dtype=kind, name=field)

    @property
    def coef(self) -> "pd.Series":
        """The coefficients."""
        return self._by_term("coef")

    @property
    def se(self) -> "pd.Series":
        """Their standard errors."""
        return self._by_term("se")

    @property
    def p(self) -> "pd.Series":
        """Their two-sided p-values."""
        return self._by_term("p")

    @property
    def caution(self) -> "pd.Series":
        """Why an estimate or its interval cannot be trusted, for the terms that have a dagger."""
        return self._by_term("caution", object).dropna()

    @property
    def cov(self) -> "pd.DataFrame":
        """The covariance of the coefficients."""
        import pandas as pd

        terms = self.coef.index
        return pd.DataFrame(self._record["covariance"], terms, terms, dtype=float)

    @property
    def stats(self) -> dict[str, float | None]:
        """The statistics of fit, named as in JSON."""
        return dict(self._record["stats"])

    @property
    def n_obs(self) -> int:
        """The number of rows used."""
        return int(self._record["n_obs"])

    def conf_int(self) -> "pd.DataFrame":
        """The intervals, at the `level` of the analysis."""
        return self._by_term("ci_low").to_frame().assign(ci_high=self._by_term("ci_high"))

    def fitted(self) -> "pd.DataFrame":
        """The columns of `--save-fitted`, indexed as the data's rows. It reads the data again."""
        return self._fitted()

    def __repr__(self) -> str:
        table = self.coef.to_frame().assign(se=self.se, p=self.p).to_string()
        return "\n".join([table, *(f"† {term}: {why}" for term, why in self.caution.items())])


class Result(_Printable):
    """What every function returns. It prints as its table, and `result["fevd"]` is one model."""

    def __init__(self, report: Report, inputs: Sequence[str], fitted: FittedValues) -> None:
        self._report, self._inputs, self._fitted = report, inputs, fitted

    @property
    def notes(self) -> list[str]:
        """What the command would have said on standard error."""
        return list(self._report.notes)

    def _models(self) -> dict[str, dict[str, Any]]:
        models = self._report.document.get("models", [])
        return {model.get("column", model["model"]): model for model in models}

    def __getitem__(self, name: str) -> FittedModel:
        """A model by its name; in a result of `table`, by its column's title."""
        models = self._models()
        if name in models:
            return FittedModel(models[name], partial(self._fitted.of, name))
        for failure in self._report.document.get("failed", []):
            if failure["model"] == name:
                raise KeyError(f"{name} cannot be estimated: {failure['reason']}")
        advice = suggestion(str(name), list(models)) if models else "Use .to_frame()."
        raise KeyError(f"This result has no model {name!r}. {advice}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._models())

    def to_frame(self) -> "pd.DataFrame":
        """The rows of `--format csv`."""
        import pandas as pd

        frame = pd.DataFrame(self._report.records)
        numbers = [name for name in frame if name not in ("caution", "ar_set", "level", "base")]
        return frame.astype({name: float for name in numbers if frame[name].isna().all()})

    def to_dict(self) -> dict[str, Any]:
        """The content of `--format json`."""
        return copy.deepcopy(self._report.document)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the table, the JSON, the CSV or the plot, as the extension says."""
        name = fspath(path)
        if name == "-":
            raise InputError("save takes the path of a file. To show a result, print it.")
        is_plot = Path(name).suffix.lower() in PLOT_SUFFIXES
        display = build(Display, {"plot" if is_plot else "output": name})
        guard(display.files(), self._inputs)
        deliver(display, self._report, lambda report, kind: None)

    def __repr__(self) -> str:
        from ..report.formats import text

        return "\n".join([text.render(self._report.tables), *map(printable, self.notes)]).rstrip()

    def _repr_html_(self) -> str:
        from ..report.formats import html

        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f"{html.fragment(self._report.tables)}<div class=fevd>{notes}</div>"
