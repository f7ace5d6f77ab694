"""The cells of a chunk that have a level, one after the other, as the long table holds them.

Each kernel writes every cell and advances only over those that it keeps, which avoids a branch. So the
outputs need room for all cells. `pattern` is (samples, genes), and 0 where there is no level.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastcal.core.chunk import Floats, Integers
from fastcal.kernels.jit import kernel


@kernel
def kept_values(values: Floats, pattern: Integers, out: NDArray[Any]) -> int:
    """Fills `out`, in its own precision, and returns the count."""
    count = np.uint64(0)
    for sample in range(pattern.shape[0]):
        for gene in range(pattern.shape[1]):
            out[count] = values[sample, gene]
            count += np.uint64(pattern[sample, gene] != 0)
    return int(count)


@kernel
def kept_codes(pattern: Integers, labels: NDArray[Any], genes: NDArray[Any], names: NDArray[Any]) -> int:
    """Fills `genes` with each cell's gene and `names` with its `labels[pattern]`, and returns the count."""
    count = np.uint64(0)
    for sample in range(pattern.shape[0]):
        for gene in range(pattern.shape[1]):
            own = pattern[sample, gene]
            genes[count], names[count] = gene, labels[np.uint32(own)]
            count += np.uint64(own != 0)
    return int(count)
