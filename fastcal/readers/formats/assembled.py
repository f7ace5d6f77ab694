"""The GTF files of StringTie and Cufflinks, which give each transcript's expression among its attributes."""

import re
from collections.abc import Iterator
from dataclasses import replace

from fastcal.core.errors import InputError
from fastcal.readers.lines import MadeLines
from fastcal.readers.table import Table
from fastcal.readers.text import Row, Text
from fastcal.readers.wide import Reading, Shape, choose_id_column, choose_measure, measure_note, read_wide

_IDENTIFIERS = ("transcript_id", "gene_id", "gene_name", "reference_id", "ref_gene_id", "ref_gene_name")
# The default first. Cufflinks has no TPM.
_MEASURES = ("TPM", "FPKM", "cov")
_FEATURE, _STRAND, _ATTRIBUTES = 2, 6, 8
_TRANSCRIPT = re.compile(rb"(?m)^[^\t\n]*\t[^\t\n]*\ttranscript\t.*\t(.*)$")
_ATTRIBUTE = re.compile(r'(\w+) +"+([^"]*)"')


def read(reading: Reading) -> Table | None:
    text = reading.text
    if not any(map(_is_feature, text.head[:10])):
        return None
    first = next((row.cell(_ATTRIBUTES) for row in text.head if row.cell(_FEATURE) == "transcript"), "")
    attributes = dict(_ATTRIBUTE.findall(first))
    measures = [measure for measure in _MEASURES if measure in attributes]
    if not measures or measures == ["cov"]:
        raise InputError(
            f"{text.origin} is a GTF file with no TPM or FPKM of its transcripts. Give it as `mapping=` or "
            "`lengths=`, beside a table of expression."
        )
    measure = choose_measure(reading, measures, measures[0])
    header = [_IDENTIFIERS[choose_id_column(text.origin, _IDENTIFIERS, reading.options)], measure]
    shape = Shape(
        format="GTF of transcripts",
        header=header,
        first_line=1,
        id_column=0,
        values={1: reading.sample},
        scale="linear",
        transcripts=True,
        notes=[measure_note(measure)],
    )
    lines = MadeLines(text.origin, lambda: _rows(text, header))
    return read_wide(replace(reading, text=Text(lines, "\t", [])), shape)


def _is_feature(row: Row) -> bool:
    is_placed = row.cell(_STRAND) in ("+", "-", ".") and row.cell(3).isdecimal()
    return is_placed and len(row.cells) == _ATTRIBUTES + 1 and "gene_id " in row.cells[_ATTRIBUTES]


def _rows(text: Text, header: list[str]) -> Iterator[bytes]:
    for _, _, block in text.blocks(1):
        transcripts = (dict(_ATTRIBUTE.findall(found.decode())) for found in _TRANSCRIPT.findall(block))
        yield "".join("\t".join(one.get(name, "") for name in header) + "\n" for one in transcripts).encode()
