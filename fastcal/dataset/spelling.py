"""Pairing the spellings of a sample's name: R's, another letter case, a longer or shorter barcode."""

import re
from collections.abc import Collection, Iterable

from fastcal.core.errors import InputError, examples
from fastcal.core.notes import Note, listed
from fastcal.dataset.barcodes import joined_barcodes
from fastcal.readers.lookalikes import folded, twins
from fastcal.readers.names import canonical

_DECIMAL = re.compile(r"^(\d+)\.0$")


def as_r_writes(name: str) -> str:
    if name[:1].isalpha() and name.isalnum():
        return name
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


def pair_loosely(names: Collection[str], known: Collection[str]) -> dict[str, str]:
    """For each name that is not among the `known`, the one known name that looks the same or nearly so."""
    pairs: dict[str, str] = {}
    unknown = set(names).difference(known)
    for form in (canonical, loose_form) if unknown else ():
        unclear = twins(names, form) | twins(known, form)
        by_form = {shared: name for name in known if (shared := form(name)) not in unclear}
        pairs = {
            name: by_form[form(name)] for name in names if name in unknown and form(name) in by_form
        } | pairs
    return pairs


def pair_barcodes(names: Collection[str], known: Collection[str]) -> dict[str, str]:
    """For each TCGA barcode, the one known barcode that is it, cut shorter or written longer."""
    parts, _ = joined_barcodes([names, known])
    by_part = {parts[name]: name for name in known if name in parts}
    pairs = {name: by_part[parts[name]] for name in names if name in parts}
    # Two whole barcodes of one sample are different aliquots.
    return {name: other for name, other in pairs.items() if len(name) != len(other)}


def loose_form(name: str) -> str:
    """Without letter case, Unicode form, kinds of space, and the `.0` of a number that passed as a float."""
    return _DECIMAL.sub(r"\1", folded(name)) if name.endswith(".0") else folded(name)


def renamed_note(
    pairs: dict[str, str], how: str = "R's spelling", kind: str = "samples_paired"
) -> list[Note]:
    return listed(kind, (f"{name} = {other}" for name, other in pairs.items()), f"names paired with {how}")


def loosely_note(pairs: dict[str, str]) -> list[Note]:
    return renamed_note(pairs, "another letter case, Unicode form, space or '.0'", "samples_paired_loosely")


def barcode_note(pairs: dict[str, str]) -> list[Note]:
    return renamed_note(pairs, "the sample part of their TCGA barcode", "barcodes_paired")
