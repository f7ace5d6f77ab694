"""The user's table of what each well of a plate holds."""

import re
from collections.abc import Sequence

from fastcal.core.errors import InputError, examples, quote
from fastcal.readers.kinds import Source
from fastcal.readers.names import GENE_HEADERS, SAMPLE_HEADERS, find
from fastcal.readers.records import read_records
from fastcal.readers.text import Row

WELL_HEADERS = ("wellposition", "pos", "position", "well", "chamberid", "wellid")
TARGET_HEADERS = ("targetname", "target", "detector", "detectorname", "genename", *GENE_HEADERS)


def laid_out(layout: Source, wells: Sequence[str], samples: Sequence[str]) -> tuple[list[str], list[str]]:
    """Each well's sample and gene. The export's own `samples` stand where the layout names none."""
    records = read_records(layout, "the plate layout", WELL_HEADERS)
    well, gene = records.require(("well", *WELL_HEADERS)), records.require(("gene", *TARGET_HEADERS))
    sample = find(records.header, SAMPLE_HEADERS)
    by_well: dict[str, Row] = {}
    for row in records.rows:
        if by_well.setdefault(_well_key(row.cell(well)), row) is not row:
            raise InputError(
                f"{records.origin}, line {row.line}: the well {quote(row.cell(well))} is listed twice. "
                "Keep one row a well."
            )
    rows = [by_well.get(_well_key(name), Row(0, [])) for name in wells]
    if not any(row.cells for row in rows):
        raise InputError(
            f"{records.origin} lists the wells {examples(records.texts(well))}, but the export has "
            f"{examples(dict.fromkeys(wells))}. Name the wells as the export does."
        )
    named = [row.cell(sample) or own for row, own in zip(rows, samples, strict=True)]
    return named, [row.cell(gene) for row in rows]


def _well_key(well: str) -> str:
    """A01, a1 and A:1 are one well."""
    return re.sub(r"(?<![\d.])0+(?=\d)|(?<=[A-Z])[ :-]|\.0$", "", well.upper())
