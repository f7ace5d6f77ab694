"""What an analyst would do with batches. Values are (genes, columns), and a sheet has a row a column."""

import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from fastcal.core.chunk import Booleans, Floats

TESTS = ("controls' means then limma", "ComBat then limma", "limma in one step")


def less_batch_means(values: Floats, sheet: pl.DataFrame, among: Booleans) -> Floats:
    corrected, batches = values.copy(), sheet["batch"].to_numpy()
    for batch in np.unique(batches):
        corrected[:, batches == batch] -= values[:, among & (batches == batch)].mean(axis=1, keepdims=True)
    return corrected


def centring(values: Floats, sheet: pl.DataFrame) -> Floats:
    return less_batch_means(values, sheet, np.ones(sheet.height, bool))


def controls_means(values: Floats, sheet: pl.DataFrame) -> Floats:
    """In logs, this is the ratio to the controls: the samples that are in several batches."""
    is_control = sheet.select(pl.col("batch").n_unique().over("sample") > 1).to_series()
    return less_batch_means(values, sheet, is_control.to_numpy())


def p_values(
    test: str, values: Floats, sheet: pl.DataFrame, pairs: Sequence[tuple[str, str]] = (("x", "y"),)
) -> Floats:
    """(genes, pairs of groups), by one of `TESTS`.

    ComBat is told the groups. In one step, the batch is a term and the sample a block.
    """
    method = dict(zip(TESTS, ("plain", "combat", "one_step"), strict=True))[test]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "values.txt", controls_means(values, sheet) if method == "plain" else values)
        sheet.select("sample", "group", "batch").write_csv(folder / "sheet.tsv", separator="\t")
        pl.DataFrame(pairs, ["first", "second"], orient="row").write_csv(folder / "pairs.tsv", separator="\t")
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, folder, method], check=True, capture_output=True)
        return np.loadtxt(folder / "p.txt", ndmin=2)
