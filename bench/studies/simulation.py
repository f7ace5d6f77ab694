"""A cohort of any design, with its truth: panels, bridges, counts, replicates and batches."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

import fastcal
from bench.studies.cohort_data import Matrices
from fastcal.core.chunk import Booleans, Floats, Integers


class Simulation:
    """Draw the samples, alter `change` as the design asks, `measure` on each platform, and `calibrate`.

    A true level is `baseline` (genes, 1) plus `change` (genes, samples). The first platform is the reference.
    """

    def __init__(self, seed: int, n_genes: int, **group_sizes: int) -> None:
        self.random = np.random.default_rng(seed)
        self.groups = np.repeat(list(group_sizes), list(group_sizes.values()))
        self.genes = [f"G{gene:05}" for gene in range(n_genes)]
        self.samples = [f"S{sample:04}" for sample in range(len(self.groups))]
        self.baseline = self.random.normal(5, 2, (n_genes, 1))
        self.spread = self._by_gene(0.6, 0.4)
        self.change = self.spread * self.random.normal(size=(n_genes, len(self.groups)))
        self.values: dict[str, Floats] = {}
        self.sheets: dict[str, pl.DataFrame] = {}
        self.slopes: dict[str, Floats] = {}
        self.offsets: dict[str, Floats] = {}
        self.noises: dict[str, Floats] = {}

    @property
    def truth(self) -> Floats:
        return self.baseline + self.change

    def members(self, *groups: str) -> Integers:
        return np.flatnonzero(np.isin(self.groups, groups))

    def some_genes(self, share: float, among: int | None = None) -> Booleans:
        """A random share of the genes, or of the first `among`."""
        among = among or len(self.genes)
        return np.isin(np.arange(len(self.genes)), self.random.permutation(among)[: round(share * among)])

    def plant(self, genes: Booleans, size: ArrayLike, *, both_ways: bool = False) -> Floats:
        """Change these genes in the group x. Returns every gene's change."""
        signs = self.random.choice([-1, 1], len(genes)) if both_ways else 1
        planted = genes * signs * np.ravel(size)
        self.change[:, self.members("x")] += planted[:, None]
        return planted

    def measure(
        self,
        name: str,
        samples: Sequence[int] | None = None,
        *,
        n_genes: int | None = None,
        intercept: float = 0.0,
        slope: float = 1.0,
        slope_sd: float = 0.2,
        noise: float = 0.23,
        sample_noise: float = 0.0,
        loading: float = 0.3,
        batches: Sequence[object] | None = None,
        batch_sd: float = 0.0,
    ) -> None:
        """Add a platform with a column for each of `samples`, which may repeat, and the first `n_genes`.

        Each gene has its own offset, slope and noise. `slope_sd` is the spread of the log slopes.
        `sample_noise` is noise that a sample's columns share. `batches` gives each column's batch.
        """
        samples = np.arange(len(self.samples)) if samples is None else np.asarray(samples)
        batches = np.full(len(samples), name) if batches is None else np.asarray(batches).astype(str)
        batch_names, batch = np.unique(batches, return_inverse=True)
        normal, height = self.random.normal, len(self.genes)
        own_slope = self._by_gene(slope, slope_sd) if self.values else np.ones((height, 1))
        offset = intercept + slope * self.baseline + normal(0, 0.7, (height, 1))
        scatter = self._by_gene(1, 0.3)
        values = (
            offset
            + own_slope * self.change[:, samples]
            + normal(0, loading, len(samples))
            + normal(0, batch_sd, (height, len(batch_names)))[:, batch]
            + scatter * normal(0, sample_noise, self.change.shape)[:, samples]
            + scatter * normal(0, noise, (height, len(samples)))
        )
        self.values[name] = values[:n_genes]
        self.slopes[name], self.offsets[name] = own_slope.ravel(), offset.ravel()
        self.noises[name] = scatter.ravel() * np.hypot(noise, sample_noise)
        self.sheets[name] = pl.DataFrame(
            {
                "column": [f"{name}_{column:04}" for column in range(len(samples))],
                "sample": np.array(self.samples)[samples],
                "group": self.groups[samples],
                "batch": batches,
                "scale": "log2",
            }
        )

    def count(self, name: str, library_size: int) -> None:
        """Take a platform's values as log2 counts per million, and draw the reads."""
        self.values[name] = self.random.poisson(2 ** self.values[name] * library_size / 1e6).astype(float)
        self.sheets[name] = self.sheets[name].with_columns(scale=pl.lit("counts"), library_size=library_size)

    def tables(self) -> dict[str, pl.DataFrame]:
        return {
            name: table_of(values, self.genes[: len(values)], self.sheets[name]["column"])
            for name, values in self.values.items()
        }

    def calibrate(
        self, tables: Mapping[str, pl.DataFrame] | None = None, **options: object
    ) -> fastcal.Result:
        tables = tables or self.tables()
        columns = [name for table in tables.values() for name in table.columns]
        sheet = pl.concat(self.sheets.values(), how="diagonal").filter(pl.col("column").is_in(columns))
        if "batch" not in options:
            sheet = sheet.drop("batch")
        defaults = {} if "using" in options else {"model": "cohort", "reference": next(iter(tables))}
        return fastcal.calibrate(tables, samples=sheet, **defaults | options)

    def compare(self, result: fastcal.Result, **options: object) -> pl.DataFrame:
        """The group x against the group y, in the genes' order."""
        return result.compare("x", "y", by="group", **options).sort("gene")

    def matrix(self, table: pl.DataFrame) -> Floats:
        return Matrices(self.genes, self.samples, {}).matrix(table)

    def _by_gene(self, typical: float, log_sd: float) -> Floats:
        return self.random.lognormal(np.log(typical), log_sd, (len(self.genes), 1))


def table_of(values: Floats, genes: Sequence[str], columns: Sequence[str]) -> pl.DataFrame:
    return pl.DataFrame(values, list(columns), orient="row").insert_column(0, pl.Series("gene", genes))
