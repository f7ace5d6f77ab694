"""The cells of a chunk that have a level. `pattern` is (samples, genes)."""

import numpy as np

from fastcal.reference.calculus import Array


def kept_values(values: Array, pattern: Array) -> Array:
    return np.asarray(values[pattern != 0])


def kept_codes(pattern: Array, labels: Array) -> tuple[Array, Array]:
    return np.nonzero(pattern)[1], labels[pattern[pattern != 0]]
