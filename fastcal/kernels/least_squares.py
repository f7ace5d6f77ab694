"""Weighted least squares for every gene, from sums that grow chunk by chunk.

Only the envelope of the cross-product matrix is kept: row `a` from column `starts[a]` to the diagonal. A
design with a column for each subject then costs little more than one without.
"""

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.jit import kernel

# A column that keeps less than this of its squared length, over a gene's samples, follows from the others.
_DEPENDENT = 1e-10
# The sums of this many genes stay in the cache while the samples go by.
_GENES_IN_CACHE = 512


@kernel
def _add_scaled(total: Floats, factor: float, values: Floats) -> None:
    for gene in range(len(values)):
        total[gene] += factor * values[gene]


@kernel
def add_samples(
    level: Floats,
    weight: Floats,
    share: Floats,
    centre: Floats,
    design: Floats,
    starts: Integers,
    cross: Floats,
    moments: Floats,
    totals: Floats,
) -> None:
    """Add samples to X'WX (`cross`), X'W[y, shares] (`moments`), and the count and y'Wy (`totals`).

    `level` and `weight` are (samples, genes), and y is `level` less `centre`. No rows of `weight` mean equal
    weights. `share` is (channels, samples, genes). The sums have the genes last.
    """
    n_samples, n_genes = level.shape
    buffers = np.empty((3, _GENES_IN_CACHE))
    for low in range(0, n_genes, _GENES_IN_CACHE):
        high = min(low + _GENES_IN_CACHE, n_genes)
        w, wy, other = buffers[0, : high - low], buffers[1, : high - low], buffers[2, : high - low]
        middle, count, squares = centre[low:high], totals[0, low:high], totals[1, low:high]
        for sample in range(n_samples):
            x, own = design[sample], level[sample, low:high]
            for gene in range(len(w)):
                y = own[gene] - middle[gene]
                w[gene] = 1.0 if y == y else 0.0
                other[gene] = y if y == y else 0.0
            _add_scaled(count, 1.0, w)
            if len(weight):
                given = weight[sample, low:high]
                for gene in range(len(w)):
                    w[gene] = given[gene] if w[gene] else 0.0
            for gene in range(len(w)):
                wy[gene] = w[gene] * other[gene]
                squares[gene] += wy[gene] * other[gene]
            first = 0
            for a in range(len(x)):
                if x[a]:
                    _add_scaled(moments[0, a, low:high], x[a], wy)
                    for b in range(starts[a], a + 1):
                        if x[b]:
                            _add_scaled(cross[first + b - starts[a], low:high], x[a] * x[b], w)
                first += a + 1 - starts[a]
            for channel in range(len(share)):
                part = share[channel, sample, low:high]
                for gene in range(len(w)):
                    other[gene] = w[gene] * part[gene] if part[gene] == part[gene] else 0.0
                for a in range(len(x)):
                    if x[a]:
                        _add_scaled(moments[1 + channel, a, low:high], x[a], other)


@kernel
def solve_genes(
    cross: Floats, moments: Floats, starts: Integers, n_tested: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Cholesky's factor L of each gene's X'WX, and the effects L^-1 X'W[y, shares]. The genes come first.

    Returns the last `n_tested` rows and columns of L, the last `n_tested` effects, the sum of squares of all
    of y's effects, and the rank. A column that follows from earlier ones has a diagonal and effects of 0.
    """
    n_genes, n_responses, size = moments.shape
    triangles = np.zeros((n_genes, n_tested, n_tested))
    tested = np.empty((n_genes, n_responses, n_tested))
    explained, rank = np.zeros(n_genes), np.zeros(n_genes)
    root, effects, untested = np.zeros((size, size)), np.zeros((n_responses, size)), size - n_tested
    for gene in range(n_genes):
        place = 0
        for a in range(size):
            for b in range(starts[a], a + 1):
                rest = cross[gene, place]
                for k in range(max(starts[a], starts[b]), b):
                    rest -= root[a, k] * root[b, k]
                if b < a:
                    root[a, b] = rest / root[b, b] if root[b, b] else 0.0
                else:
                    root[a, a] = np.sqrt(rest) if rest > _DEPENDENT * cross[gene, place] else 0.0
                place += 1
            for response in range(n_responses):
                rest = moments[gene, response, a]
                for k in range(starts[a], a):
                    rest -= root[a, k] * effects[response, k]
                effects[response, a] = rest / root[a, a] if root[a, a] else 0.0
            explained[gene] += effects[0, a] ** 2
            rank[gene] += root[a, a] > 0
        for a in range(n_tested):
            for b in range(a + 1):
                triangles[gene, a, b] = root[untested + a, untested + b]
            for response in range(n_responses):
                tested[gene, response, a] = effects[response, untested + a]
    return triangles, tested, explained, rank
