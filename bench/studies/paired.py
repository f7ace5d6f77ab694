"""The paired test on MAQC, where C and D are mixtures of A and B."""

import numpy as np
import polars as pl

from bench.markdown import print_table
from bench.studies.public_data import Maqc


def mixtures(maqc: Maqc, array: str) -> tuple[int, int, float]:
    """The z-test's and the paired test's calls in C against D, and the latter's agreement with SOLiD."""
    result = maqc(microarray=array)
    by_z, paired = (result.compare("C", "D", test=test).filter("significant") for test in ("z", "paired"))
    both = paired.join(maqc.raw_change("rnaseq_solid"), on="gene")
    return by_z.height, paired.height, (both["log2_fold_change"].sign() == both["rnaseq_solid"].sign()).mean()


def false_calls(maqc: Maqc, array: str) -> int:
    """The most calls between replicates 1 and 2, and 3 and 4, of any one sample."""
    half = (pl.col("replicate") > 2).cast(pl.Int8).cast(pl.String)
    result = maqc(
        microarray=array,
        samples=maqc.sheet().filter(pl.col("replicate") <= 4).with_columns(pl.col("sample") + half),
    )
    return max(
        result.compare(f"{sample}0", f"{sample}1", test="paired")["significant"].sum() for sample in "ABCD"
    )


def held_out_errors(
    maqc: Maqc, array: str, fit_range: tuple[float, float] | None = None
) -> tuple[float, ...]:
    """RMSE from held-out TaqMan changes: of the paired test, the difference of levels, and raw RNA-Seq."""
    taqman, folds = maqc.table("taqman"), []
    for fold in range(5):
        held_out = np.arange(taqman.height) % 5 == fold
        result = maqc(taqman.filter(~held_out), array, fit_range=fit_range)
        changes = {test: result.compare("A", "B", test=test)["log2_fold_change"] for test in ("paired", "z")}
        folds.append(
            result.levels().select("gene", **changes).join(taqman.filter(held_out), on="gene", how="semi")
        )
    table = (
        pl.concat(folds)
        .drop_nulls()
        .join(maqc.raw_change("taqman"), on="gene")
        .join(maqc.raw_change("rnaseq_hiseq"), on="gene")
    )
    return table.select(((pl.col("paired", "z", "rnaseq_hiseq") - pl.col("taqman")) ** 2).mean().sqrt()).row(
        0
    )


def run(maqc: Maqc) -> None:
    print_table(
        "The paired test at FDR 0.05",
        [
            "Array",
            "C against D, z-test",
            "C against D, paired",
            "With SOLiD's sign",
            "Between replicates",
            "RMSE, paired",
            "RMSE, levels",
            "RMSE, raw RNA-Seq",
        ],
        (
            [array, *mixtures(maqc, array), false_calls(maqc, array), *held_out_errors(maqc, array)]
            for array in ("agilent", "illumina")
        ),
    )
