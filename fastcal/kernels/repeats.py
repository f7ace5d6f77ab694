"""The moments of samples that were run in the same batches."""

import numpy as np

from fastcal.core.chunk import Floats
from fastcal.kernels.jit import kernel

# Few enough genes that their means stay in the fastest cache from one loop to the next.
_TILE = 1000


@kernel
def add_runs(values: Floats, least: Floats, sums: Floats) -> None:
    """Add one sample's `values` (runs, genes) to `sums` (1 + runs, 3, genes): counts, sums and squares.

    The first are of the runs' mean, for the genes that the `least` number of runs saw. The others, which a
    single run may lack, are of each run less that mean.
    """
    n_runs, n_genes = values.shape
    mean, count = np.empty(_TILE), np.empty(_TILE)
    for start in range(0, n_genes, _TILE):
        tile = slice(start, start + _TILE)
        needed = least[tile]
        for gene in range(len(needed)):
            mean[gene], count[gene] = 0.0, 0.0
        for run in range(n_runs):
            own = values[run][tile]
            for gene in range(len(own)):
                mean[gene] += 0.0 if np.isnan(own[gene]) else own[gene]
                count[gene] += 0.0 if np.isnan(own[gene]) else 1.0
        for gene in range(len(needed)):
            mean[gene] = mean[gene] / count[gene] if count[gene] >= needed[gene] else np.nan
        for row in range(len(sums)):
            own = values[row - 1][tile]
            counts, total, squares = sums[row, 0][tile], sums[row, 1][tile], sums[row, 2][tile]
            for gene in range(len(own)):
                term = own[gene] - mean[gene] if row else mean[gene]
                counts[gene] += 0.0 if np.isnan(term) else 1.0
                total[gene] += 0.0 if np.isnan(term) else term
                squares[gene] += 0.0 if np.isnan(term) else term * term
