"""LaTeX tables that need only booktabs. Each number spans two columns that meet at its point."""

import re
import unicodedata
from collections.abc import Sequence

from .table import Cell, Row, Table, printable

_SYMBOLS = {
    **{letter: "\\" + letter for letter in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "`": r"\`{}",
    # After \\, a bare [ or * would be read as an argument.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "²": "$^2$",
    "×": r"$\times$",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "−": "$-$",
}
_GREEK_CAPITALS = set("ΓΔΘΛΞΠΣΥΦΨΩ")


def _letter(letter: str) -> str:
    if letter in _GREEK_CAPITALS or ("α" <= letter <= "ω" and letter not in "ος"):
        name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.capitalize() if letter.isupper() else name.lower()}$"
    return _SYMBOLS.get(letter, letter)


def escape(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(map(_letter, printable(text))))


def _figures(text: str) -> str:
    text = re.sub("e([+-])0?([0-9]+)", lambda m: rf"$\times 10^{{{m[1].strip('+')}{m[2]}}}$", text)
    return re.sub(r"(?<!\{)-", "$-$", text).replace("<", "$<$").replace("[", "{[}")


def _cell(cell: Cell, left: bool) -> str:
    if left:
        return escape(cell.text)
    if cell.align != "point":
        return rf"\multicolumn{{2}}{{c}}{{{escape(cell.text)}}}"
    before, after = cell.halves
    stars = f"$^{{{cell.stars}}}$" if cell.stars else ""
    return f"{_figures(before)}&{_figures(after.removesuffix(cell.stars))}{stars}"


def _table(table: Table) -> str:
    on_left = table.left_aligned()
    layout = "".join("l" if left else "r@{}l" for left in on_left) or "l"
    span = sum(1 if left else 2 for left in on_left) or 1

    def line(row: Row) -> str:
        if isinstance(row, str):
            style = r"\hspace{1em}\footnotesize " if on_left else ""
            column = "l" if on_left and len(row) <= 80 else r"p{0.85\linewidth}"
            return rf"\multicolumn{{{span}}}{{{column}}}{{{style}{escape(row)}}} \\"
        return " & ".join(map(_cell, row, on_left)) + r" \\"

    groups = [[line(row) for row in section] for section in table.with_header()]
    lines = [r"\begin{table}[htbp]", r"\centering\small"]
    lines += [rf"\caption{{{escape(table.title)}}}\smallskip"] if table.title else []
    lines += [rf"\begin{{tabular}}{{{layout}}}", r"\toprule"]
    lines += ["\n\\midrule\n".join("\n".join(group) for group in groups)]
    lines += [r"\bottomrule", r"\end{tabular}"]
    if table.footnotes:
        notes = " ".join(map(escape, table.footnotes))
        lines.append(rf"\par\smallskip\parbox{{0.9\linewidth}}{{\footnotesize {notes}}}")
    return "\n".join([*lines, r"\end{table}"])


def render(tables: Sequence[Table]) -> str:
    return "% Needs \\usepackage{booktabs}\n" + "\n\n".join(map(_table, tables)) + "\n"
