"""The columns of a qPCR export with which an instrument or a person rules wells out."""

import re
from collections.abc import Sequence

import numpy as np

from fastcal.core.chunk import Booleans
from fastcal.core.errors import quote
from fastcal.core.notes import Note, listed
from fastcal.readers.cells import is_missing
from fastcal.readers.formats.qpcr_plates import Plate
from fastcal.readers.names import key

_YES = {
    *("true", "t", "yes", "y", "x", "1", "checked", "\N{BALLOT BOX WITH CHECK}", "\N{CHECK MARK}"),
    *("wahr", "vrai", "verdadero", "vero", "waar", "ja", "oui"),
}
_NO = {
    *("false", "f", "no", "n", "0", "unchecked", "\N{BALLOT BOX}"),
    *("falsch", "faux", "falso", "onwaar", "nein", "non", "nee"),
}
_RULED_OUT = {"omit", "omitted", "exclude", "excluded", "fail", "failed", "invalid"}
_PASSED = {"include", "included", "keep", "ok", "pass", "passed", "valid"}

_EXCLUDING = re.compile(r"excl(?:uded?)?|omit(?:ted)?|ignored?|mask(?:ed)?|discard(?:ed)?")
_INCLUDING = re.compile(r"included?|used?|keep|valid|enabled")
_VERDICT = re.compile(r"(?:ct)?call|(?:qc)?(?:status|flag)|qc|quality")
# `Is Excluded`, `Omit Well` and `Exclude from Analysis` say no more than their main word.
_FILLERS = re.compile(r"^(?:is|well)|(?:well|(?:from|in)analysis)$")


def ruled_out(plate: Plate, has_ct: Booleans) -> tuple[list[bool], list[Note]]:
    """Which wells are ruled out, and a warning of each such column that cannot be understood."""
    # A LightCycler marks a late or uncertain call with a sign.
    failed = np.array([status.startswith((">", "?")) for status in plate.column(["status"])])
    notes = []
    for column, header in enumerate(plate.header):
        topic = _FILLERS.sub("", key(header))
        words = (_word(row.cell(column)) for row in plate.rows)
        if _EXCLUDING.fullmatch(topic):
            excluded, unclear = _excluded(list(words), has_ct)
            failed |= excluded
            text = f"words under {quote(header)} not understood, so their wells are kept (write yes or no)"
            notes += listed("unclear_exclusions", unclear, text, warning=True)
        elif _INCLUDING.fullmatch(topic):
            failed |= _not_included(list(words))
        elif _VERDICT.fullmatch(topic):
            failed |= [word in _RULED_OUT for word in words]
        elif topic == "ampstatus":
            failed |= [word == "noamp" for word in words]
    return list(failed.tolist()), notes


def _word(cell: str) -> str:
    """A column of 0 and 1 with a gap in it has often passed as floating point."""
    return "" if is_missing(cell) else key(re.sub(r"[.,]0+$", "", cell)) or cell


def _excluded(words: Sequence[str], has_ct: Booleans) -> tuple[Booleans, list[str]]:
    """Any other word than a no is a reason, unless no well would be left: then it may be a foreign no."""
    cleared = np.isin(words, ["", *_NO, *_PASSED])
    if (cleared & has_ct).any():
        return ~cleared, []
    surely = np.isin(words, [*_YES, *_RULED_OUT])
    return surely, sorted(set(np.array(words)[has_ct & ~surely].tolist()))


def _not_included(words: Sequence[str]) -> list[bool]:
    """Where wells are only ever ticked, an empty cell is a no."""
    only_ticks = bool(_YES.intersection(words)) and _NO.isdisjoint(words)
    return [word in _NO or word in _RULED_OUT or (only_ticks and not word) for word in words]
