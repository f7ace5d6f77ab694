"""RDML, the XML in which qPCR instruments exchange their runs, zipped or bare."""

import lzma
import re
import string
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple
from xml.etree import ElementTree

import numpy as np

from fastcal.core.errors import InputError, quote
from fastcal.core.notes import counted
from fastcal.readers import limits
from fastcal.readers.names import key
from fastcal.readers.table import ReadOptions
from fastcal.readers.wells import Reactions, Wells, laid_out, parse_ct
from fastcal.readers.wide import measure_needed, measure_note

_ROOT = re.compile(rb"\s*(?:<[?!][^>]*>\s*)*<(?:\w+:)?rdml[\s>]")
_GUID = re.compile(r"(?i)[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError, ValueError)
# Enough for a declaration and a comment before the root element.
_START_BYTES = 4096


class _Reaction(NamedTuple):
    well: str
    sample: str
    gene: str
    role: str
    cq: str
    corrected_cq: str
    excluded: bool


def is_rdml(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            if file.peek(2)[:2] != b"PK":
                return _starts_as_rdml(file)
            with zipfile.ZipFile(file) as archive:
                return _document_in(archive) is not None
    except _ZIP_ERRORS:
        return False


def read(path: Path, options: ReadOptions) -> Wells:
    found = list(_reactions(_root(path)))
    if not any(reaction.cq or reaction.corrected_cq for reaction in found):
        raise InputError(
            f"{path} is RDML with no Cq for any well. Analyse the run in the instrument's software, and "
            "export it again."
        )

    def where(index: int) -> str:
        return f"{path}, well {quote(found[index].well)}, target {quote(found[index].gene)}"

    wells, samples, genes, roles, cq, corrected_cq, excluded = map(list, zip(*found, strict=True))
    if options.plate_layout is not None:
        samples, genes = laid_out(options.plate_layout, wells, samples)
    ct, corrected = parse_ct(cq, None, where), parse_ct(corrected_cq, None, where)
    # RDML writes -1 for a value that it does not have.
    is_corrected, notes = corrected > 0, []
    offered = ["corrCq", "cq"] if is_corrected.any() else ["cq"]
    measure = next((name for name in offered if key(name) == key(options.measure or name)), None)
    if measure is None:
        raise measure_needed(str(path), offered, options.measure)
    if options.measure or is_corrected.any():
        notes.append(measure_note(measure))
    if measure == "corrCq":
        what = "wells with no corrCq, whose uncorrected Cq was taken"
        notes += counted("uncorrected_wells", int(((ct > 0) & ~is_corrected).sum()), what, warning=True)
        ct = np.where(is_corrected, corrected, ct)
    reactions = Reactions(samples=samples, genes=genes, ct=ct, roles=roles, failed=excluded)
    return Wells(str(path), "RDML", reactions.judged(options.last_cycle), notes)


def _starts_as_rdml(file: IO[bytes]) -> bool:
    # Without its zero bytes and its mark, UTF-16 reads like ASCII.
    start = file.read(_START_BYTES).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return _ROOT.match(start) is not None


def _document_in(archive: zipfile.ZipFile) -> zipfile.ZipInfo | None:
    """The standard calls it rdml_data.xml, but some instruments name it after the run."""
    for member in archive.infolist():
        if member.filename.lower().endswith((".xml", ".rdml")) and not member.filename.startswith("xl/"):
            with archive.open(member) as file:
                if _starts_as_rdml(file):
                    return member
    return None


def _root(path: Path) -> ElementTree.Element:
    try:
        if not zipfile.is_zipfile(path):
            with path.open("rb") as file:
                return _parsed(file)
        with zipfile.ZipFile(path) as archive:
            member = _document_in(archive)
            if member is None:
                raise zipfile.BadZipFile("it holds no RDML document")
            limits.check_expansion(str(path), member.compress_size, member.file_size)
            with archive.open(member) as file:
                return _parsed(file)
    except InputError:
        raise
    except (ElementTree.ParseError, LookupError, *_ZIP_ERRORS) as error:
        raise InputError(f"{path} cannot be read as RDML ({error}). Export it again.") from None


def _parsed(file: IO[bytes]) -> ElementTree.Element:
    """The document without namespaces, and without the curves' points, which are most of its size."""
    for _, element in ElementTree.iterparse(file):
        element.tag = element.tag.rpartition("}")[2]
        if element.tag in ("adp", "mdp"):
            element.clear()
    return element


def _reactions(root: ElementTree.Element) -> Iterator[_Reaction]:
    samples = {_id(sample): sample for sample in root.findall("sample")}
    dyes = {_id(dye) for dye in root.findall("dye")}
    for run in root.findall("experiment/run"):
        for react in run.findall("react"):
            name = _id(react.find("sample"))
            sample = samples.get(name, ElementTree.Element("sample"))
            # A LightCycler 96 gives samples a GUID, and puts the dye before the target: `FAM@ACTB`.
            if _GUID.fullmatch(name):
                name = _text(sample, "description") or name
            for data in react.findall("data"):
                target = _id(data.find("tar"))
                dye, _, gene = target.partition("@")
                # The mere presence of `excl` excludes, but some programs write `false` in every well.
                excluded = data.find("excl") is not None and _text(data, "excl").lower() != "false"
                yield _Reaction(
                    well=_well(run, _id(react)),
                    sample=name,
                    gene=gene if gene and dye in dyes else target,
                    role=_role(sample, target),
                    cq=_text(data, "cq"),
                    corrected_cq=_text(data, "corrCq"),
                    excluded=excluded,
                )


def _role(sample: ElementTree.Element, target: str) -> str:
    """A sample may have a type for each target, beside its general one."""
    roles = {kind.get("targetId"): (kind.text or "").strip() for kind in sample.findall("type")}
    return roles.get(target, roles.get(None, ""))


def _well(run: ElementTree.Element, react: str) -> str:
    """Reactions are numbered row by row, from 1."""
    columns = _text(run, "pcrFormat/columns")
    is_plate = _text(run, "pcrFormat/rowLabel") == "ABC" and re.fullmatch(r"[1-9][0-9]?", columns)
    if is_plate and re.fullmatch(r"[1-9][0-9]{0,3}", react):
        row, column = divmod(int(react) - 1, int(columns))
        if row < len(string.ascii_uppercase):
            return f"{string.ascii_uppercase[row]}{column + 1}"
    return react


def _id(element: ElementTree.Element | None) -> str:
    return "" if element is None else element.get("id", "").strip()


def _text(element: ElementTree.Element, path: str) -> str:
    return (element.findtext(path) or "").strip()
