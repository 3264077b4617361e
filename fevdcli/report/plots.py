"""Figures of estimates."""

from typing import Any

import numpy as np

from ..catalog import DELTA
from ..errors import InputError
from ..inference.distributions import critical_value
from .daggers import ShownCaution, caution_notes
from .display import Display
from .figure import COLOURS, caption, legend_beneath, panels
from .lineup import Lineup, find_term
from .table import DAGGER

MAX_PANELS = 48


def draw_lineup(lineup: Lineup, display: Display, figure: Any) -> None:
    lineup, columns = lineup.named(display, for_paper=True)[0], lineup.columns
    estimated = {term.term for column in columns for term in column.model.terms}
    terms = [term for term in lineup.visible_terms(display) if term in estimated]
    terms = terms if display.show else [t for t in terms if t not in ("_cons", DELTA)] or terms
    if not 0 < len(terms) <= MAX_PANELS:
        raise InputError(f"--plot draws from 1 to {MAX_PANELS} terms. Choose them with --show.")
    axes = panels(figure, len(terms), 2.4, 0.75 + 0.26 * len(columns), sharey=True)
    levels = " or ".join(lineup.grouped(lambda column: f"{column.spec.level:g}%"))
    outcomes = lineup.grouped(lambda column: lineup.name(column.analysis.outcome))
    titles = [
        f"{c.title}: {lineup.name(c.analysis.outcome)}" if len(outcomes) > 1 else c.title
        for c in columns
    ]
    legend, shown = {}, []
    for name, panel in zip(terms, axes, strict=True):
        for row, column in enumerate(columns):
            if (term := find_term(column.model.terms, name)) is None:
                continue
            valid = column.has_valid_errors
            third = "se_stage3" in term.extra and not (valid and display.no_brackets)
            shift = 1 if valid and third else 0
            if valid:
                legend[f"Estimate and {levels} interval"] = _interval(
                    panel, row - 0.14 * shift, term.coef, term.ci_low, term.ci_high, False
                )
            if third:
                critical = critical_value(np.array(term.df or np.inf), column.spec.level)
                margin = float(critical) * term.extra["se_stage3"]
                low, high = term.coef - margin, term.coef + margin
                legend["FEVD's third-stage interval (not valid)"] = _interval(
                    panel, row + 0.24 * shift, term.coef, low, high, True
                )
            if term.caution:
                place = term.coef, row - 0.14 * shift
                panel.annotate(DAGGER, place, xytext=(3, 3), textcoords="offset points")
            shown.append(ShownCaution(lineup.name(name), column.title, term.caution))
        panel.axvline(0, color="0.55", linewidth=0.8, linestyle=":")
        panel.set_title(caption(lineup.name(name)))
        panel.set_yticks(range(len(columns)), [caption(title) for title in titles])
        panel.set_ylim(len(columns) - 0.4, -0.6)
        panel.locator_params(axis="x", nbins=3)
    figure.suptitle(caption(display.title or f"Dependent variable: {', '.join(outcomes)}", 80))
    notes = caution_notes(shown, False, lineup.regressor_kinds() | lineup.dummy_sets())
    legend_beneath(figure, legend, [*notes, *display.note])


def _interval(panel: Any, row: float, coef: float, low: float, high: float, third: bool) -> Any:
    style = {"color": COLOURS[third], "linewidth": 0.9 if third else 2.2, "solid_capstyle": "butt"}
    (line,) = panel.plot([low, high], [row, row], **style)
    (point,) = panel.plot(coef, row, "|" if third else "o", color=COLOURS[third], markersize=4)
    return line, point
