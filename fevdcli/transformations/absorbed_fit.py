"""A fit on columns from which effects were swept out, as the user sees it."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..catalog import Model
from ..effects.sweep import Sweep
from ..inference.fit import Details, Fit, Stats
from ..panel.moments import CONSTANT, Moments
from .absorbing import AbsorbedForm


def without_hidden(form: AbsorbedForm, sweep: Sweep, fit: Fit, model: Model) -> Fit:
    """No leaks, and no constant, which the effects span."""
    roles, absorbed = form.problem.roles, form.problem.absorbed
    spanned = roles.named(form.spanned)
    hidden = [*roles.named([CONSTANT, *absorbed.leaks]), *spanned]
    shown = replace(fit, third_stage=None).only(~np.isin(fit.names, hidden))

    def details() -> Details:
        found = shown.details()
        stats = _fit_with_effects(dict(found.stats), model, form, sweep.panel.moments)
        notes = list(found.notes)
        if form.made_invariant:
            notes.append(
                f"{roles.listed(form.made_invariant)} changes only as the absorbed effects do, "
                "so what is left of it is treated as --z"
            )
        if roles.absorbed_instruments:
            notes.append(
                "dropped from the instruments, as spanned by the absorbed effects: "
                + roles.listed(roles.absorbed_instruments)
            )
        df = absorbed.within + absorbed.between + len(absorbed.leaks)
        stats, nearly = stats | {"df_absorbed": df}, roles.named(form.nearly_spanned)
        return replace(found, stats=stats, notes=notes, nearly_spanned=nearly)

    def effects() -> Array:
        """What the fit explains on each row beyond its visible terms."""
        coef = dict(zip(fit.names, fit.coef, strict=True))
        weights = np.array([-coef.get(name, 0.0) for name in roles.names])
        weights[list(roles.x1_as_read or ())], weights[roles.y] = 0, 1
        shift = sweep.panel.moments.shift
        on_raw = weights[: len(shift)]
        gaps = [on_raw @ block.values - weights @ form.columns_on(block) for block in sweep.blocks]
        return np.asarray(np.concatenate(gaps) / sweep.ones + on_raw @ shift + coef["_cons"])

    left_out = shown.left_out | dict.fromkeys(spanned, "absorbed")
    return replace(shown, details=details, left_out=left_out, absorbed_effects=effects)


def _fit_with_effects(stats: Stats, model: Model, form: AbsorbedForm, raw: Moments) -> Stats:
    """R² as with explicit dummies, which is that of y itself. `r2_net` is that of what the
    effects leave of y."""
    if model.unit_rows:  # its outcome, the unit effects, holds an arbitrary share of the others
        return {}
    y, swept = form.problem.roles.y, form.problem.moments
    within, between = (
        np.array([np.square(getattr(moments, part)[:, y]).sum() for moments in (swept, raw)])
        for part in ("within", "between")
    )
    total = within + between
    if model.removes_units:  # its unit effects hold an arbitrary share of the absorbed ones
        stats = {"sigma_e": stats["sigma_e"], "r2_within": stats["r2_within"]}
        stats["r2_net"] = stats["r2_within"]
    if not model.unit_effects:
        stats["r2_net"] = stats["r2"]
    for name, squares in (("r2", total), ("r2_adjusted", total), ("r2_within", within)):
        if name in stats:
            stats[name] = 1 - (1 - stats[name]) * squares[0] / squares[1]
    return stats
