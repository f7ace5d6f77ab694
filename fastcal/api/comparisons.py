"""Checking where comparisons are to go, running them, and writing them there."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl
import pyarrow as pa

from fastcal.api import tables
from fastcal.core.files import require_new
from fastcal.differential.dispatch import Comparison, Comparisons
from fastcal.differential.origin import note_of, remember
from fastcal.differential.ranking import is_ranking, refuse_ranking, write_ranking
from fastcal.engine.analysis import Analysis
from fastcal.report.comparisons import remark_on
from fastcal.report.warnings import repeat_warnings
from fastcal.store.export import write_tables

_COUNTS = {"first": pl.String, "second": pl.String, "n_tested": pl.Int64, "n_significant": pl.Int64}


def check_out(analysis: Analysis, out: Path | None, inputs: Sequence[object], *, overwrite: bool) -> None:
    """Refuse a bad output before the work that would fill it."""
    if out is None:
        return
    if is_ranking(out):
        tables.require_outside(analysis, out, inputs)
        require_new(out, overwrite=overwrite)
    else:
        tables.check(analysis, out, overwrite=overwrite, inputs=inputs)
        tables.require_outside(analysis, note_of(out), inputs)


def run_one(analysis: Analysis, comparison: Comparison, out: Path | None) -> pl.DataFrame:
    if not comparison.signed:
        refuse_ranking(out, "an F test has no direction")
    repeat_warnings(analysis, comparison.samples)
    table = comparison.run()
    frame = pl.DataFrame(table)
    remark_on(analysis, comparison, frame)
    if out is not None and is_ranking(out):
        write_ranking(frame, out)
        out = None
    elif out is not None:
        write_tables([table], out)
    remember(frame, comparison.origin, out)
    return frame


def run_many(analysis: Analysis, comparisons: Comparisons, out: Path) -> pl.DataFrame:
    """Streams the rows to `out`, and returns each comparison's counts."""
    refuse_ranking(out, "it holds only one comparison")
    repeat_warnings(analysis, comparisons.samples)
    n_genes, counts = len(analysis.stored.genes), []

    def counted() -> Iterator[pa.Table]:
        for table in comparisons.tables():
            for start in range(0, len(table), n_genes):
                calls = pl.Series(table["significant"].slice(start, n_genes))
                counts.append((n_genes - calls.null_count(), calls.sum()))
            yield table

    write_tables(counted(), out)
    rows = [(*sides, *count) for sides, count in zip(comparisons.sides, counts, strict=True)]
    return pl.DataFrame(rows, _COUNTS, orient="row")
