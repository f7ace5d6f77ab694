"""Which channels saw each gene, and the long form of a batch of levels."""

import numpy as np

from fastcal.batch import Booleans, Floats, Integers
from fastcal.kernels.jit import kernel


@kernel
def find_patterns(
    values: tuple[Floats, ...], positions: tuple[Integers, ...], usable: Booleans, n_genes: int
) -> tuple[Integers, Integers]:
    """Each cell's pattern (samples, genes), and each pattern's bit mask. Pattern 0 is the empty one."""
    n_samples, n_channels = usable.shape
    patterns = np.empty((n_samples, n_genes), np.int32)
    slots = np.zeros(1 << n_channels, np.int32)
    masks = np.zeros(min(1 << n_channels, n_samples * n_genes + 1), np.int64)
    slots[0], n_patterns = 1, 1
    for sample in range(n_samples):
        pattern = patterns[sample]
        for gene in range(n_genes):
            pattern[gene] = 0
        for channel in range(n_channels):
            if usable[sample, channel]:
                source, genes = values[channel][sample], positions[channel]
                for row in range(len(genes)):
                    pattern[genes[row]] |= np.int32(np.isfinite(source[row])) << channel
        for gene in range(n_genes):
            mask = np.uint32(pattern[gene])
            if slots[mask] == 0:
                masks[n_patterns] = mask
                n_patterns += 1
                slots[mask] = n_patterns
            pattern[gene] = slots[mask] - 1
    return patterns, masks[:n_patterns]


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
