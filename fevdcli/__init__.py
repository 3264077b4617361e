"""Panel regressions with time-invariant variables. Only the names in `__all__` are public."""

from .api import Result, compare, describe, diagnose, fit
from .errors import EstimationError, InputError
from .version import __version__

__all__ = [
    "EstimationError",
    "InputError",
    "Result",
    "__version__",
    "compare",
    "describe",
    "diagnose",
    "fit",
]
