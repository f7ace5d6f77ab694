"""TCGA barcodes, which name a patient, a sample or an aliquot according to their length."""

import re
from collections.abc import Collection, Sequence

from fastcal.core.notes import Note, listed
from fastcal.readers.lookalikes import twins

_BARCODE = re.compile(r"(?i)TCGA[-._](\w\w)[-._]([0-9A-Z]{4})(?:[-._](\d\d)(?:[A-Z](?:[-._][0-9A-Z]+)*)?)?")
# The types of sample from this one on are normal tissue and controls.
_FIRST_NORMAL_TYPE = "10"


def sample_part(name: str) -> str | None:
    """`TCGA-02-0001-01` of any longer barcode, a patient's barcode as it is, and None of another name."""
    found = _BARCODE.fullmatch(name)
    return "-".join(["TCGA", *filter(None, found.groups())]).upper() if found else None


def _vial_part(name: str) -> str:
    """`TCGA-02-0001-01C` of a longer barcode, and a shorter one as it is."""
    return re.sub(r"[._]", "-", name[: len("TCGA-02-0001-01C")]).upper()


def joined_barcodes(tables: Sequence[Collection[str]]) -> tuple[dict[str, str], list[Note]]:
    """The sample part of each barcode that another table writes differently, where that is one to one."""
    parts = {name: part for names in tables for name in names if (part := sample_part(name))}
    tumours: dict[str, set[str]] = {}
    for part in parts.values():
        patient, _, kind = part.rpartition("-")
        if len(kind) == 2 and kind < _FIRST_NORMAL_TYPE:
            tumours.setdefault(patient, set()).add(part)
    # A patient's barcode stands for the tumour, if there is just one.
    only_tumour = {patient: min(found) for patient, found in tumours.items() if len(found) == 1}
    parts = {name: only_tumour.get(part, part) for name, part in parts.items()}

    own = [{name for name in names if name in parts} for names in tables]
    # Where a table has several vials of a sample, the vials may still pair.
    for part in _repeated(own, parts):
        vials = {name: _vial_part(name) for name, other in parts.items() if other == part}
        distinct = set(vials.values())
        if len(distinct) < len(vials) and len(set(map(len, distinct))) == 1:
            parts |= vials
    repeated = _repeated(own, parts)
    respelled: dict[str, str] = {}
    unclear = [name for name, part in parts.items() if part in tumours]
    for part, spellings in twins(parts, parts.__getitem__).items():
        found = [shared for names in own if (shared := names.intersection(spellings))]
        if part not in repeated:
            respelled |= dict.fromkeys(spellings, part)
        elif any(shared != found[0] for shared in found):
            unclear += spellings
    text = "TCGA barcodes kept apart, since a table has several for one sample (pair them with `samples=`)"
    return respelled, listed("unclear_barcodes", sorted(unclear), text, warning=True)


def _repeated(tables: Sequence[Collection[str]], parts: dict[str, str]) -> set[str]:
    """The parts that one table has more than once."""
    return {part for names in tables for part in twins(names, parts.__getitem__)}
