"""qPCR wells: named by the user's layout of the plate, judged, and averaged into a table of Ct."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note, counted, listed, merged
from fastcal.readers.cells import NumberParser
from fastcal.readers.cycles import NonDetects, pile_text, piled_cycle
from fastcal.readers.kinds import Source
from fastcal.readers.matrices import InMemory
from fastcal.readers.names import GENE_HEADERS, SAMPLE_HEADERS, find, key, one_spelling
from fastcal.readers.records import read_records
from fastcal.readers.table import Table
from fastcal.readers.text import Row

_LEFT_OUT = {
    "control": "control and standard wells left out",
    "unnamed": "wells with no sample or gene left out",
    "non_detect": "non-detects left out",
    "failed": "failed, omitted or excluded wells left out",
}
_CONTROL_ROLE = re.compile(
    r"(?i)(?:ntc|nac|nrt|ntp|opt|no ?rt(?: control)?|no template control|std|standard|blank"
    r"|(?:neg|pos)\w*(?: c\w+)?)(?:[- ]?\d+)?"
)
_CONTROL_SAMPLE = re.compile(r"(?i)ntc|nrt|no[- ]?rt|h2o|water|blank")
NOT_DETECTED = ("noamp", "neg", "negative", "notdetected", "undetected", "undetermined", "noct", "nocq")
# What stands in place of a Ct, beside the usual spellings of missing.
_NO_CT = (*NOT_DETECTED, "excluded", "invalid", "reference")
# Technical replicates agree within about half a cycle; two cycles is a fourfold difference.
_WIDE_SPREAD_CYCLES = 2.0

WELL_HEADERS = ("wellposition", "pos", "position", "well", "chamberid", "wellid")
TARGET_HEADERS = ("targetname", "target", "detector", "detectorname", "genename", *GENE_HEADERS)


@dataclass(frozen=True)
class Wells:
    """`frame` has `sample`, `gene`, `ct`, and `state`: `used`, or why the well is left out."""

    origin: str
    format: str
    frame: pl.DataFrame
    notes: list[Note]


@dataclass(frozen=True, kw_only=True)
class Reactions:
    """What an export says of each well and target. `roles` are its words, such as Unknown or NTC."""

    samples: Sequence[str]
    genes: Sequence[str]
    ct: Floats
    roles: Sequence[str]
    failed: Sequence[bool]

    def judged(self, last_cycle: float | None) -> pl.DataFrame:
        """The frame of `Wells`."""
        reasons = {
            "control": [
                bool(_CONTROL_ROLE.fullmatch(role) or _CONTROL_SAMPLE.fullmatch(sample))
                for role, sample in zip(self.roles, self.samples, strict=True)
            ],
            "unnamed": [not (sample and gene) for sample, gene in zip(self.samples, self.genes, strict=True)],
            "non_detect": np.isnan(self.ct) | NonDetects(True, last_cycle).among(self.ct),
            "failed": self.failed,
        }
        states = np.select([np.asarray(reason, bool) for reason in reasons.values()], list(reasons), "used")
        return pl.DataFrame(
            {"sample": self.samples, "gene": self.genes, "ct": self.ct, "state": states.tolist()}
        )


def parse_ct(cells: Sequence[str], decimal: str | None, where: Callable[[int], str]) -> Floats:
    cells = ["" if cell.startswith(">") or key(cell) in _NO_CT else cell for cell in cells]
    # No Ct reaches 1,000, so a comma in one is a decimal comma.
    return NumberParser(decimal or ("comma" if "," in "".join(cells) else "point")).parse(cells, where)


def average_wells(origin: str, plates: Sequence[Wells]) -> Table:
    wells = pl.concat([plate.frame for plate in plates])
    notes = merged(note for plate in plates for note in plate.notes)
    for name in ("gene", "sample"):
        respelled, found = one_spelling(wells[name], f"{name}s")
        wells = wells.with_columns(pl.col(name).replace(respelled))
        notes += found
    genes, samples = (
        wells[name].filter(wells[name] != "").unique(maintain_order=True).to_list()
        for name in ("gene", "sample")
    )
    if not genes or not samples:
        raise InputError(f"{origin} names no sample or no gene for any well. Give them with `plate_layout=`.")

    used, ct = wells.filter(pl.col("state") == "used"), pl.col("ct")
    means = used.group_by("sample", "gene", maintain_order=True).agg(
        ct.sort().mean(), spread=ct.max() - ct.min()
    )
    values = np.full((len(samples), len(genes)), np.nan)
    places = (
        means[name].cast(pl.Enum(names)).to_physical().to_numpy()
        for name, names in (("sample", samples), ("gene", genes))
    )
    values[tuple(places)] = means["ct"].to_numpy()

    notes += [
        Note("wells_averaged", used.height, f"{used.height:,} wells averaged into {means.height:,} values")
    ]
    for state, text in _LEFT_OUT.items():
        notes += counted(f"{state}_wells", int((wells["state"] == state).sum()), text)
    notes += _doubts(used, means)
    unused = frozenset(samples) - set(used["sample"])
    return Table(
        origin, plates[0].format, genes, samples, InMemory(values), "ct", unused_columns=unused, notes=notes
    )


def is_of_wells(table: Table) -> bool:
    return any(note.kind == "wells_averaged" for note in table.notes)


def _doubts(used: pl.DataFrame, means: pl.DataFrame) -> list[Note]:
    scattered = means.filter(pl.col("spread") > _WIDE_SPREAD_CYCLES)
    text = f"means of wells over {_WIDE_SPREAD_CYCLES:g} cycles apart, which may not be replicates"
    notes = listed("scattered_wells", _labels(scattered), text, warning=True)
    if cycle := piled_cycle(used["ct"].to_numpy()):
        piled = used.filter(pl.col("ct") == cycle)
        notes += listed("piled_ct", _labels(piled), pile_text("wells", cycle), warning=True)
    return notes


def _labels(wells: pl.DataFrame) -> list[str]:
    return [f"{gene} in {sample}" for sample, gene in wells.select("sample", "gene").rows()]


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
