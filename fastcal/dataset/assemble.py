"""From the user's tables and options to a cohort."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from fastcal.core.chunk import MAX_CHANNELS, Channel
from fastcal.core.errors import InputError, examples, quote
from fastcal.core.mentions import option
from fastcal.core.notes import Note, about, listed
from fastcal.dataset.columns import Assignment, assign_columns, named_by
from fastcal.dataset.dataset import Dataset
from fastcal.dataset.defaults import is_set, with_defaults
from fastcal.dataset.gene_tables import as_spelled_in, read_covariates, read_gene_list
from fastcal.dataset.genes import Rows, check_overlap, resolve_rows, union
from fastcal.dataset.measurements import Column, Measurements
from fastcal.dataset.platform import Platform
from fastcal.dataset.scales import is_raw_ct
from fastcal.dataset.screening import pile_notes, screen, spread_out
from fastcal.dataset.sheet import read_sheet
from fastcal.dataset.tmm import TmmReference, with_tmm
from fastcal.readers.cycles import NonDetects
from fastcal.readers.kinds import Source
from fastcal.readers.matrices import Scratch
from fastcal.readers.read import read_table
from fastcal.readers.table import Table
from fastcal.readers.wells import is_of_wells


@dataclass(frozen=True)
class Inputs:
    """What the user gave. The reference is the first platform.

    defaults: `Platform` options for every platform that they suit and that does not set them itself.
    platforms_needed: how many platforms a gene and a sample must share for a fit to be possible.
    stored_tmm, stored_genes: those of a stored calibration. Its genes matter if it has parameters for each.
    batch: the sheet's column that gives each table column's plate, lot or run.
    sample_column: the sheet's column that names the samples, where that is not to be found by its values.
    """

    platforms: dict[str, Platform]
    sheet: Source | None = None
    covariates: Source | None = None
    labs: bool = False
    defaults: dict[str, Any] = field(default_factory=dict)
    platforms_needed: int = 3
    stored_tmm: dict[str, TmmReference] = field(default_factory=dict)
    stored_genes: Sequence[str] = ()
    batch: str | None = None
    sample_column: str | None = None


@dataclass(frozen=True)
class Assembly:
    """A cohort, and what was learned while making it."""

    dataset: Dataset
    tables: dict[str, Table]
    details: dict[str, list[str | None]]
    covariate_names: tuple[str, ...]
    tmm: dict[str, TmmReference]
    notes: list[Note]


def assemble(inputs: Inputs, scratch: Scratch, threads: int | None = 1) -> Assembly:
    sheet = None if inputs.sheet is None else read_sheet(inputs.sheet, inputs.sample_column)
    for name, column in ("batch", inputs.batch), ("sample_column", inputs.sample_column):
        if column is not None and sheet is None:
            raise InputError(
                f"{option(name)} needs a sample sheet (`samples=`) with the column {quote(column)}."
            )
    tables = {}
    for name, platform in inputs.platforms.items():
        named = named_by(sheet, name, inputs.platforms) if sheet else frozenset()
        tables[name] = read_table(platform.table, platform, scratch, f"the table of {name}", named)
    assignment = assign_columns(tables, sheet, inputs.platforms_needed, inputs.batch)
    columns = {
        name: _columns(inputs.platforms[name], table, assignment, name) for name, table in tables.items()
    }
    scales = {name: {column.scale for column in own} for name, own in columns.items()}
    barcoded = {name for name, table in tables.items() if "nanostring" in f"{name} {table.format}".lower()}
    platforms = with_defaults(inputs.platforms, inputs.defaults, scales, barcoded)
    tables = {
        name: table if "counts" in scales[name] else replace(table, lengths=None)
        for name, table in tables.items()
    }

    rows, row_notes = resolve_rows(platforms, tables, inputs.stored_genes)
    notes = [note for name, table in tables.items() for note in about(name, table.notes)]
    notes += assignment.notes + row_notes + check_overlap(rows, inputs.platforms_needed)
    genes = union(rows)
    names: tuple[str, ...] = ()
    covariates = np.empty((0, len(genes)))
    if inputs.covariates is not None:
        names, covariates, found = read_covariates(inputs.covariates, genes)
        rows, dropped = _only_with_covariates(rows, genes.filter(np.isnan(covariates[0])))
        notes += found + dropped

    measurements, tmm = {}, {}
    for name, platform in platforms.items():
        measurements[name] = _measurements(name, platform, tables[name], rows[name], columns[name], genes)
        notes += about(name, _remarks(measurements[name], platform, tables[name], rows[name]))
        if platform.tmm:
            measurements[name], tmm[name] = with_tmm(measurements[name], inputs.stored_tmm.get(name), threads)
    channels = _channels(columns, labs=inputs.labs)
    dataset = Dataset(genes.to_list(), assignment.samples, measurements, channels, covariates)
    return Assembly(dataset, tables, assignment.details, names, tmm, notes)


def _only_with_covariates(rows: dict[str, Rows], lacking: pl.Series) -> tuple[dict[str, Rows], list[Note]]:
    """The reference has no term for covariates, so it keeps all its genes."""
    rows, notes = dict(rows), []
    for name in list(rows)[1:]:
        dropped = rows[name].genes.is_in(lacking.implode())
        notes += about(
            name, listed("no_covariates", rows[name].genes.filter(dropped), "rows with no covariates dropped")
        )
        rows[name] = rows[name].without(dropped)
    return rows, notes


def _columns(platform: Platform, table: Table, assignment: Assignment, name: str) -> list[Column]:
    samples = {sample: place for place, sample in enumerate(assignment.samples)}
    columns = []
    for index, column in enumerate(table.columns):
        if entry := assignment.entries[name].get(column):
            scale = platform.scale or entry.scale or table.scale
            columns.append(
                Column(
                    index,
                    column,
                    samples[entry.sample],
                    entry.site,
                    scale or "log2",
                    not scale and not platform.relative,
                    entry.library_size,
                    batch=entry.batch,
                )
            )
    return columns


def _measurements(
    name: str, platform: Platform, table: Table, rows: Rows, columns: Sequence[Column], genes: pl.Series
) -> Measurements:
    wanted = []
    if is_set(platform.housekeeping):
        wanted = as_spelled_in(read_gene_list(platform.housekeeping, "the housekeeping genes"), rows.genes)
    if absent := [gene for gene in wanted if gene not in rows.genes]:
        raise InputError(
            f"{table.origin} lacks the housekeeping genes {examples(absent)}. Choose among its own, such as "
            f"{examples(rows.genes.drop_nulls())}."
        )
    # Ratios of transcripts do not add up to the ratio of their gene.
    sums = (rows.transcripts and not platform.relative) or all(column.scale == "counts" for column in columns)
    in_cycles = [column for column in columns if column.scale == "ct"]
    raw = bool(in_cycles) and not platform.relative and is_raw_ct(spread_out(table.matrix, in_cycles))
    return Measurements(
        name=name,
        origin=table.origin,
        matrix=table.matrix,
        ids=table.genes,
        row_genes=rows.positions(genes),
        row_lengths=rows.lengths,
        columns=columns,
        sums=platform.collapse == "sum" if platform.collapse else sums,
        pseudocount=float(platform.pseudocount or 0),
        housekeeping=[genes.search_sorted(gene) for gene in sorted(wanted)],
        non_detects=NonDetects(raw, platform.last_cycle),
    )


def _remarks(measurements: Measurements, platform: Platform, table: Table, rows: Rows) -> list[Note]:
    notes = []
    if len(measurements.genes) < rows.genes.count():
        genes = rows.genes.drop_nulls()
        how = "summed before the log" if measurements.sums else "averaged after the log"
        repeated = genes.filter(genes.is_duplicated()).unique(maintain_order=True)
        notes += listed("repeated_genes", repeated, f"genes with several rows, which were {how}")
    notes += screen(measurements, relative=platform.relative, ratios=table.ratios)
    # A pile among wells shows before they are averaged, and the reader has warned of it.
    return notes if is_of_wells(table) else notes + pile_notes(measurements)


def _channels(columns: dict[str, list[Column]], *, labs: bool) -> tuple[Channel, ...]:
    if labs and not any(column.site for own in columns.values() for column in own):
        raise InputError(
            "`labs=True` needs a sample sheet (`samples=`) with a `site` column that names each column's lab."
        )
    channels = []
    for name, own in columns.items():
        # The reference's busiest lab comes first and sets the scale.
        sizes = Counter(site for _, site in {(column.sample, column.site) for column in own})
        if not labs or len(sizes) == 1:
            channels.append(Channel(name))
        elif None in sizes:
            unplaced = next(column.name for column in own if column.site is None)
            raise InputError(
                f"The sample sheet gives no site for the column {quote(unplaced)} of {name}. `labs=True` "
                "needs one."
            )
        else:
            channels += [Channel(name, site) for site in sorted(sizes, key=lambda site: (-sizes[site], site))]
    if len(channels) > MAX_CHANNELS:
        raise InputError(
            f"There are {len(channels)} platforms and labs, over the limit of {MAX_CHANNELS}. Merge some "
            "sites in the sample sheet."
        )
    return tuple(channels)
