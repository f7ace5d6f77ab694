"""The benchmarks' cohort in memory."""

from dataclasses import dataclass

import numpy as np

# Intercept, slope, error variance and share of the genes. The first three are the paper's first setting.
_PLATFORMS = [(0, 1, 0.8, 0.025), (9, 0.75, 1.2, 0.6), (5, 1, 1, 1), (7, 0.8, 1.1, 0.6), (4, 1.1, 0.9, 1)]


@dataclass(frozen=True)
class Arrays:
    """Per platform, `values` (samples, rows) and each row's gene."""

    values: list[np.ndarray]
    genes: list[np.ndarray]
    n_genes: int

    def aligned(self, rows: np.ndarray) -> np.ndarray:
        """(samples, platforms, rows) for the genes in `rows`."""
        dense = np.full((len(self.values[0]), len(self.values), len(rows)), np.nan)
        for place, (matrix, genes) in enumerate(zip(self.values, self.genes, strict=True)):
            _, theirs, ours = np.intersect1d(rows, genes, return_indices=True)
            dense[:, place, theirs] = matrix[:, ours]
        return dense


def make_arrays(
    n_samples: int, n_genes: int = 20_000, n_platforms: int = 3, *, floor: bool = False
) -> Arrays:
    """Nested gene sets, each platform's rows in an order of its own, and 2% of the values missing."""
    random = np.random.default_rng(0)
    truth = random.normal(0, 5, n_genes) + random.normal(0, 0.5, (n_samples, n_genes))
    nesting, values, genes = random.permutation(n_genes), [], []
    for intercept, slope, variance, share in _PLATFORMS[:n_platforms]:
        genes.append(random.permutation(nesting[: round(share * n_genes)]))
        matrix = intercept + slope * truth.take(genes[-1], axis=1)
        if floor and share == 0.6:
            matrix = np.logaddexp2(6, matrix)
        matrix += random.normal(0, np.sqrt(variance), matrix.shape)
        values.append(np.where(random.random(matrix.shape) < 0.02, np.nan, matrix))
    return Arrays(values, genes, n_genes)
