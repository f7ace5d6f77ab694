"""qPCR exports with a row for each well, whichever instrument or person wrote them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from fastcal.core.chunk import Booleans, Floats
from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note, listed, merged
from fastcal.readers.cells import is_missing, is_number, is_words
from fastcal.readers.names import SAMPLE_HEADERS, find, key
from fastcal.readers.text import Row
from fastcal.readers.wells import (
    NOT_DETECTED,
    TARGET_HEADERS,
    WELL_HEADERS,
    Reactions,
    Wells,
    laid_out,
    parse_ct,
)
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

CT_HEADERS = ("ct", "cq", "cp", "c\N{CYRILLIC SMALL LETTER TE}", "crt", "ctvalue", "cqvalue")
# A Ct may be headed with its signal, as in Agilent's `Ct (dRn)`, or with its dye, as in `Ct SYBR`.
_QUALIFIED_CT = re.compile(
    r"(?:c[tqp]|thresholdcycle)(?:ct|[dδ]?rn?|sybr\w*|evagreen|fam|hex|vic|joe|tet|ned|rox|tamra|cy\d+)?"
)
# 7, 7.0, A1, A:1, Fluidigm's S01-A01 and OpenArray's A1a1.
_WELL = re.compile(r"(?:[A-Za-z]{1,2}[ :-]?)?\d+(?:-\w+|[a-z]\d+|\.0)?")
_ROTOR_GENE_TITLE = re.compile(r"(?i)[\w .]+ (?:analysis of|data for) (?:Cycling|Melt|HRM)\b.*")
_SECTIONS = ("samplesetup", "results", "amplificationdata", "rawdata")
# No export has this many columns, though a matrix may have a sample named CT.
_MAX_COLUMNS = 1000
_NAME_HEADERS = frozenset((*SAMPLE_HEADERS, *TARGET_HEADERS, *WELL_HEADERS))


@dataclass(frozen=True)
class Plate:
    """One table of wells. `title` is the heading of its section, if it has one."""

    header: list[str]
    title: str
    rows: list[Row] = field(default_factory=list)

    def column(self, keys: Iterable[str]) -> list[str]:
        column = find(self.header, keys)
        return [row.cell(column) for row in self.rows]

    @property
    def wells(self) -> list[str]:
        column = _well_column(self.header)
        return [row.cell(column) for row in self.rows]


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


def ct_columns(header: Sequence[str]) -> list[int]:
    """The column of Ct, or one for each dye."""
    if (column := find(header, CT_HEADERS)) is not None:
        return [column]
    # CTR and CPR are likelier to be samples.
    qualified = (column for column, name in enumerate(header) if not name.isalnum())
    return [column for column in qualified if _QUALIFIED_CT.fullmatch(key(header[column]))]


def is_instrument_export(head: Sequence[Row]) -> bool:
    """Whether the first rows bear an instrument's marks, wherever its wells may be."""
    return any(
        (row.cells[0].startswith("[") and key(row.cells[0]) in _SECTIONS)
        or row.cells[0] == "Excel Analysed Data Export"
        for row in head
    )


def first_header(rows: Iterable[Row]) -> list[str] | None:
    above = Row(0, [])
    for row in rows:
        if len(row.cells) > _MAX_COLUMNS:
            return None
        if row.may_name_fields and (header := _as_header(above, row)):
            return header
        above = row
    return None


def plates_in(origin: str, rows: Iterable[Row]) -> Iterator[Plate]:
    """Each table of wells. A later one counts if it is headed like the first, or is a plate of its own."""
    first: list[str] | None = None
    plate: Plate | None = None
    above, title = Row(0, []), ""
    well_column, ct_column = None, 0
    for row in rows:
        has_ct = row.cell(ct_column)[:1].isdigit()
        is_well = plate and (has_ct if well_column is None else _WELL.fullmatch(row.cell(well_column)))
        header = None if is_well else _as_header(above, row)
        ends = not is_well and (_is_title(row) or _heads_another_table(row))
        if plate and (header or ends):
            yield plate
            plate = None
        if _is_title(row):
            title = row.cells[0]
        elif header:
            first = first or header
            well_column, ct_column = _well_column(header), ct_columns(header)[0]
            # An instrument's later sections repeat the wells of its results.
            is_own_plate = not title.startswith("[") and (well_column is not None or not _has_wells(first))
            plate = Plate(header, title) if header == first or is_own_plate else None
        elif plate and len(row.cells) >= (3 if len(plate.header) > 6 else 2) and not _is_total(row):
            if is_well or well_column is None:
                plate.rows.append(row)
            elif has_ct:
                raise InputError(
                    f"{origin}, line {row.line}: {quote(row.cell(well_column))} is not a well such as A1, "
                    "yet the row has a Ct. Mend or remove the row."
                )
        above = row
    if plate:
        yield plate


def _as_header(above: Row, row: Row) -> list[str] | None:
    header = _fluidigm_header(above, row) if key(above.cell(0)) == "chamber" else row.cells
    if not ct_columns(header):
        return None
    named = find(header, SAMPLE_HEADERS) is not None and find(header, TARGET_HEADERS) is not None
    return header if named or _has_wells(header) else None


def _fluidigm_header(upper: Row, lower: Row) -> list[str]:
    # The assay's columns are headed by its dye, whichever that is.
    groups = [upper.cell(column) for column in range(len(lower.cells))]
    groups = [group if key(group) in ("chamber", "sample", "ct", "tm", "") else "Target" for group in groups]
    return [f"{group} {name}" for group, name in zip(groups, lower.cells, strict=True)]


def _well_column(header: Sequence[str]) -> int | None:
    column = find(header, WELL_HEADERS)
    # A Rotor-Gene has numbered tubes.
    if column is None and find(header, ["name"]) is not None and find(header, ["type", "color", "colour"]):
        return find(header, ["no"])
    return column


def _has_wells(header: Sequence[str]) -> bool:
    return _well_column(header) is not None


def _is_title(row: Row) -> bool:
    text = row.cells[0]
    return len(row.cells) == 1 and (text.startswith("[") or _ROTOR_GENE_TITLE.fullmatch(text) is not None)


def _is_total(row: Row) -> bool:
    """A spreadsheet's row of totals names no sample or gene beside its label."""
    return key(row.cells[0]) in ("total", "grandtotal") and not any(map(is_words, row.cells[1:]))


def _heads_another_table(row: Row) -> bool:
    """A summary below the wells has names such as Sample and Detector for a header, and no number."""
    return len(_NAME_HEADERS.intersection(map(key, row.cells))) > 1 and not any(
        cell[:1].isdigit() for cell in row.cells
    )
