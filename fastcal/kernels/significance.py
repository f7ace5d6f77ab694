"""Batched z-tests, and Benjamini-Hochberg q-values."""

import math

import numpy as np

from fastcal.batch import Floats, Integers
from fastcal.kernels.jit import kernel


@kernel
def z_test(
    level: Floats,
    se: Floats,
    first: Integers,
    second: Integers,
    differences: Floats,
    errors: Floats,
    statistics: Floats,
    p_values: Floats,
) -> None:
    """For pairs of rows, write the difference, its standard error, z and the two-sided p: (pairs, genes)."""
    for pair in range(len(first)):
        a, b = first[pair], second[pair]
        difference, error, statistic, p_value = (
            differences[pair],
            errors[pair],
            statistics[pair],
            p_values[pair],
        )
        for gene in range(level.shape[1]):
            difference[gene] = level[a, gene] - level[b, gene]
        for gene in range(level.shape[1]):
            error[gene] = math.sqrt(se[a, gene] ** 2 + se[b, gene] ** 2)
        for gene in range(level.shape[1]):
            statistic[gene] = difference[gene] / error[gene]
        for gene in range(level.shape[1]):
            p_value[gene] = math.erfc(abs(statistic[gene]) * math.sqrt(0.5))


@kernel
def _step_up(p_value: Floats, keys: Integers, index_mask: int, q_value: Floats) -> None:
    order, ranked = np.empty(len(keys), np.uint32), np.empty(len(keys))
    tested = 0
    for key in keys:
        gene = np.uint32(key & index_mask)
        value = p_value[gene]
        if np.isnan(value):
            q_value[gene] = np.nan
            continue
        # The keys lost their last bits, so near ties may be out of order.
        place = tested
        while place > 0 and ranked[place - 1] > value:
            order[place], ranked[place] = order[place - 1], ranked[place - 1]
            place -= 1
        order[place], ranked[place] = gene, value
        tested += 1
    smallest = 1.0
    for place in range(tested - 1, -1, -1):
        smallest = min(smallest, ranked[place] * tested / (place + 1))
        q_value[order[place]] = smallest


def benjamini_hochberg(p_values: Floats, out: Floats | None = None) -> Floats:
    """The q-values of each row of (comparisons, genes), over its genes that are not NaN."""
    q_values = np.empty(p_values.shape) if out is None else out
    genes = np.arange(p_values.shape[1])
    index_mask = (1 << len(genes).bit_length()) - 1
    for p_value, q_value in zip(np.ascontiguousarray(p_values), q_values, strict=True):
        # Positive floats sort like their bits. With the gene in the last bits, NumPy's vectorised sort
        # stands in for an argsort, which is several times slower.
        keys = p_value.view(np.int64) & ~index_mask
        keys |= genes
        keys.sort()
        _step_up(p_value, keys, index_mask, q_value)
    return q_values
