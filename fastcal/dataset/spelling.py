"""Pairing the spellings of a sample's name: R's, another letter case, a longer or shorter TCGA barcode."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path

from fastcal.core.errors import InputError, examples
from fastcal.core.notes import Note, listed
from fastcal.readers.names import canonical, folded, key, sample_of_file, twins

_DECIMAL = re.compile(r"^(\d+)\.0$")
_RAW_FILE = re.compile(r"(?i)\.(cel|bam|sam|cram|idat|fastq|fq)(\.gz)?$")
_PATIENT = len("TCGA-02-0001")
_BARCODE = re.compile(r"(?i)TCGA[-._](\w\w)[-._]([0-9A-Z]{4})(?:[-._](\d\d)(?:[A-Z](?:[-._][0-9A-Z]+)*)?)?")
# The types of sample from this one on are normal tissue and controls.
_FIRST_NORMAL_TYPE = "10"


def pair_names(
    names: Collection[str], known: Collection[str], origin: str, known_origin: str
) -> tuple[dict[str, str], list[Note]]:
    """The `known` spelling of each name that has one."""
    as_in_r = pair_spellings(names, known, origin, known_origin)
    own = [as_in_r.get(name, name) for name in names]
    loose = _pair_by(loose_form, own, known) | _pair_by(canonical, own, known)
    # A sheet that has some of the barcodes as they are leaves the others out on purpose.
    barcodes = pair_barcodes(own, known) if not loose and set(own).isdisjoint(known) else {}
    others = as_in_r | loose | barcodes
    pairs = {name: other for name in names if (other := others.get(name, name)) in known}
    bare = {}
    if len(pairs) < len(names) and len(pairs) < len(known):
        bare = {name: other for name, other in _pair_by(_bare, names, known).items() if name not in pairs}
    notes = renamed_note(as_in_r) + loosely_note(loose) + barcode_note(barcodes)
    return pairs | bare, notes + renamed_note(bare, "a file's name, or without leading zeros", "bare_names")


def _bare(name: str) -> str:
    """Without a file's folder and ending, or the zeros that a spreadsheet drops from a number."""
    if re.search(r"\.[A-Za-z]", name):
        path = Path(name.replace("\\", "/"))
        stem = sample_of_file(path.parent / _RAW_FILE.sub("", path.name))
        name = name if stem == path.name else stem
    return re.sub(r"^x?0+(?=\d+$)", "", loose_form(name))


def outlines_of(names: Iterable[str]) -> set[str]:
    """What all spellings of a name share. It spares a large sheet the pairing of every column."""
    found = set()
    for name in set(names):
        if name.isascii() and name.replace(".", "", 1).isdigit():
            found |= {name.replace(".", "").lstrip("0"), name.removesuffix(".0").lstrip("0")}
        else:
            forms = patient_part(name) or folded(name), _bare(name)
            found |= {key(form).lstrip("x0") for form in forms}
    return found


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


def _pair_by(form: Callable[[str], str], names: Collection[str], known: Collection[str]) -> dict[str, str]:
    """For each name that is not among the `known`, the known one of its form, if neither side has two."""
    if not (unknown := set(names).difference(known)):
        return {}
    unclear = twins(names, form) | twins(known, form)
    by_form = {shared: name for name in known if (shared := form(name)) not in unclear}
    return {name: by_form[shared] for name in names if name in unknown and (shared := form(name)) in by_form}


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


def sample_part(name: str) -> str | None:
    """`TCGA-02-0001-01` of any longer barcode, a patient's barcode as it is, and None of another name."""
    found = _BARCODE.fullmatch(name)
    return "-".join(["TCGA", *filter(None, found.groups())]).upper() if found else None


def patient_part(name: str) -> str:
    return (sample_part(name) or "")[:_PATIENT]


def is_patient(name: str) -> bool:
    return len(name) == _PATIENT and sample_part(name) is not None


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
