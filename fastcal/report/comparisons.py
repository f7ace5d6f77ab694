"""What is said on the `fastcal` logger about a finished comparison."""

from contextlib import suppress

import polars as pl

from fastcal.core.errors import FastcalError, examples, quote
from fastcal.core.notes import log
from fastcal.diagnostics.misfits import shared_effects
from fastcal.differential.dispatch import Comparison
from fastcal.engine.analysis import Analysis


def remark_on(analysis: Analysis, comparison: Comparison, table: pl.DataFrame) -> None:
    origin = comparison.origin
    # A model with parameters for each gene has taken the gene effects out.
    if origin.test == "z" and not analysis.model.gene_terms:
        _warn_of_caution(analysis, *comparison.samples)
    if origin.direction:
        log.info(f"A positive change is {origin.direction}.")
    if origin.first is not None and origin.second is not None:
        _count_one_sided(table, origin.first, origin.second)


def _warn_of_caution(analysis: Analysis, first: int, second: int) -> None:
    # The z-test itself needs no measurements, so it goes on if they have moved.
    with suppress(FastcalError):
        if shared_effects(analysis, (first, second)):
            log.warning(
                "These samples share gene effects, so the z-test is as a rule too cautious: try "
                "`test='paired'`."
            )


def _count_one_sided(table: pl.DataFrame, first: str, second: str) -> None:
    sides = {
        first: table.filter(reason="only_in_first")["gene"],
        second: table.filter(reason="only_in_second")["gene"],
    }
    if found := [
        f"{len(genes):,} only in {quote(name)} ({examples(genes, 3)})"
        for name, genes in sides.items()
        if len(genes)
    ]:
        log.info(
            f"Genes detected on one side, listed but not tested: {'; '.join(found)}. "
            "If zero counts are the cause, calibrate with `pseudocount=0.5` to test them."
        )
