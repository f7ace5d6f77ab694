"""Which channels saw each gene."""

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers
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
