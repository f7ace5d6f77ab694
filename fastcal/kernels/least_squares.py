"""Weighted least squares for every gene, by a sparse LDL' factorisation whose pattern all genes share.

A symmetric matrix is (slots, genes), and `slot[a, b]` is the place of its entry. The `order[k]`-th column is
eliminated k-th, when it still meets the columns `below[starts[k] : starts[k + 1]]`. Genes are innermost.
"""

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.jit import kernel, subroutine

# A column that keeps less than this of its squared length, over a gene's rows, follows from the others.
DEPENDENT = 1e-9
# The sums of this many genes stay in the cache while the rows go by.
_GENES_IN_CACHE = 1000


@subroutine
def _add_product(total: Floats, sign: float, first: Floats, second: Floats) -> None:
    for gene in range(len(total)):
        total[gene] += sign * first[gene] * second[gene]


@kernel
def add_rows(
    rows: Integers,
    design: Floats,
    level: Floats,
    centre: Floats,
    weight: Floats,
    share: Floats,
    share_of: Integers,
    slot: Integers,
    sums: Floats,
    count: Floats,
) -> None:
    """Add the `rows` to [X y]'W[X y], where y is `level` less `centre`. A NaN is left out.

    `level` and `weight` are (rows, genes). No rows of `weight` mean equal weights. Where `share_of` a column
    is not -1, its entries are multiplied by that table of `share` (tables, rows, genes).
    """
    (n_rows, n_columns), n_genes = design.shape, level.shape[1]
    used, n_used = np.empty((n_rows, n_columns + 1), np.int64), np.zeros(n_rows, np.int64)
    most = 0
    for row in rows:
        for column in range(n_columns + 1):
            used[row, n_used[row]] = column
            n_used[row] += column == n_columns or design[row, column] != 0
        most = max(most, n_used[row])
    buffers = np.empty((most + 2, _GENES_IN_CACHE))
    for low in range(0, n_genes, _GENES_IN_CACHE):
        high = min(low + _GENES_IN_CACHE, n_genes)
        size, middle, counts = high - low, centre[low:high], count[low:high]
        w, weighted = buffers[most][:size], buffers[most + 1][:size]
        for row in rows:
            own, y = level[row][low:high], buffers[n_used[row] - 1][:size]
            for gene in range(size):
                departure = own[gene] - middle[gene]
                w[gene] = 1.0 if departure == departure else 0.0
                y[gene] = departure if departure == departure else 0.0
            if len(weight):
                given = weight[row][low:high]
                for gene in range(size):
                    w[gene] = given[gene] if (w[gene] > 0) & (given[gene] > 0) else 0.0
            for gene in range(size):
                counts[gene] += 1.0 if w[gene] > 0 else 0.0
            for a in range(n_used[row] - 1):
                x, entry, table = buffers[a][:size], design[row, used[row, a]], share_of[used[row, a]]
                if table < 0:
                    for gene in range(size):
                        x[gene] = entry
                else:
                    part = share[table, row][low:high]
                    for gene in range(size):
                        x[gene] = entry * part[gene]
            for a in range(n_used[row]):
                x = buffers[a][:size]
                for gene in range(size):
                    weighted[gene] = w[gene] * x[gene]
                for b in range(a + 1):
                    _add_product(sums[slot[used[row, a], used[row, b]]][low:high], 1.0, weighted, buffers[b])


@kernel
def factorise(matrix: Floats, slot: Integers, order: Integers, starts: Integers, below: Integers) -> None:
    """Overwrite `matrix` with L, and its diagonal with 1 / D, which is 0 for a dependent column."""
    n_genes = matrix.shape[1]
    least, scaled = np.empty((len(order), n_genes)), np.empty(n_genes)
    for k, pivot in enumerate(order):
        for gene in range(n_genes):
            least[k, gene] = DEPENDENT * matrix[slot[pivot, pivot], gene]
    for k, pivot in enumerate(order):
        inverse, others = matrix[slot[pivot, pivot]], below[starts[k] : starts[k + 1]]
        for gene in range(n_genes):
            inverse[gene] = 1 / inverse[gene] if inverse[gene] > least[k, gene] else 0.0
        for a in range(len(others)):
            entry = matrix[slot[others[a], pivot]]
            for gene in range(n_genes):
                scaled[gene] = entry[gene] * inverse[gene]
            for b in range(a, len(others)):
                _add_product(matrix[slot[others[a], others[b]]], -1.0, scaled, matrix[slot[others[b], pivot]])
            for gene in range(n_genes):
                entry[gene] = scaled[gene]


@kernel
def substitute(
    factor: Floats, slot: Integers, order: Integers, starts: Integers, below: Integers, vector: Floats
) -> None:
    """Overwrite the right-hand side `vector` (columns, genes) with the solution."""
    for k, pivot in enumerate(order):
        own, inverse = vector[pivot], factor[slot[pivot, pivot]]
        for other in below[starts[k] : starts[k + 1]]:
            _add_product(vector[other], -1.0, factor[slot[other, pivot]], own)
        for gene in range(len(own)):
            own[gene] *= inverse[gene]
    for k in range(len(order) - 1, -1, -1):
        for other in below[starts[k] : starts[k + 1]]:
            _add_product(vector[order[k]], -1.0, factor[slot[other, order[k]]], vector[other])


@kernel
def selected_inverse(
    factor: Floats, slot: Integers, order: Integers, starts: Integers, below: Integers, inverse: Floats
) -> None:
    """Add to `inverse` the entries of the matrix's inverse that have a slot (Takahashi's recursion)."""
    for k in range(len(order) - 1, -1, -1):
        pivot, others = order[k], below[starts[k] : starts[k + 1]]
        diagonal = inverse[slot[pivot, pivot]]
        for gene in range(len(diagonal)):
            diagonal[gene] = factor[slot[pivot, pivot], gene]
        for a in others:
            entry = inverse[slot[a, pivot]]
            for b in others:
                _add_product(entry, -1.0, inverse[slot[a, b]], factor[slot[b, pivot]])
            _add_product(diagonal, -1.0, entry, factor[slot[a, pivot]])


@kernel
def project(values: Floats, typical: Floats, weights: Floats, sums: Floats) -> None:
    """Add `weights` (columns, rows) times the departures from `typical`, which are 0 where missing."""
    for row in range(len(values)):
        own = values[row]
        for column in range(len(weights)):
            total, weight = sums[column], weights[column, row]
            for gene in range(len(own) if weight else 0):
                total[gene] += 0.0 if np.isnan(own[gene]) else weight * (own[gene] - typical[gene])
