"""The one list of models: each estimator, and the settings that it can take."""

from collections.abc import Callable
from dataclasses import dataclass

from . import classic, combined, decomposition, hausman_taylor, random_effects
from .estimate import Estimate
from .problem import Problem


@dataclass(frozen=True)
class Model:
    title: str
    estimate: Callable[[Problem], Estimate]
    takes: tuple[str, ...] = ()  # of the settings that not every model takes
    differenced: bool = False
    needs_periods: bool = False  # each period's values, on a balanced panel
    always_bootstrap: bool = False


_IV, _AR1 = "instruments", "ar1"
_HT = ("endog", "ht_style")

MODELS = {
    "pols": Model("POLS", classic.pols, (_IV, _AR1)),
    "fe": Model("FE", classic.fe, (_IV, _AR1)),
    "stage2": Model("Stage 2", decomposition.stage2, (_IV, _AR1)),
    "fevd": Model("FEVD", decomposition.fevd, (_IV, _AR1, "fevd_se")),
    "ht": Model("HT", hausman_taylor.ht, _HT),
    "re": Model("RE", random_effects.re),
    "be": Model("BE", classic.be, (_IV,)),
    "fd": Model("FD", classic.fd, (_IV,), differenced=True),
    "mundlak": Model("Mundlak", random_effects.mundlak),
    "fef": Model("FEF", decomposition.fef, (_IV,)),
    "am": Model("AM", hausman_taylor.am, _HT, needs_periods=True),
    "bms": Model("BMS", hausman_taylor.bms, _HT, needs_periods=True),
    "efficient": Model("Efficient", hausman_taylor.efficient, _HT),
    "pretest": Model("Pretest", combined.pretest, _HT, always_bootstrap=True),
    "shrink": Model("Shrink", combined.shrink, _HT, always_bootstrap=True),
}
