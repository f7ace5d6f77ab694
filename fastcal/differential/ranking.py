"""A comparison as a ranked list of genes: the `.rnk` file that GSEA and fgsea read."""

from pathlib import Path

import polars as pl

from fastcal.core.errors import InputError
from fastcal.core.files import atomic


def is_ranking(out: Path) -> bool:
    return out.suffix.lower() == ".rnk"


def refuse_ranking(out: Path | None, why: str) -> None:
    if out is not None and is_ranking(out):
        raise InputError(
            f"{out} would rank genes from up to down, but {why}. Write a .tsv or .parquet table."
        )


def write_ranking(table: pl.DataFrame, out: Path) -> None:
    """The tested genes by their change over its standard error, which a least fold change leaves untied."""
    ranked = (
        table.filter(pl.col("p_value").is_not_null())
        .select("gene", score=pl.col("log2_fold_change") / pl.col("se"))
        .sort("score", "gene", descending=[True, False])
    )
    with atomic(out) as draft:
        ranked.write_csv(draft, separator="\t", include_header=False)
