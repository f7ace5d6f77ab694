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


@kernel
def long_form(
    level: Floats, se: Floats, pattern: Integers, labels: Integers
) -> tuple[Integers, Integers, Floats, Floats, Integers]:
    """Sample, gene, level, standard error and `labels[pattern]` of every cell that has a level."""
    size = level.size
    samples, genes, names = np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.int32)
    levels, errors = np.empty(size), np.empty(size)
    count = np.uint64(0)
    for sample in range(level.shape[0]):
        for gene in range(level.shape[1]):
            # Writing every cell and advancing over the kept ones avoids a branch.
            samples[count], genes[count] = sample, gene
            levels[count], errors[count] = level[sample, gene], se[sample, gene]
            names[count] = labels[np.uint32(pattern[sample, gene])]
            count += np.uint64(pattern[sample, gene] != 0)
    return samples[:count], genes[:count], levels[:count], errors[:count], names[:count]
