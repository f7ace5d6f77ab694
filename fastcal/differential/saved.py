"""A comparison that the user hands back, as a frame or as the file that `compare` wrote."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from fastcal.core.errors import InputError, examples
from fastcal.core.files import FORMULA_STARTS
from fastcal.core.notes import log
from fastcal.differential.origin import Origin, origin_of_file, origin_of_frame
from fastcal.differential.table import STUDY_CHANGE, STUDY_SE
from fastcal.engine.analysis import Analysis
from fastcal.readers.kinds import Source
from fastcal.readers.names import find
from fastcal.readers.records import read_records


@dataclass(frozen=True)
class SavedComparison:
    """`table` has the tested genes, the most significant first. Not every table says its `origin`."""

    table: pl.DataFrame
    origin: Origin | None


def open_comparison(analysis: Analysis, source: Source) -> SavedComparison:
    """Refuses one that was made from another result."""
    table, identity = read_comparison(source), analysis.stored.identity
    if isinstance(source, str | os.PathLike):
        name, origin = str(source), origin_of_file(table, Path(source))
    else:
        name, origin = "The comparison", origin_of_frame(table, identity)
    advice = "Give the result that it was made from, or make it again from this one."
    if origin is not None and origin.result != identity:
        raise InputError(f"{name} was made from another result. {advice}")
    if origin is None:
        genes = set(analysis.stored.genes.to_pylist())
        # In a text file, such a name has a quote in front, so that spreadsheets do not run it.
        genes |= {f"'{gene}" for gene in genes if gene.startswith(FORMULA_STARTS)}
        if foreign := [gene for gene in table["gene"] if gene not in genes]:
            raise InputError(
                f"{name} was made from another result: this one lacks {len(foreign):,} of its genes "
                f"({examples(foreign)}). {advice}"
            )
        log.info(f"{name} does not say which result it came from. Its genes fit this one.")
    return SavedComparison(table, origin)


def studies_of(header: Sequence[str]) -> list[str]:
    """Those that a meta-analysis has columns for."""
    named = (name.removeprefix(STUDY_CHANGE) for name in header if name.startswith(STUDY_CHANGE))
    return [study for study in named if {STUDY_SE + study, "i_squared"} <= set(header)]


def read_comparison(source: Source) -> pl.DataFrame:
    """The tested genes, the most significant first."""
    records = read_records(source, "the comparison", ["gene"])
    if find(records.header, ["first"]) is not None:
        raise InputError(f"{records.origin} holds many comparisons. Give a table of one.")
    numbers = {
        name: records.numbers(records.require([name]), "point")
        for name in ("log2_fold_change", "se", "p_value", "q_value", "mean_level")
    }
    if studies := studies_of(records.header):
        own = (start + study for study in studies for start in (STUDY_CHANGE, STUDY_SE))
        numbers |= {
            name: records.numbers(records.header.index(name), "point") for name in ("i_squared", *own)
        }
    significant = [cell.casefold() == "true" for cell in records.texts(records.require(["significant"]))]
    table = pl.DataFrame(
        {"gene": records.texts(records.require(["gene"])), **numbers, "significant": significant}
    )
    return table.filter(pl.col("p_value").is_not_nan()).sort(
        "p_value", pl.col("log2_fold_change").abs(), descending=[False, True]
    )
