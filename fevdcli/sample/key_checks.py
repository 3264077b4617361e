"""Keys that may not name what the user thinks: a row of totals, or one name in two spellings."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from ..arrays import as_text, from_texts, text_parts, to_numpy
from ..errors import InputError, counted, excerpt, shell_word, text_value
from ..panel.panel import Panel
from ..passes import arrow_compute as pc
from .sample import Sample

_SUMMARY_WORDS = r"(?i)^(?:(?:grand |sub-?)?totals?|sum|mean|average|gesamt|summe):?$"


def check_unit_names(sample: Sample, panel: Panel) -> list[str]:
    """A totals row can be complete and numeric; only its id gives it away."""
    notes, rows = [], panel.moments.rows
    for column, names in zip(sample.roles.id, sample.encoders[0].values(), strict=True):
        if not pa.types.is_string(names.type) or text_parts(names)[1].max(initial=0) < ord("A"):
            continue  # no letters
        summaries = np.flatnonzero(to_numpy(pc.match_substring_regex(names, _SUMMARY_WORDS)))
        if len(summaries):
            word = names[int(summaries[0])].as_py()
            advice = f"Delete it, or add --where {shell_word(f'{column}!={text_value(word)}')}."
            if rows[summaries].sum() == 1 < rows.max() or not sample.source.is_text(column):
                raise InputError(f"The row with {column} {word!r} looks like totals. {advice}")
            notes.append(f"Warning: {column} {word!r} was taken as a unit. If it is not: {advice}")
        if to_numpy(pc.match_substring_regex(names, "^NA$")).any():
            notes.append(f"NA in {column} was taken as a code, as for Namibia, not as missing.")
    return notes


def respelled_keys(sample: Sample) -> Iterator[str]:
    """A warning for each column of units, clusters or effects that has ARG and arg, or 01 and 1."""
    encoders = [*sample.encoders, *sample.effect_encoders]
    columns = {
        column: keys
        for encoder in encoders
        for column, keys in zip(encoder.columns, encoder.distinct(), strict=True)
    }
    for column, keys in columns.items():
        if labels := sample.source.value_labels.get(column):
            keys = from_texts({labels.get(code, as_text(code)): 0 for code in keys.to_pylist()})
        if pairs := look_alikes(keys):
            yield look_alike_warning(f"{column} has", pairs)


def look_alikes(distinct: pa.Array) -> list[tuple[str, str]]:
    """The pairs of keys that differ only in letter case or leading zeros."""
    if not pa.types.is_string(distinct.type) or not _may_look_alike(distinct):
        return []
    folded = pc.replace_substring_regex(pc.utf8_lower(distinct), "^0+([0-9])", r"\1")
    codes = to_numpy(folded.dictionary_encode().indices)
    first = np.unique(codes, return_index=True)[1][codes]
    repeats = np.flatnonzero(first != np.arange(len(codes))).tolist()
    pairs = (sorted(distinct[int(at)].as_py() for at in (first[place], place)) for place in repeats)
    return sorted((one, other) for one, other in pairs)


def _may_look_alike(distinct: pa.Array) -> bool:
    """A look at the bytes, which spares most files with a million ids the work on their texts."""
    offsets, data = text_parts(distinct)
    present = np.bincount(data[offsets[0] : offsets[-1]], minlength=256) > 0
    in_both_cases = (present[ord("A") : ord("Z") + 1] & present[ord("a") : ord("z") + 1]).any()
    lengths = np.diff(offsets)
    padded = (data[offsets[:-1][lengths > 1]] == ord("0")).any() and np.ptp(lengths)
    return bool(in_both_cases or present[128:].any() or padded)


def look_alike_warning(subject: str, pairs: Sequence[tuple[str, str]]) -> str:
    more = f", and {counted(len(pairs) - 1, 'more such pair')}" if len(pairs) > 1 else ""
    return (
        f"Warning: {subject} both {excerpt(pairs[0][0])} and {excerpt(pairs[0][1])}{more}. "
        "They were kept apart; if they are the same, spell them alike in the file."
    )
