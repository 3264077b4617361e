"""Whether y suits the family: a log drops its zeros, and Poisson takes no negative value."""

from ..errors import counted, shell_word
from ..terms.meaning import written_out
from .acceptance import without
from .study import Study

_GIVEN_UP = ("models", "vcov", "lags", "pcse", "endog", "fevd_se", "ht_style", "absorb_style")


def outcome_notes(study: Study) -> list[str]:
    outcome = study.sample.variables[study.roles.y]
    node = written_out(outcome.node)
    if node.op not in ("log", "log10"):
        return []
    level = node.args[0].text
    if not study.spec.is_linear:
        return [
            f"Warning: --y {outcome.name} is a log, but Poisson takes y in levels, since its "
            f"model is already one for the log of the mean. Write --y {shell_word(level)}."
        ]
    zeros = study.sample.tally["log of zero", node.text]
    if not zeros:
        return []
    note = f"{outcome.name} drops the {counted(zeros, 'row')} where {level} is zero."
    flags = f"--y {shell_word(level)} --family poisson"
    for command, where in ((study.command, ""), ("compare", ", in fevd compare")):
        dropped = without(study, _GIVEN_UP, command, family="poisson")
        if dropped is not None:
            return [f"{note} To keep them, use {flags}{dropped}{where}."]
    return [note]
