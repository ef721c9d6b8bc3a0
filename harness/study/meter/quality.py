"""Tell which readings a file itself flags as bad."""

import re

import numpy as np
import pandas as pd

from harness.model.arrays import Array
from harness.study.meter.names import QUALITY_WORDS, vocabulary, words
from harness.study.meter.options import MeterOptions, listed
from harness.study.meter.table import Table

_GOOD = vocabulary("good ok valid normal actual measured validated a bueno buena valido bom gut")
_ESTIMATED = vocabulary("e est estimated substituted manual edited interpolated estimado")
_BAD = vocabulary(
    "bad invalid suspect questionable uncertain doubtful fail failed failure error err fault missing stale offline "
    "timeout old no not malo mala invalido falla ruim"
)
_GOOD_CODE = "192"  # of OPC, in which 0 is bad; elsewhere 0 is good


def quality_columns(table: Table, options: MeterOptions) -> list[int]:
    """Return the columns of quality flags, which are known by their names or by the words in them."""
    if options.quality is not None:
        return [table.find(column, "quality") for column in listed(options.quality)]
    return [
        k
        for k, name in enumerate(table.names)
        if (QUALITY_WORDS & set(words(name)) and not {"dst", "holiday", "cap", "bank", "capacitor"} & set(words(name)))
        or table.mostly(k, lambda cell: cell.lower() in ("good", "ok", "valid"))
    ]


def is_bad_word(text: str) -> bool:
    return text in ("?", "*") or bool(_BAD & set(re.findall("[a-z]+", text)))


def flagged(label: str, cells: Array, good_quality: tuple[str, ...] | None) -> tuple[Array, list[str]]:
    """Return which rows a column of flags marks as bad, and notes on the flags whose meaning is assumed."""
    codes, distinct = pd.factorize(cells)
    flags = [flag.lower() for flag in distinct]
    if good_quality is not None:
        return ~np.isin(flags, ["", *(str(flag).lower() for flag in good_quality)])[codes], []
    bad = np.array([is_bad_word(flag) for flag in flags])
    estimated = [flag for flag in flags if flag in _ESTIMATED]
    notes = [
        f"Readings that {label} marks '{flag}' are used; metered.good_quality says otherwise." for flag in estimated
    ]
    good = np.array([not flag or flag == _GOOD_CODE or bool((_GOOD | _ESTIMATED) & set(words(flag))) for flag in flags])
    unknown = ~good & ~bad
    if unknown.any():
        usual = int(np.where(bad, 0, np.bincount(codes)).argmax())
        unknown[usual] &= _GOOD_CODE in flags
        bad |= unknown
    if unknown.any():
        named = ", ".join(f"'{flag}'" for flag in distinct[unknown][:5])
        notes.append(f"In {label}, {named} is taken to mark a bad reading; metered.good_quality says otherwise.")
    return bad[codes], notes
