"""Which channels saw each gene, and the long form of a batch of levels."""

import numpy as np

from fastcal.batch import Booleans, Floats, Integers
from fastcal.kernels.jit import kernel


@kernel
def find_patterns(
    values: tuple[Floats, ...], positions: tuple[Integers, ...], usable: Booleans, n_genes: int
) -> Integers:
    """The empty bit mask and those that occur, in order. `usable` is (samples, channels)."""
    occurs, masks = np.zeros(1 << len(values), np.bool_), np.zeros(n_genes, np.uint32)
    occurs[0] = True
    for sample in range(len(usable)):
        for channel in range(len(values)):
            if usable[sample, channel]:
                source, genes = values[channel][sample], positions[channel]
                for row in range(len(genes)):
                    masks[genes[row]] |= np.uint32(np.isfinite(source[row])) << channel
        for gene in range(n_genes):
            occurs[masks[gene]], masks[gene] = True, 0
    return np.flatnonzero(occurs)


def long_form(
    level: Floats, se: Floats, pattern: Integers, labels: Integers
) -> tuple[Integers, Integers, Floats, Floats, Integers]:
    """Sample, gene, level, standard error and `labels[pattern]` of every cell that has a level."""
    # NumPy asks for huge pages, which fill much faster than the memory that Numba allocates.
    codes, numbers = np.empty((3, level.size), np.int32), np.empty((2, level.size))
    count = _compact(level, se, pattern, labels, codes, numbers)
    (samples, genes, names), (levels, errors) = codes[:, :count], numbers[:, :count]
    return samples, genes, levels, errors, names


@kernel
def _compact(
    level: Floats, se: Floats, pattern: Integers, labels: Integers, codes: Integers, numbers: Floats
) -> int:
    samples, genes, names, levels, errors = codes[0], codes[1], codes[2], numbers[0], numbers[1]
    count = np.uint64(0)
    for sample in range(level.shape[0]):
        for gene in range(level.shape[1]):
            # Writing every cell and advancing over the kept ones avoids a branch.
            samples[count], genes[count] = sample, gene
            levels[count], errors[count] = level[sample, gene], se[sample, gene]
            names[count] = labels[np.uint32(pattern[sample, gene])]
            count += np.uint64(pattern[sample, gene] != 0)
    return int(count)
