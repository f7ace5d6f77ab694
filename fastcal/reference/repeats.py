"""One sample's part in the moments of its kind."""

import numpy as np

from fastcal.reference.calculus import Array


def add_runs(values: Array, least: Array) -> Array:
    """(1 + runs, 3, genes): the count, value and square of the runs' mean, and of each run less it."""
    runs = np.ma.masked_invalid(values)
    mean = np.ma.masked_where(runs.count(axis=0) < least, runs.mean(axis=0))
    rows = np.ma.vstack([mean, runs - mean])
    return np.stack([~np.ma.getmaskarray(rows), rows.filled(0), rows.filled(0) ** 2], axis=1)
