"""Cohorts as plain matrices, real and simulated, and the steps that all their scores share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl

import fastcal
from bench.studies.public_data import read_tsv
from fastcal.core.chunk import Floats


@dataclass(frozen=True)
class Matrices:
    """Each platform's (genes, samples) values, NaN where missing. The first platform is the reference."""

    genes: Sequence[str]
    samples: Sequence[str]
    values: Mapping[str, Floats]
    truth: Floats | None = field(default=None)

    @classmethod
    def read(cls, folder: Path, platforms: Sequence[str]) -> Self:
        """The genes and samples that all these tables have."""
        tables = {name: read_tsv(folder / f"{name}.tsv.gz") for name in platforms}
        first, *others = tables.values()
        samples = [name for name in first.columns[1:] if all(name in table for table in others)]
        complete = [table.select("gene", *samples).drop_nulls() for table in tables.values()]
        genes = sorted(set.intersection(*(set(table["gene"]) for table in complete)))
        values = [table.filter(pl.col("gene").is_in(genes)).sort("gene").drop("gene") for table in complete]
        return cls(genes, samples, {name: own.to_numpy() for name, own in zip(tables, values, strict=True)})

    def with_values(self, **values: Floats) -> Self:
        return replace(self, values={**self.values, **values})

    def only(self, *platforms: str) -> Self:
        return replace(self, values={name: self.values[name] for name in platforms})

    def hiding(self, **samples: Sequence[int]) -> Self:
        """Without these samples on each named platform."""
        values = {name: self.values[name].copy() for name in samples}
        for name, hidden in samples.items():
            values[name][:, hidden] = np.nan
        return self.with_values(**values)

    def tables(self) -> dict[str, pl.DataFrame]:
        """A table has no row or column that is wholly missing."""
        tables = {}
        for name, values in self.values.items():
            seen = ~np.isnan(values)
            rows, columns = seen.any(axis=1), seen.any(axis=0)
            table = pl.DataFrame(
                values[rows][:, columns], np.array(self.samples)[columns].tolist(), orient="row"
            )
            tables[name] = table.insert_column(0, pl.Series("gene", np.array(self.genes)[rows]))
        return tables

    def calibrate(self, **options: object) -> fastcal.Result:
        defaults = {} if "using" in options else {"model": "cohort", "reference": next(iter(self.values))}
        return fastcal.calibrate(self.tables(), **defaults | options)

    def matrix(self, table: pl.DataFrame) -> Floats:
        """A result's gene-by-sample table, in this order."""
        rows = pl.DataFrame({"gene": self.genes}).join(table, on="gene", how="left", maintain_order="left")
        return rows.select(self.samples).to_numpy().astype(float)


def centred(values: Floats) -> Floats:
    return values - np.nanmean(values, axis=1, keepdims=True)


def less_lines(values: Floats, means: Floats) -> Floats:
    """Each column less its least-squares line on the genes' `means`."""
    basis = np.column_stack([np.ones(len(means)), means])
    return values - basis @ (np.linalg.pinv(basis) @ values)


def simulated(
    n_genes: int,
    n_samples: int,
    seed: int,
    *,
    n_panel: int | None = None,
    noise: Sequence[float] = (0.2, 0.3, 0.25),
    shift: Floats | float = 0.0,
) -> Matrices:
    """qPCR of the first `n_panel` genes, an array and RNA-Seq. Each gene has its own parameters.

    Each sample has its own loading on each platform. `shift` is added to the true levels.
    """
    random = np.random.default_rng(seed)
    shape = (n_genes, n_samples)
    height, spread = random.normal(0, 3, (n_genes, 1)), random.lognormal(np.log(0.6), 0.4, (n_genes, 1))
    change = centred(spread * random.normal(size=shape) + shift)
    values = {}
    for name, intercept, slope, typical_noise in zip(
        ("qpcr", "microarray", "rnaseq"), (0, 8, 5), (1, 0.7, 1.1), noise, strict=True
    ):
        own_slope = 1 if name == "qpcr" else slope * random.lognormal(0, 0.25, (n_genes, 1))
        offset, loading = random.normal(0, 0.7, (n_genes, 1)), random.normal(0, 0.3, n_samples)
        error = random.lognormal(np.log(typical_noise), 0.4, (n_genes, 1)) * random.normal(size=shape)
        values[name] = (
            intercept + slope * height + offset + own_slope * change + centred(loading[None]) + error
        )
    values["qpcr"][n_panel or n_genes // 5 :] = np.nan
    genes, samples = (
        [f"G{gene:05}" for gene in range(n_genes)],
        [f"S{sample:04}" for sample in range(n_samples)],
    )
    return Matrices(genes, samples, values, height + change)
