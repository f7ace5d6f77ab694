"""The moments of samples that were run in the same batches."""

import numpy as np

from fastcal.core.chunk import Floats
from fastcal.kernels.jit import kernel, subroutine


@kernel
def add_runs(values: Floats, least: Floats, sums: Floats) -> None:
    """Add one sample's `values` (runs, genes) to `sums` (1 + runs, 3, genes): counts, sums and squares.

    The first are of the runs' mean, for the genes that the `least` number of runs saw. The others, which a
    single run may lack, are of each run less that mean.
    """
    n_runs, n_genes = values.shape
    mean, count = np.empty(n_genes), np.empty(n_genes)
    for run in range(n_runs):
        own = values[run]
        for gene in range(n_genes):
            value = own[gene]
            mean[gene] = (mean[gene] if run else 0.0) + (0.0 if np.isnan(value) else value)
            count[gene] = (count[gene] if run else 0.0) + (0.0 if np.isnan(value) else 1.0)
    for gene in range(n_genes):
        mean[gene] = mean[gene] / count[gene] if count[gene] >= least[gene] else np.nan
        count[gene] = 0.0
    _add_differences(mean, count, sums[0])
    for run in range(len(sums) - 1):
        _add_differences(values[run], mean, sums[1 + run])


@subroutine
def _add_differences(values: Floats, centre: Floats, sums: Floats) -> None:
    count, total, squares = sums[0], sums[1], sums[2]
    for gene in range(len(values)):
        difference = values[gene] - centre[gene]
        count[gene] += 0.0 if np.isnan(difference) else 1.0
        total[gene] += 0.0 if np.isnan(difference) else difference
        squares[gene] += 0.0 if np.isnan(difference) else difference * difference
