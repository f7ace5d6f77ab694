"""Upper quartiles and trimmed means of M values, for which only the genes at each cut need a rank."""

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.kernels.jit import exact_inline, kernel, subroutine

# edgeR's shares to trim from each end, and its ratio under which two libraries are the same.
_RATIO_TRIM, _ABUNDANCE_TRIM = 0.3, 0.05
_NO_DIFFERENCE = 1e-6
# A value's 64 bits are looked at in digits of 11, whose tally stays in the cache.
_DIGITS = 1 << 11
_SHIFTS = (53, 42, 31, 20, 9, 0)


@exact_inline
def _digit(bits: np.int64, shift: int) -> np.uint64:
    """Of a float's bits, turned so that they sort as the floats do."""
    ordered = bits ^ (bits >> 63 | np.int64(-1) << 63)
    return np.uint64(ordered >> shift & _DIGITS - 1)


@subroutine
def _select(values: Floats, place: int) -> tuple[float, float]:
    """The value that sorting would put at `place`, and its rank from 1, which tied values share."""
    left: Integers = values.view(np.int64)
    spare, tally, n_below = np.empty_like(left), np.empty(_DIGITS, np.int32), 0
    for shift in _SHIFTS:
        tally[:] = 0
        for at in range(len(left)):
            tally[_digit(left[at], shift)] += 1
        digit = 0
        while n_below + tally[digit] <= place:
            n_below += tally[digit]
            digit += 1
        n_left = 0
        for at in range(len(left)):
            bits = spare[np.uint64(n_left)] = left[at]
            n_left += int(_digit(bits, shift) == np.uint64(digit))
        left = spare[:n_left]
    return left.view(np.float64)[0], n_below + (len(left) + 1) / 2


@subroutine
def _untrimmed(values: Floats, trim: float) -> Booleans:
    """The values whose rank is in neither end's `trim` share."""
    cut = int(len(values) * trim)
    low, low_rank = _select(values, cut)
    high, high_rank = _select(values, len(values) - 1 - cut)
    keeps_low, keeps_high = low_rank >= cut + 1, high_rank <= len(values) - cut
    kept = np.empty(len(values), np.bool_)
    for gene in range(len(values)):
        value = values[gene]
        above, below = (
            value > low or (keeps_low and value == low),
            value < high or (keeps_high and value == high),
        )
        kept[gene] = above & below
    return kept


@kernel
def upper_quartiles(counts: Floats, rows: Integers) -> Floats:
    """Of each library of `counts` (libraries, genes), among the genes in `rows`."""
    quartiles, chosen = np.zeros(len(counts)), np.empty(len(rows))
    place, quarters = divmod(3 * (len(rows) - 1), 4)
    for library in range(len(counts) if len(rows) else 0):
        for at in range(len(rows)):
            chosen[at] = counts[library, rows[at]]
        below = _select(chosen, place)[0]
        above = _select(chosen, place + 1)[0] if quarters else below
        quartiles[library] = below + (above - below) * quarters / 4
    return quartiles


@exact_inline
def _m_and_a(share: float, reference_share: float, reference_log: float) -> tuple[float, float]:
    """In edgeR's order of arithmetic, on which ties depend."""
    return np.log2(share / reference_share), (np.log2(share) + reference_log) / 2


@kernel
def log2_factors(counts: Floats, sizes: Floats, reference: Floats, reference_size: float) -> Floats:
    """Each library's mean log ratio to `reference`, over the genes of middling ratio and abundance."""
    n_genes, factors = len(reference), np.zeros(len(counts))
    ratio, abundance, weight = np.empty(n_genes), np.empty(n_genes), np.empty(n_genes)
    reference_share, reference_log = np.empty(n_genes), np.empty(n_genes)
    for gene in range(n_genes):
        reference_share[gene] = reference[gene] / reference_size
        reference_log[gene] = np.log2(reference_share[gene])
    for library in range(len(counts)):
        size, n_both, differs = sizes[library], 0, False
        for gene in range(n_genes):
            count, other = counts[library, gene], reference[gene]
            if count > 0 and other > 0:
                m, a = _m_and_a(count / size, reference_share[gene], reference_log[gene])
                ratio[n_both], abundance[n_both] = m, a
                variance = (size - count) / (size * count) + (reference_size - other) / (
                    reference_size * other
                )
                weight[n_both] = 1 / variance
                differs |= abs(m) >= _NO_DIFFERENCE
                n_both += 1
        if differs:
            factors[library] = _trimmed_mean(ratio[:n_both], abundance[:n_both], weight[:n_both])
    return factors


@subroutine
def _trimmed_mean(ratio: Floats, abundance: Floats, weight: Floats) -> float:
    by_ratio, by_abundance = _untrimmed(ratio, _RATIO_TRIM), _untrimmed(abundance, _ABUNDANCE_TRIM)
    total = total_weight = 0.0
    for gene in range(len(ratio)):
        kept = by_ratio[gene] & by_abundance[gene]
        total += weight[gene] * ratio[gene] if kept else 0.0
        total_weight += weight[gene] if kept else 0.0
    mean = total / total_weight
    # No gene is left, or one is the whole of both libraries. edgeR takes no factor then either.
    return mean if np.isfinite(mean) else 0.0
