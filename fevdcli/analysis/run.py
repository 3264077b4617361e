"""One analysis from start to finish: the entry that the command line and Python share."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa

from ..catalog import MODELS
from ..errors import EstimationError
from ..inference.fitted import Fitted
from ..passes.parallel import steady_arithmetic
from ..readers import open_source
from ..sample.sample import Scanner
from ..spec import Spec
from .compare import comparison
from .hypotheses import Hypotheses
from .records import Comparison, Description, Diagnosis, Provenance, Sensitivity
from .rules import settle
from .study import load_study

Analysis = Comparison | Description | Diagnosis | Sensitivity


def analyse(
    command: str,
    data: Any,
    spec: Spec,
    *,
    hashed: bool = True,
    scanner: Scanner | None = None,
    save_fitted: Callable[[Iterator[pa.Table]], object] | None = None,
) -> Analysis:
    """`hashed` asks for the file's SHA-256, which costs a read of all of it."""
    spec, notes = settle(spec, command)
    path = os.fspath(data) if isinstance(data, str | os.PathLike) else None
    with steady_arithmetic(), open_source(data, spec) as source:
        if command == "describe":
            from .describe import description

            return description(source, spec, path, hashed, scanner)
        wants_order = command == "diagnose" and bool(spec.time)
        study = load_study(source, spec, whole_units=wants_order, scanner=scanner)
        study = replace(study, notes=[*notes, *study.notes], command=command)
        provenance = Provenance.of(command, study.spec, source, path, hashed)
        if command == "diagnose":
            from .diagnose import diagnosis

            return diagnosis(study, provenance)
        if command == "sensitivity":
            from .sensitivity import sensitivity

            return sensitivity(study, provenance)
        hypotheses = Hypotheses(study)
        fits = study.fit(spec.models)
        result = comparison(study, provenance, fits, hypotheses)
        if command != "compare" and result.failed:
            raise EstimationError(failure_lines(result)[0])
        if save_fitted and result.models:
            from .fitted import fitted_tables

            fitted = {name: fit for name, fit in fits.items() if isinstance(fit, Fitted)}
            save_fitted(fitted_tables(study, fitted))
        return result


def failure_lines(result: Comparison) -> list[str]:
    """One line for each cause, naming the models that it stopped."""
    stopped: dict[str, list[str]] = {}
    for name, cause in result.failed.items():
        stopped.setdefault(cause, []).append(MODELS[name].title)
    return [
        f"{', '.join(titles)} cannot be estimated: {cause}" for cause, titles in stopped.items()
    ]
