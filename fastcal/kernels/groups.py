"""The group test's passes over the samples, and its linear model for each gene."""

import numpy as np
from numpy.typing import NDArray

from fastcal.batch import Floats, Integers
from fastcal.kernels.jit import kernel

# A column of the design that keeps less than this of its length, for a gene's samples, adds nothing.
_DEPENDENT = 1e-10


@kernel
def _add(values: Floats, count: Floats, total: Floats) -> None:
    for gene in range(len(values)):
        value = values[gene]
        count[gene] += 0.0 if np.isnan(value) else 1.0
        total[gene] += 0.0 if np.isnan(value) else value


@kernel
def tally_readings(
    readings: tuple[Floats, ...], positions: tuple[Integers, ...], side: Integers, n_genes: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Counts and sums of readings by each sample's `side`, and then of pairs of channels.

    The first two are (2, channels, genes). The others are (channels, channels, genes), and below the diagonal
    are of the row's reading minus the column's.
    """
    size = len(readings)
    seen, totals = np.zeros((2, size, n_genes)), np.zeros((2, size, n_genes))
    counts, sums = np.zeros((size, size, n_genes)), np.zeros((size, size, n_genes))
    aligned, difference = np.full((size, n_genes), np.nan), np.empty(n_genes)
    for sample in range(len(side)):
        for a in range(size):
            source, genes, own = readings[a][sample], positions[a], aligned[a]
            for row in range(len(genes)):
                own[genes[row]] = source[row]
            _add(own, seen[side[sample], a], totals[side[sample], a])
            for b in range(a):
                for gene in range(n_genes):
                    difference[gene] = own[gene] - aligned[b, gene]
                _add(difference, counts[a, b], sums[a, b])
    return seen, totals, counts, sums


@kernel
def recombine(
    readings: tuple[Floats, ...],
    positions: tuple[Integers, ...],
    side: Integers,
    weights: Floats,
    offsets: Floats,
) -> Floats:
    """Weighted means (samples, genes) of the readings less their side's `offsets` (2, channels, genes)."""
    levels, totals = np.zeros((len(readings[0]), weights.shape[1])), np.zeros(weights.shape[1])
    for sample in range(len(levels)):
        level = levels[sample]
        for channel in range(len(readings)):
            source, genes, weight, offset = (
                readings[channel][sample],
                positions[channel],
                weights[channel],
                offsets[side[sample], channel],
            )
            for row in range(len(genes)):
                gene, present = genes[row], not np.isnan(source[row])
                level[gene] += weight[gene] * (source[row] - offset[gene]) if present else 0.0
                totals[gene] += weight[gene] if present else 0.0
        for gene in range(len(totals)):
            level[gene] /= totals[gene]
            totals[gene] = 0.0
    return levels


@kernel
def project(levels: Floats, centre: Floats, basis: Floats) -> tuple[Floats, NDArray[np.uint8]]:
    """Sums over samples of the centred levels times each column of `basis`, then of their squares.

    Returns (columns + 1, genes), and (samples / 8, genes) with a bit set for each missing level.
    """
    n_samples, n_genes = levels.shape
    sums, centred = np.zeros((basis.shape[1] + 1, n_genes)), np.zeros(n_genes)
    missing = np.zeros(((n_samples + 7) // 8, n_genes), np.uint8)
    for sample in range(n_samples):
        level, bits, bit = levels[sample], missing[sample // 8], np.uint8(1 << sample % 8)
        for gene in range(n_genes):
            centred[gene] = 0.0 if np.isnan(level[gene]) else level[gene] - centre[gene]
        for gene in range(n_genes):
            bits[gene] |= bit if np.isnan(level[gene]) else np.uint8(0)
        for column in range(basis.shape[1]):
            total, factor = sums[column], basis[sample, column]
            for gene in range(n_genes):
                total[gene] += factor * centred[gene]
        squares = sums[-1]
        for gene in range(n_genes):
            squares[gene] += centred[gene] ** 2
    return sums, missing


@kernel
def _cross_products(basis: Floats, missing: NDArray[np.uint8], gram: Floats) -> int:
    """The identity less the missing samples' share. Returns how many they are."""
    size, count = basis.shape[1], 0
    for byte in range(len(missing)):
        for bit in range(8 if missing[byte] else 0):
            if missing[byte] >> bit & 1:
                row = basis[8 * byte + bit]
                for a in range(size):
                    for b in range(a + 1):
                        gram[a, b] = (gram[a, b] if count else (1.0 if a == b else 0.0)) - row[a] * row[b]
                count += 1
    return count


@kernel
def solve_genes(sums: Floats, missing: NDArray[np.uint8], basis: Floats) -> Floats:
    """Least squares on an orthonormal `basis`, from (genes, ...) arrays of what `project` returns.

    Returns (4, genes): the last column's coefficient and its unscaled standard error, the residual sum of
    squares and its degrees of freedom. Columns that follow from earlier ones are left out.
    """
    size = basis.shape[1]
    fits, gram, reduced = np.full((4, len(sums)), np.nan), np.zeros((size, size)), np.zeros(size)
    for gene in range(len(sums)):
        n_missing = _cross_products(basis, missing[gene], gram)
        residual, rank, pivot = sums[gene, size], 0, 1.0
        for a in range(size):
            reduced[a] = sums[gene, a]
            if n_missing:
                for b in range(a + 1):
                    total = gram[a, b]
                    for k in range(b):
                        total -= gram[a, k] * gram[b, k]
                    if b < a:
                        gram[a, b] = total / gram[b, b] if gram[b, b] else 0.0
                        reduced[a] -= gram[a, b] * reduced[b]
                    else:
                        gram[a, a] = pivot = np.sqrt(total) if total > _DEPENDENT else 0.0
                reduced[a] = reduced[a] / pivot if pivot else 0.0
            residual -= reduced[a] ** 2
            rank += pivot > 0
        if pivot:
            fits[0, gene], fits[1, gene] = reduced[size - 1] / pivot, 1 / pivot
        fits[2, gene], fits[3, gene] = max(residual, 0.0), len(basis) - n_missing - rank
    return fits
