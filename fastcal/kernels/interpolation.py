"""Smooth functions, read from a table."""

import numpy as np

from fastcal.core.chunk import Floats
from fastcal.kernels.jit import kernel


@kernel
def interpolate(table: Floats, places: Floats) -> Floats:
    """The cubic through the four entries around each place, which lies from 1 to under `len(table) - 2`."""
    found = np.empty(len(places))
    for at in range(len(places)):
        entry = int(places[at])
        past = places[at] - entry
        outer = (past + 1) * table[entry + 2] - (past - 2) * table[entry - 1]
        inner = (past - 1) * table[entry] - past * table[entry + 1]
        found[at] = past * (past - 1) * outer / 6 + (past + 1) * (past - 2) * inner / 2
    return found
