"""The passes over the samples that put their readings on common weights."""

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.jit import kernel


@kernel
def _add(values: Floats, count: Floats, total: Floats) -> None:
    for gene in range(len(values)):
        value = values[gene]
        count[gene] += 0.0 if np.isnan(value) else 1.0
        total[gene] += 0.0 if np.isnan(value) else value


@kernel
def _tally_pair(
    first: Floats, first_genes: Integers, second: Floats, second_genes: Integers, counts: Floats, sums: Floats
) -> None:
    """Only the genes that both channels have are visited, so that a panel costs little."""
    row_of_gene = np.full(len(counts), -1)
    for row in range(len(second_genes)):
        row_of_gene[second_genes[row]] = row
    # Unsigned indices spare the check for a negative one.
    rows, other_rows, n_shared = np.empty(len(counts), np.uint32), np.empty(len(counts), np.uint32), 0
    for row in range(len(first_genes)):
        if row_of_gene[first_genes[row]] >= 0:
            rows[n_shared], other_rows[n_shared] = row, row_of_gene[first_genes[row]]
            n_shared += 1
    difference, count, total = np.empty(n_shared), np.zeros(n_shared), np.zeros(n_shared)
    for sample in range(len(first)):
        own, other = first[sample], second[sample]
        for place in range(n_shared):
            difference[place] = own[rows[place]] - other[other_rows[place]]
        _add(difference, count, total)
    for place in range(n_shared):
        counts[first_genes[rows[place]]], sums[first_genes[rows[place]]] = count[place], total[place]


@kernel
def tally_readings(
    readings: tuple[Floats, ...], positions: tuple[Integers, ...], side: Integers, n_sides: int, n_genes: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Counts and sums of readings by each sample's `side`, and then of pairs of channels.

    The first two are (sides, channels, genes). The others are (channels, channels, genes), and below the
    diagonal are of the row's reading minus the column's.
    """
    size = len(readings)
    seen, totals = np.zeros((n_sides, size, n_genes)), np.zeros((n_sides, size, n_genes))
    counts, sums = np.zeros((size, size, n_genes)), np.zeros((size, size, n_genes))
    for a in range(size):
        own, genes = readings[a], positions[a]
        count, total = np.zeros((n_sides, len(genes))), np.zeros((n_sides, len(genes)))
        for sample in range(len(side)):
            _add(own[sample], count[side[sample]], total[side[sample]])
        for at in range(n_sides):
            for row in range(len(genes)):
                seen[at, a, genes[row]], totals[at, a, genes[row]] = count[at, row], total[at, row]
        for b in range(a):
            _tally_pair(own, genes, readings[b], positions[b], counts[a, b], sums[a, b])
    return seen, totals, counts, sums


@kernel
def project(readings: Floats, typical: Floats, weights: Floats) -> Floats:
    """`weights` (columns, samples) times the departures from `typical`, which are 0 where missing."""
    sums = np.zeros((len(weights), len(typical)))
    for sample in range(len(readings)):
        own = readings[sample]
        for column in range(len(weights)):
            total, weight = sums[column], weights[column, sample]
            for row in range(len(own)):
                total[row] += 0.0 if np.isnan(own[row]) else weight * (own[row] - typical[row])
    return sums


@kernel
def _weigh(readings: Floats, tested: Floats, by_row: Floats, value: Floats, weight: Floats) -> None:
    """Fill in the weighted `value` and the `weight` of a sample's readings, or 0 for a missing one."""
    usual, bias = by_row[0], by_row[1]
    for row in range(len(readings)):
        value[row] = readings[row] - bias[row]
    for column in range(len(tested)):
        offset, amount = by_row[2 + column], tested[column]
        for row in range(len(readings) if amount else 0):
            value[row] -= amount * offset[row]
    for row in range(len(readings)):
        own, present = usual[row], not np.isnan(readings[row])
        weighted = own * value[row]
        value[row], weight[row] = weighted if present else 0.0, own if present else 0.0


@kernel
def recombine(
    readings: tuple[Floats, ...],
    positions: tuple[Integers, ...],
    tested: Floats,
    weights: Floats,
    biases: Floats,
    offsets: Floats,
) -> Floats:
    """Weighted means (samples, genes) of the readings, less `biases` and less `tested` times `offsets`.

    `weights` and `biases` are (channels, genes), `tested` is (samples, columns), and `offsets` is (columns,
    channels, genes).
    """
    n_genes = weights.shape[1]
    # Each channel's weights, biases and offsets in the order of its rows, for arithmetic in vectors.
    by_row = np.empty((len(readings), 2 + len(offsets), n_genes))
    for channel in range(len(readings)):
        genes = positions[channel]
        for row in range(len(genes)):
            by_row[channel, 0, row] = weights[channel, genes[row]]
            by_row[channel, 1, row] = biases[channel, genes[row]]
            for column in range(len(offsets)):
                by_row[channel, 2 + column, row] = offsets[column, channel, genes[row]]

    levels, sums, totals = np.empty((len(tested), n_genes)), np.zeros(n_genes), np.zeros(n_genes)
    value, weight = np.empty(n_genes), np.empty(n_genes)
    for sample in range(len(levels)):
        for channel in range(len(readings)):
            _weigh(readings[channel][sample], tested[sample], by_row[channel], value, weight)
            genes = positions[channel]
            for row in range(len(genes)):
                at = np.uint32(genes[row])
                sums[at] += value[row]
                totals[at] += weight[row]
        level = levels[sample]
        for gene in range(n_genes):
            level[gene] = sums[gene] / totals[gene]
            sums[gene] = totals[gene] = 0.0
    return levels
