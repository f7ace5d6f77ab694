"""qPCR exports with a row for each well, whichever instrument or person wrote them."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from fastcal.core.chunk import Booleans, Floats
from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note, listed, merged
from fastcal.readers.cells import is_missing, is_number
from fastcal.readers.formats.qpcr_plates import (
    CT_HEADERS,
    Plate,
    ct_columns,
    first_header,
    is_instrument_export,
    plates_in,
)
from fastcal.readers.names import SAMPLE_HEADERS, find, key
from fastcal.readers.wells import NOT_DETECTED, TARGET_HEADERS, Reactions, Wells, laid_out, parse_ct
from fastcal.readers.wide import Reading, measure_note

_ROLE_HEADERS = ("task", "content", "sampletype", "welltype", "type")
_CALL_HEADERS = ("call", "ctcall", "cqcall", "ampcall", "result", "qualitativeresult")
_INSTRUMENTS = {
    "chamberid": "Fluidigm qPCR export",
    "cp": "LightCycler qPCR export",
    "fluor": "Bio-Rad CFX qPCR export",
    "targettype": "RDES qPCR export",
    "task": "Applied Biosystems qPCR export",
    "ctcomment": "Rotor-Gene qPCR export",
}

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


def read_wells(reading: Reading) -> Wells | None:
    text = reading.text
    if not is_instrument_export(text.head):
        header = first_header(text.head)
        if header is None:
            _refuse_wells_without_samples(reading)
            return None
        if header[ct_columns(header)[0]] in reading.sheet_columns:
            return None
    plates = list(plates_in(text.origin, text.rows()))
    if not plates:
        raise InputError(
            f"{text.origin} is a qPCR export with no Ct column. Export it again with its Results."
        )
    frames, notes = [], []
    for plate in plates:
        if plate.rows:
            frame, found = _read_plate(reading, plate)
            frames.append(frame)
            notes += found
    if not frames:
        raise InputError(f"{text.origin} has a header but no wells. Export it again with its results.")
    keys = [key(name) for name in plates[0].header]
    instrument = next((name for column, name in _INSTRUMENTS.items() if column in keys), "qPCR wells")
    return Wells(text.origin, instrument, pl.concat(frames), merged(dict.fromkeys(notes)))


def _read_plate(reading: Reading, plate: Plate) -> tuple[pl.DataFrame, list[Note]]:
    samples, genes, notes = _names(reading, plate)
    column, measure_notes = _ct_column(reading, plate)
    ct = _ct(reading, plate, column)
    # Software may fit a Ct to a curve that it then calls negative.
    ct[[key(call) in NOT_DETECTED for call in plate.column(_CALL_HEADERS)]] = np.nan
    failed, doubts = ruled_out(plate, ~np.isnan(ct))
    reactions = Reactions(
        samples=samples, genes=genes, ct=ct, roles=plate.column(_ROLE_HEADERS), failed=failed
    )
    frame = reactions.judged(reading.options.last_cycle)
    doubts += _mixed_concentrations(frame, plate.column(["samplerconc"]))
    return frame, notes + measure_notes + doubts


def _names(reading: Reading, plate: Plate) -> tuple[list[str], list[str], list[Note]]:
    """Each well's sample and gene."""
    samples, genes = (
        ["" if name == "---" else name for name in plate.column(keys)]
        for keys in ((*SAMPLE_HEADERS, "name", "wellname"), TARGET_HEADERS)
    )
    if reading.options.plate_layout is not None:
        samples, genes = laid_out(reading.options.plate_layout, plate.wells, samples)
        if any(samples):
            return samples, genes, []
        text = f"no samples are named, so all wells are {quote(reading.sample)} (a layout may name them)"
        return [reading.sample] * len(genes), genes, [Note("file_as_sample", 1, text)]
    if any(genes):
        return samples, genes, []
    # A Rotor-Gene's title ends as in `Cycling A.Green (ACTB)`, with `Page 1` for a page that has no name.
    title = re.search(r"Cycling \w+\.([^(]+?)(?: \((?:Page \d+|(.+))\))?$", plate.title)
    if title and title[2]:
        return samples, [title[2]] * len(samples), []
    dyes = [title[1]] * len(samples) if title else plate.column(("fluor", "reporter", "dye"))
    if not any(dyes):
        raise InputError(
            f"{reading.origin} is a qPCR export that names no genes. Give a plate layout with "
            "`plate_layout=`: a table with the columns well and gene, and optionally sample."
        )
    text = "no targets are named, so dyes stand for genes (name them with `plate_layout=` or `mapping=`)"
    return samples, dyes, listed("dyes_as_genes", sorted(set(filter(None, dyes))), text, warning=True)


def _ct_column(reading: Reading, plate: Plate) -> tuple[int, list[Note]]:
    columns = ct_columns(plate.header)
    filled = [column for column in columns if any(is_number(row.cell(column)) for row in plate.rows)]
    if len(filled) <= 1:
        return (filled or columns)[0], []
    names = [plate.header[column] for column in filled]
    if reading.options.measure is None:
        raise InputError(
            f"{reading.origin} has a Ct for each of several dyes: {examples(names)}. Name one with "
            "`measure=`."
        )
    measure = reading.measure(names)
    return plate.header.index(measure), [measure_note(measure)]


def _ct(reading: Reading, plate: Plate, column: int) -> Floats:
    def where(index: int) -> str:
        return f"{reading.origin}, line {plate.rows[index].line}, column {quote(plate.header[column])}"

    return parse_ct([row.cell(column) for row in plate.rows], reading.options.decimal, where)


def _mixed_concentrations(wells: pl.DataFrame, concentrations: Sequence[str]) -> list[Note]:
    amounts = (
        wells.with_columns(concentration=pl.Series(concentrations))
        .filter(pl.col("state") == "used")
        .group_by("sample", maintain_order=True)
        .agg(pl.col("concentration").n_unique())
    )
    what = (
        "samples whose wells differ in concentration but were averaged (tell them apart with `plate_layout=`)"
    )
    return listed(
        "mixed_concentrations", amounts.filter(pl.col("concentration") > 1)["sample"], what, warning=True
    )


def _refuse_wells_without_samples(reading: Reading) -> None:
    """Wells labelled by treatment and replicate would pass for a matrix with those as its samples."""
    head = reading.text.head
    for place, header in enumerate(head[:20]):
        if not header.may_name_fields:
            continue
        ct, gene = find(header.cells, CT_HEADERS), find(header.cells, TARGET_HEADERS)
        if ct is None or gene is None or header.cells[ct] in reading.sheet_columns:
            continue
        rows = head[place + 1 :]
        n_genes = len({row.cell(gene) for row in rows})
        # A label, unlike a measurement, recurs; and unlike an annotation, it varies within a gene.
        labels = [
            name
            for column, name in enumerate(header.cells)
            if column != ct
            and len({(row.cell(gene), row.cell(column)) for row in rows}) > n_genes
            and not any(is_number(row.cell(column)) and not row.cell(column).isdecimal() for row in rows)
        ]
        if labels and n_genes <= len(rows) / 2:
            raise InputError(
                f"{reading.origin} has a {quote(header.cells[ct])} for each well, but no column names "
                f"the sample: there is only {examples(labels)}. Add a column `sample`, with one name for "
                "the wells that are technical replicates."
            )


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
