"""Which channels saw each gene."""

import numpy as np

from fastcal.reference.calculus import Array


def find_patterns(values: Array) -> Array:
    """Each gene's bit mask."""
    return np.asarray(2 ** np.arange(len(values)) @ np.isfinite(values))


def long_form(level: Array, se: Array, pattern: Array, labels: Array) -> tuple[Array, ...]:
    """For (samples, genes)."""
    cells = np.nonzero(pattern)
    return *cells, level[cells], se[cells], labels[pattern[cells]]
