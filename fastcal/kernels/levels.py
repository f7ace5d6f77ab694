"""Every gene's level and standard error, from the weights and the variance of its pattern."""

import numpy as np
from numpy.typing import NDArray

from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.hints import prefetch
from fastcal.kernels.jit import exact_inline, kernel, subroutine

# Values to prefetch ahead: 4 KB, so that the next page of memory is on its way.
_AHEAD = 512
# Few enough genes to stay in the fastest cache from one loop to the next.
_TILE = 504


@kernel
def combine(
    values: tuple[Floats, ...],
    positions: tuple[Integers, ...],
    covariates: Floats,
    offsets: Floats,
    masks: Integers,
    weights: Floats,
    forms: Floats,
    levels: Floats,
    errors: Floats,
    patterns: Integers,
) -> None:
    """Write every gene's level, standard error and place in `masks`, each (samples, genes).

    `offsets` (samples, 1 + covariates, channels) has the intercepts and then the coefficients. A channel
    whose intercept is NaN is not used.
    """
    size, n_genes = len(values), levels.shape[1]
    slots = np.zeros(1 << size, np.uint32)
    for pattern in range(len(masks)):
        slots[masks[pattern]] = pattern
    aligned, table = np.full((size, n_genes), np.nan), np.zeros((len(masks), size + 3))
    for sample in range(len(levels)):
        for channel in range(size):
            _align(
                values[channel][sample],
                positions[channel],
                covariates,
                offsets[sample, :, channel],
                aligned[channel],
            )
        # A row for each pattern: its weights, and the three coefficients of its variance.
        for pattern in range(len(masks)):
            row, form = table[pattern], forms[sample, pattern]
            for channel in range(size):
                row[channel] = weights[sample, pattern, channel] if pattern else np.nan
            row[size], row[size + 1], row[size + 2] = form[0, 0], 2 * form[0, 1], form[1, 1]
        level, error, found = levels[sample], errors[sample], patterns[sample]
        if size == 3 and len(masks) == 8 and not len(covariates):
            _choose_among_three(aligned, positions[0], table, level, error, found)
        else:
            _look_up(positions, aligned, slots, table, level, error, found)
            _add_covariate_variance(covariates, forms[sample], found, level, error)
            for gene in range(n_genes):
                error[gene] = np.sqrt(error[gene])


@exact_inline
def _without_reference(table: Floats, column: int) -> tuple[float, float, float]:
    """A coefficient for the second channel alone, the third alone, and both."""
    return table[2, column], table[4, column], table[6, column]


@exact_inline
def _pick(choices: tuple[float, float, float], has_y: bool, has_z: bool) -> float:
    only_y, only_z, both = choices
    return (both if has_y else only_z) if has_z else only_y


@subroutine
def _choose_among_three(
    aligned: Floats, reference_genes: Integers, table: Floats, level: Floats, error: Floats, found: Integers
) -> None:
    """First as if the reference saw no gene, which needs no look-ups and is vectorised; then its few."""
    y_weight, z_weight = _without_reference(table, 1), _without_reference(table, 2)
    constant = _without_reference(table, 3)
    linear, square = _without_reference(table, 4), _without_reference(table, 5)
    first, second, third = aligned[0], aligned[1], aligned[2]
    for gene in range(len(level)):
        y, z = second[gene], third[gene]
        has_y, has_z = abs(y) < np.inf, abs(z) < np.inf
        mu = _pick(y_weight, True, has_z) * (y if has_y else 0.0)
        mu += _pick(z_weight, has_y, True) * (z if has_z else 0.0)
        mu = mu if has_y | has_z else np.nan
        level[gene], found[gene] = mu, 2 * has_y + 4 * has_z
        of_level = mu * (_pick(linear, has_y, has_z) + mu * _pick(square, has_y, has_z))
        error[gene] = np.sqrt(_pick(constant, has_y, has_z) + of_level)
    for gene in reference_genes:
        if abs(first[gene]) < np.inf:
            mask = found[gene] + 1
            mu = table[mask, 0] * first[gene]
            mu += table[mask, 1] * second[gene] if mask & 2 else 0.0
            mu += table[mask, 2] * third[gene] if mask & 4 else 0.0
            level[gene], found[gene] = mu, mask
            error[gene] = np.sqrt(table[mask, 3] + mu * (table[mask, 4] + mu * table[mask, 5]))


@subroutine
def _look_up(
    channels: tuple[Integers, ...],
    aligned: Floats,
    slots: NDArray[np.uint32],
    table: Floats,
    levels: Floats,
    variances: Floats,
    patterns: Integers,
) -> None:
    # The length of a tuple is known to the compiler, which unrolls the loops over it.
    size = len(channels)
    centred, seen = np.empty((size, _TILE)), np.empty(_TILE, np.uint32)
    for start in range(0, len(levels), _TILE):
        tile = slice(start, start + _TILE)
        level, variance, found = levels[tile], variances[tile], patterns[tile]
        for gene in range(len(level)):
            seen[gene] = 0
        for channel in range(size):
            source, own, bit = aligned[channel][tile], centred[channel], np.uint32(1 << channel)
            for gene in range(len(level)):
                value = source[gene]
                own[gene] = value if abs(value) < np.inf else 0.0
                seen[gene] |= bit if abs(value) < np.inf else np.uint32(0)
        for gene in range(len(level)):
            slot, mu = slots[seen[gene]], 0.0
            for channel in range(size):
                mu += table[slot, channel] * centred[channel, gene]
            level[gene], found[gene] = mu, slot
            variance[gene] = table[slot, size] + mu * (table[slot, size + 1] + mu * table[slot, size + 2])


@subroutine
def _align(source: Floats, genes: Integers, covariates: Floats, offsets: Floats, aligned: Floats) -> None:
    intercept = offsets[0]
    # The scattered stores hide the steady reading from the processor's own prefetcher.
    whole = len(genes) // 8 * 8
    for start in range(0, whole, 8):
        prefetch(source, start + _AHEAD)
        for step in range(8):
            at = np.uint64(start + step)
            aligned[genes[at]] = source[at] - intercept
    for row in range(whole, len(genes)):
        aligned[genes[row]] = source[row] - intercept
    for r in range(len(covariates)):
        # The reference has no coefficient, and may see genes whose covariates are NaN.
        coefficient = offsets[1 + r]
        if coefficient != 0.0:
            for gene in range(len(aligned)):
                aligned[gene] -= coefficient * covariates[r, gene]


@subroutine
def _add_covariate_variance(
    covariates: Floats, forms: Floats, pattern: Integers, level: Floats, variance: Floats
) -> None:
    for r in range(len(covariates)):
        for gene in range(len(pattern)):
            line = forms[pattern[gene], 2 + r]
            total = 2 * (line[0] + line[1] * level[gene])
            for s in range(len(covariates)):
                total += line[2 + s] * covariates[s, gene]
            variance[gene] += 0.0 if np.isnan(total) else total * covariates[r, gene]
