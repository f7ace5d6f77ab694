"""Pairing sample names with the spellings that R's make.names gives them."""

import re
from collections.abc import Iterable

from fastcal.errors import InputError, examples
from fastcal.notes import Note, listed


def as_r_writes(name: str) -> str:
    prefixed = name if re.match(r"[^\W\d_]|\.(?!\d)", name) else f"X{name}"
    return re.sub(r"[^\w.]", ".", prefixed)


def pair_spellings(
    names: Iterable[str], known: Iterable[str], origin: str, known_origin: str
) -> dict[str, str]:
    """For each name that is not among the `known`, the known name that it stands for, if there is one."""
    own, others = dict.fromkeys(names), dict.fromkeys(known)
    if own.keys() <= others.keys():
        return {}
    by_form: dict[str, tuple[list[str], list[str]]] = {}
    for side, group in enumerate((own, others)):
        for name in group:
            by_form.setdefault(as_r_writes(name), ([], []))[side].append(name)
    pairs = {}
    for form, (mine, theirs) in by_form.items():
        # Two names that R would spell alike are only paired if one of them is that spelling.
        if not theirs or set(mine) <= set(theirs) or form not in mine + theirs:
            continue
        if len(mine) > 1 or len(theirs) > 1:
            raise InputError(
                f"The names {examples(mine)} of {origin} and {examples(theirs)} of {known_origin} are the "
                "same once R has rewritten them, and do not pair one to one. Spell them alike, or pair "
                "them in a sample sheet."
            )
        pairs[mine[0]] = theirs[0]
    return pairs


def renamed_note(pairs: dict[str, str]) -> list[Note]:
    return listed(
        "samples_paired",
        (f"{name} = {other}" for name, other in pairs.items()),
        "names paired with R's spelling",
    )
