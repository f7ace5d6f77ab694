"""Chunked z-tests, and Benjamini-Hochberg q-values."""

import math

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.elementary import erfc_positive
from fastcal.kernels.jit import kernel, subroutine

# The sort is most of Benjamini-Hochberg, and NumPy's takes up to four times as long as this radix sort.
# An entry of it holds a key of three 11-bit digits above a gene of 30 bits.
_N_DIGITS, _DIGIT_BITS, _GENE_BITS = 3, 11, 30
_DIGIT_MASK, _GENE_MASK = (1 << _DIGIT_BITS) - 1, (1 << _GENE_BITS) - 1
_KEY_MASK = (1 << _N_DIGITS * _DIGIT_BITS) - 1
# The top two bits of a float from 0 to 1 are zero, so the leading key is bits 29 to 61.
_LEADING_FROM = np.int64(29)
# Past this many moves a gene, a second radix sort is cheaper than going on with an insertion sort.
_MOVES_PER_GENE = 8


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
        difference, error = differences[pair], errors[pair]
        statistic, p_value = statistics[pair], p_values[pair]
        for gene in range(level.shape[1]):
            difference[gene] = level[a, gene] - level[b, gene]
        for gene in range(level.shape[1]):
            error[gene] = math.sqrt(se[a, gene] ** 2 + se[b, gene] ** 2)
        for gene in range(level.shape[1]):
            statistic[gene] = difference[gene] / error[gene]
        for gene in range(level.shape[1]):
            p_value[gene] = erfc_positive(abs(statistic[gene]) * math.sqrt(0.5))


@subroutine
def _sort_by_bits(bits: Integers, order: Integers, spare: Integers, lowest: np.int64) -> None:
    """A stable radix sort of the genes in `order` by 33 bits from `lowest` up. The result is in `spare`."""
    counts = np.zeros((_N_DIGITS, _DIGIT_MASK + 1), np.uint32)
    for place in range(len(order)):
        gene = order[place] & _GENE_MASK
        key = (bits[np.uint64(gene)] >> lowest) & _KEY_MASK
        order[place] = (key << _GENE_BITS) | gene
        for digit in range(_N_DIGITS):
            counts[digit, np.uint64((key >> (_DIGIT_BITS * digit)) & _DIGIT_MASK)] += 1
    for digit in range(_N_DIGITS):
        starts, total = counts[digit], 0
        for value in range(len(starts)):
            starts[value], total = total, total + starts[value]
        for entry in order:
            bucket = np.uint64((entry >> (_GENE_BITS + _DIGIT_BITS * digit)) & _DIGIT_MASK)
            spare[starts[bucket]] = entry
            starts[bucket] += 1
        order, spare = spare, order


@subroutine
def _insertion_sort(p_value: Floats, order: Integers, ranked: Floats) -> bool:
    """Finish an order that is nearly right, and write the values in it. Gives up if it is far from right."""
    budget = _MOVES_PER_GENE * len(order)
    for end in range(len(order)):
        gene, place = order[end] & _GENE_MASK, end
        value = p_value[np.uint64(gene)]
        while place > 0 and ranked[place - 1] > value:
            order[place], ranked[place] = order[place - 1], ranked[place - 1]
            place -= 1
        order[place], ranked[place] = gene, value
        budget -= end - place
        if budget < 0:
            return False
    return True


@kernel
def step_up(p_values: Floats, q_values: Floats) -> None:
    """The loop of `benjamini_hochberg`."""
    size = p_values.shape[1]
    genes, sorted_genes, ranked = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    for row in range(len(p_values)):
        p_value, q_value, tested = p_values[row], q_values[row], 0
        for gene in range(size):
            genes[np.uint64(tested)], q_value[gene] = gene, np.nan
            tested += not np.isnan(p_value[gene])
        # Positive floats sort like their bits, and the leading ones seldom leave more than a few ties.
        bits, order, spare = p_value.view(np.int64), sorted_genes[:tested], genes[:tested]
        _sort_by_bits(bits, spare, order, _LEADING_FROM)
        if not _insertion_sort(p_value, order, ranked):
            _sort_by_bits(bits, order, spare, np.int64(0))
            _sort_by_bits(bits, spare, order, _LEADING_FROM)
            _insertion_sort(p_value, order, ranked)
        for place in range(tested):
            ranked[place] *= tested / (place + 1)
        smallest = 1.0
        for place in range(tested - 1, -1, -1):
            smallest = min(smallest, ranked[place])
            q_value[np.uint64(order[place])] = smallest


def benjamini_hochberg(p_values: Floats, out: Floats | None = None) -> Floats:
    """The q-values of each row of (comparisons, genes), over its genes that are not NaN."""
    q_values = np.empty(p_values.shape) if out is None else out
    step_up(np.ascontiguousarray(p_values), q_values)
    return q_values
